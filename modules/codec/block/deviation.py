"""How much each macroblock varies."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.blocks import to_blocks
from framemend.ops.cpu import kernel, launch
from framemend.ops.dispatch import FastOp
from framemend.ops.simd import load, sad8, splat, total


@FastOp
def deviations(planes: Tensor) -> Tensor:
    """The int32 ``(batch, rows, columns)`` SAD of each 16x16 block of uint8 planes from its rounded mean."""
    blocks = to_blocks(planes, 16).flatten(3).float()
    return (blocks - blocks.mean(3, keepdim=True).round()).abs().sum(3).int()


@kernel
def _deviations(start: int, stop: int, planes: Any, out: Any) -> None:
    width = planes.shape[2]
    for item in range(start, stop):
        for left in range(0, width, 16):
            level, sad = 0, 0
            for _ in range(2):  # The SAD from zero is the sum, which gives the mean for the second round.
                sums = splat(0, np.int64, 2)
                for y in range(16):
                    sums += sad8(load(planes, (item * 16 + y) * width + left, 16), splat(level, np.uint8, 16))
                sad = total(sums)
                level = round(sad / 256)
            out[item, left // 16] = sad


@deviations.cpu
def _(planes: Tensor) -> Tensor:
    batch, height, width = planes.shape
    out = torch.empty(batch * height // 16, width // 16, dtype=torch.int32)
    launch(_deviations, len(out), planes, out, grain=200)
    return out.view(batch, -1, width // 16)
