"""Concealment by the previous frame."""

import torch

from framemend.contracts import Concealer
from framemend.ops.motion import compensate
from framemend.types import DamagedFrame, Frame


def previous_or_grey(damaged: DamagedFrame) -> Frame:
    """The previous frame; grey at the start of a clip."""
    batch, height, width = damaged.frame.y.shape
    return damaged.past[0] if damaged.past else Frame.grey(batch, height, width, damaged.lost.device)


class CopyConcealer(Concealer):
    """Takes each lost macroblock from the same place in the previous frame, or grey where there is none."""

    history = 1

    def forward(self, damaged: DamagedFrame) -> Frame:
        still = damaged.lost.new_zeros(1, *damaged.frame.grid, 2, dtype=torch.int16)
        return compensate(previous_or_grey(damaged), still, damaged.frame, damaged.lost)
