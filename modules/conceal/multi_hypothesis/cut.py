"""Wide holes in the first frame after a cut, of which the past shows nothing."""

import torch
from torch import Tensor

from framemend.ops.dispatch import may_hold
from framemend.types import GREY, MACROBLOCK, DamagedFrame, Frame

_STRIDE = 4
"""Macroblocks are compared by the mean of every so-manyth pixel, down and across."""

_LEAST_CHANGE, _LEAST_BLOCKS = 20, 8
"""A cut changes the received macroblocks by so many grey levels in the mean, and so many must show that."""


def is_cut(damaged: DamagedFrame) -> Tensor:
    """bool ``(batch,)``: whether what arrived is mostly intra, and more like its own mean than like the past."""
    received, (rows, columns), side = ~damaged.lost, damaged.frame.grid, MACROBLOCK // _STRIDE
    count = received.sum((1, 2))
    cut = count >= _LEAST_BLOCKS
    if damaged.motion is not None:
        cut &= damaged.motion.inter.sum((1, 2)) < 2 * count
    if not may_hold(cut):
        return cut
    samples = torch.stack([frame.y[:, ::_STRIDE, ::_STRIDE] for frame in (damaged.frame, damaged.past[0])])
    now, before = samples.view(2, -1, rows, side, columns, side).sum((3, 5)) // side**2 * received
    mean = now.sum((1, 2)) // count.clamp(min=1)
    change, spread = (
        (now - other).abs_().mul_(received).sum((1, 2)) for other in (before, mean.view(-1, 1, 1))
    )
    return cut & (change > spread) & (change > _LEAST_CHANGE * count)


def flattened(damaged: DamagedFrame, spatial: Frame) -> Frame:
    """Halfway between a ``spatial`` fill and the mean colour of all that arrived."""
    count = (~damaged.lost).sum((1, 2))
    planes = []
    for plane, fill in zip(damaged.frame.planes, spatial.planes, strict=True):
        area = plane[0].numel() // damaged.lost[0].numel()
        mean = (plane.sum((1, 2)) + GREY) // (area * count + 1)
        planes.append((fill + mean.view(-1, 1, 1).short() + 1 >> 1).byte())
    return Frame(*planes)
