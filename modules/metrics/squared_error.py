"""Squared differences, summed over each block."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.agreement import same_bytes
from framemend.ops.blocks import to_blocks
from framemend.ops.cpu import kernel, launch
from framemend.ops.dispatch import FastOp
from framemend.ops.simd import cast, dot_pairs, load, splat, total


@FastOp
def squared_errors(planes: Tensor, target: Tensor, height: int, width: int) -> Tensor:
    """The int64 ``(batch, rows, columns)`` error of each 16x16 block, within the top left ``height x width``.

    ``planes`` and ``target`` are uint8, with sides that are multiples of 16; ``target`` may be a batch of one.
    """
    squares = (planes.int() - target).square().narrow(1, 0, height).narrow(2, 0, width)
    padded = torch.nn.functional.pad(squares, (0, planes.shape[2] - width, 0, planes.shape[1] - height))
    return to_blocks(padded, 16).sum((3, 4))


@kernel
def _sums(start: int, stop: int, planes: Any, target: Any, height: int, inside: Any, out: Any) -> None:
    """Each item is one row of macroblocks in one trial, and the trials of a row follow one another.

    A row that equals that of the ``model`` takes its sums. The first trial that another has equalled stays the model.
    """
    (batch, rows, columns), model, settled = out.shape, -1, False
    for item in range(start, stop):
        row, n, size = item // batch, item % batch, 256 * columns
        model, settled = (model, settled) if n else (-1, False)
        if model >= 0 and same_bytes(planes, (n * rows + row) * size, (model * rows + row) * size, size):
            settled = True
            for column in range(columns):
                out[n, row, column] = out[model, row, column]
            continue
        for column in range(columns):
            here = (n * rows + row) * size + column * 16
            there = (n % len(target) * rows + row) * size + column * 16
            sums, counted = splat(0, np.int32, 8), load(inside, column * 16, 16)
            for y in range(min(16, height - row * 16)):
                ours = cast(load(planes, here + y * columns * 16, 16), np.int16)
                error = ours - cast(load(target, there + y * columns * 16, 16), np.int16) & counted
                sums += dot_pairs(error, error)
            out[n, row, column] = total(sums)
        if len(target) == 1 and not settled:
            model = n


@squared_errors.cpu
def _(planes: Tensor, target: Tensor, height: int, width: int) -> Tensor:
    batch, tall, wide = planes.shape
    out = torch.empty(batch, tall // 16, wide // 16, dtype=torch.int64)
    inside = -(np.arange(wide) < width).astype(np.int16)
    launch(_sums, batch * tall // 16, planes, target, height, inside, out, grain=200)
    return out
