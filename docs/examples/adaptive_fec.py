"""A protection of your own: FEC whose redundancy follows the loss that the receiver reports.

Run it with ``python adaptive_fec.py``. From this folder, any experiment takes it too::

    framemend experiment=h264 +protections.mine._target_=adaptive_fec.AdaptiveFec
"""

import torch

from framemend import Link, open_clip
from framemend.codec import H264Codec
from framemend.link import CachedClip
from framemend.network import BernoulliChannel, PacketReport
from framemend.protect import Call, ReedSolomon


class AdaptiveFec(ReedSolomon):
    """Keeps a fading mean of each trial's loss rate, and sends ``margin`` times as much parity.

    Args:
        margin: Parity bytes for each data byte, over the loss rate.
        memory: The share of the counts that outlasts each reported packet.
    """

    def __init__(self, margin: float = 3, memory: float = 0.99) -> None:
        super().__init__(frames=2)
        self.margin, self.memory = margin, memory

    def start(self, call: Call) -> None:
        super().start(call)
        self.lost, self.heard = torch.zeros(2, call.trials, dtype=torch.float64)

    def on_feedback(self, report: PacketReport) -> None:
        heard = report.heard.sum(1).double()
        self.lost = self.lost * self.memory**heard + report.lost.sum(1)
        self.heard = self.heard * self.memory**heard + heard
        self.redundancy = self.margin * self.lost / self.heard.clamp_min(1)


def main() -> dict[tuple[str, float], tuple[float, float]]:
    """For each code and loss rate, the rate on the wire and the share of the packets that stay lost."""
    clip, codec, figures = CachedClip(open_clip(frames=60, size="qcif")), H264Codec(), {}
    for loss_rate in 0.0, 0.05, 0.15:
        for name, fec in ("fixed", ReedSolomon(frames=2)), ("adaptive", AdaptiveFec()):
            sent = Link(codec, BernoulliChannel(loss_rate), protections=[fec]).transmit(clip, trials=16)
            figures[name, loss_rate] = float(sent.kbps.mean()), float(torch.cat(sent.lost, 1).float().mean())
    return figures


if __name__ == "__main__":
    for (name, loss_rate), (kbps, left) in main().items():
        print(f"{loss_rate:4.0%} loss, {name:8}: {kbps:.0f} kbit/s, {left:.1%} of the packets stay lost")
