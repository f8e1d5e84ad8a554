"""A channel of your own: one that delays each packet by a random time, so that some come too late.

Run it with ``python jitter_channel.py``. From this folder, any experiment takes it too::

    framemend experiment=h264 channel=none +channel._target_=jitter_channel.Jitter network.playout_ms=[0,40]
"""

import torch

from framemend import Link, open_clip
from framemend.codec import H264Codec
from framemend.link import CachedClip
from framemend.network import BernoulliChannel, Channel, Datagrams, SeriesChannel


class Jitter(Channel):
    """Adds an exponentially distributed delay with a mean of ``mean_ms``. Packets may overtake one another."""

    def __init__(self, mean_ms: float = 20) -> None:
        super().__init__()
        self.mean_ms = mean_ms

    def carry(self, packets: Datagrams) -> torch.Tensor:
        # The packets' own draws make a trial the same in any batch, and in every variant.
        return packets.time_ms - self.mean_ms * torch.log1p(-packets.draws)


def main() -> dict[int, float]:
    """For each playout delay, the share of the packets that are missing when their frame is shown."""
    clip, missing = CachedClip(open_clip(frames=30, size="qcif")), {}
    link = Link(H264Codec(), SeriesChannel([BernoulliChannel(0.02), Jitter(20)]))
    for playout_ms in 10, 20, 40, 80, 160:
        sent = link.with_stages(playout_ms=playout_ms).transmit(clip, trials=32)
        missing[playout_ms] = float(torch.cat(sent.lost[1:], 1).float().mean())
    return missing


if __name__ == "__main__":
    for playout_ms, share in main().items():
        print(f"Waiting {playout_ms} ms leaves {share:.1%} of the packets missing.")
