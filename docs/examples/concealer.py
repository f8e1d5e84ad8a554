"""A concealer of your own: fill each hole from the frame before, at the brightness of this one.

Run it with ``python concealer.py``. From this folder, any experiment takes it too::

    framemend experiment=h264 +variants.mine.concealer._target_=concealer.BrightnessMatch
"""

import torch

from framemend import Concealer, DamagedFrame, Frame, Link, open_clip
from framemend.codec import H264Codec
from framemend.conceal import CopyConcealer
from framemend.link import CachedClip, SourceFrame
from framemend.metrics import psnr
from framemend.network import GilbertChannel


class BrightnessMatch(Concealer):
    """Copies the lost macroblocks, and adds the mean change of the received ones, which follows a fade."""

    history = 1

    def forward(self, damaged: DamagedFrame) -> Frame:
        before = damaged.past[0] if damaged.past else Frame.grey(*damaged.frame.y.shape, damaged.lost.device)
        planes = []
        for now, past, side in zip(damaged.frame.planes, before.planes, (16, 8, 8), strict=True):
            lost = damaged.lost.repeat_interleave(side, 1).repeat_interleave(side, 2)
            change = ((now.float() - past) * ~lost).sum((1, 2)) / (~lost).sum((1, 2)).clamp_min(1)
            filled = (past + change.view(-1, 1, 1)).round().clamp(0, 255).byte()
            planes.append(torch.where(lost, filled, now))
        return Frame(*planes)


def main() -> dict[str, float]:
    scene, frames = open_clip(frames=16, size="qcif"), []
    for number, item in enumerate(scene):  # The clip fades out.
        y, u, v = item.frame.planes
        frames.append(SourceFrame(Frame((y * (1 - number / 20)).byte(), u, v)))
    clip, scores = CachedClip(frames, scene.info), {}
    for concealer in CopyConcealer(), BrightnessMatch():
        link = Link(H264Codec(), GilbertChannel(0.1), concealer)
        each = torch.stack([psnr(shown.frame.y, shown.source.y) for shown in link(clip, trials=8)])
        scores[type(concealer).__name__] = float(each.mean())
    return scores


if __name__ == "__main__":
    for name, decibels in main().items():
        print(f"{name}: {decibels:.2f} dB")
