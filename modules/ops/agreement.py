"""Finding where the trials of a batch show the same, so that a CPU kernel works on that only once.

At ordinary loss rates, most blocks of most trials equal the loss-free decoding. These functions tell so from the
pixels alone. They therefore hold for any codec and concealer, and can never change a result.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.simd import at_most, load, splat, store, total

LEAST_TRIALS = 4
"""Where fewer trials agree, comparing them costs more than it saves."""

_ALL_OF_8, _ALL_OF_16, _ALL_OF_64 = (1 << 8) - 1, (1 << 16) - 1, -1
"""What ``at_most`` gives if it holds in all of so many lanes."""


@inlined
def same_bytes(planes: Any, here: int, there: int, length: int) -> bool:
    """Whether two runs at these flat offsets are equal. ``length`` is a multiple of 64."""
    for at in range(0, length, 64):
        if at_most(load(planes, here + at, 64) ^ load(planes, there + at, 64), 0) != _ALL_OF_64:
            return False
    return True


@inlined
def copy_bytes(source: Any, at: int, target: Any, to: int, length: int) -> None:
    """Copy a run between flat offsets. ``length`` is a multiple of 64."""
    for step in range(0, length, 64):
        store(target, to + step, load(source, at + step, 64))


@inlined
def _most_common(luma: Any, row: int, sums: Any) -> tuple[int, int]:
    """The trial that most seem to equal in a row of macroblocks, by a checksum of its middle line, and how many do."""
    batch, height, width = luma.shape
    for n in range(batch):
        lanes = splat(0, np.uint8, 16)
        for x in range(0, width, 16):
            lanes = lanes * 3 + load(luma, (n * height + 16 * row + 8) * width + x, 16)
        sums[n] = total(lanes)
    best = most = 0
    for n in range(batch):
        count = 0
        for other in range(n, batch):
            count += sums[other] == sums[n]
        if count > most:
            best, most = n, count
    return best, most


@kernel
def _compare(start: int, stop: int, planes: Any, common: Any, differs: Any) -> None:
    (batch, rows, columns), (y, u, v) = differs.shape, planes
    sums, width = np.empty(batch, np.int64), 16 * columns
    for row in range(start, stop):
        trial, alike = _most_common(y, row, sums)
        model = trial * rows + row
        for index in range(3):
            size = (64 if index else 256) * columns
            copy_bytes(planes[index], model * size, common[index], row * size, size)
        if alike < LEAST_TRIALS:
            differs[:, row] = True
            continue
        for n in range(batch):
            own, small = n * rows + row, 64 * columns
            same = same_bytes(y, 4 * own * small, 4 * model * small, 4 * small)
            same = same and same_bytes(u, own * small, model * small, small)
            same = same and same_bytes(v, own * small, model * small, small)
            for column in range(0 if same else columns):
                here, there = own * 16 * width + 16 * column, model * 16 * width + 16 * column
                changes = splat(0, np.uint8, 16)
                for line in range(0, 16 * width, width):
                    changes |= load(y, here + line, 16) ^ load(y, there + line, 16)
                found = at_most(changes, 0) != _ALL_OF_16
                here, there = own * small + 8 * column, model * small + 8 * column
                colour = splat(0, np.uint8, 8)
                for line in range(0, 0 if found else small, 8 * columns):
                    colour |= load(u, here + line, 8) ^ load(u, there + line, 8)
                    colour |= load(v, here + line, 8) ^ load(v, there + line, 8)
                differs[n, row, column] = found or at_most(colour, 0) != _ALL_OF_8


def agreement(planes: list[Tensor]) -> tuple[list[Tensor], Tensor]:
    """The planes of a picture that most trials share, and bool ``(trials, rows, columns)``: where one may differ."""
    batch, height, width = planes[0].shape
    common = [plane.new_empty(1, *plane.shape[1:]) for plane in planes]
    differs = torch.zeros(batch, height // 16, width // 16, dtype=torch.bool)
    launch(_compare, height // 16, planes, common, differs, grain=1 + 2048 // differs[:, 0].numel())
    return common, differs
