"""Spatial concealment by distance-weighted interpolation."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.conceal.copy import previous_or_grey
from framemend.contracts import Concealer
from framemend.ops.blocks import from_blocks, to_blocks
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily
from framemend.types import DamagedFrame, Frame

_ONE = 2**32


def _across(blocks: Tensor, lost: Tensor) -> tuple[Tensor, Tensor]:
    """Along the rows of ``(batch, rows, columns, size, size)``: weighted sums and each block's total weight."""
    columns, size = lost.shape[2], blocks.shape[3]
    column, x = torch.arange(columns, device=lost.device), torch.arange(size, device=lost.device)
    left = torch.where(lost, -1, column).cummax(2).values
    right = torch.where(lost, columns, column).flip(2).cummin(2).values.flip(2)
    near, far = (
        blocks.select(4, edge)
        .gather(2, side.clamp(0, columns - 1).unsqueeze(3).expand(-1, -1, -1, size))
        .long()
        for side, edge in ((left, size - 1), (right, 0))
    )
    has_left, has_right = left >= 0, right < columns
    near, far = torch.where(has_left.unsqueeze(3), near, far), torch.where(has_right.unsqueeze(3), far, near)
    before = torch.where(has_left, column - left, right - column) - 1
    after = torch.where(has_right, right - column, column - left) - 1
    span = ((before + after + 1) * size + 1).clamp_min(1)
    weight = _ONE // span**2 * (has_left | has_right)
    steps = (before.unsqueeze(3) * size + x + 1).unsqueeze(3)
    sums = (near * span.unsqueeze(3)).unsqueeze(4) + (far - near).unsqueeze(4) * steps
    return sums * weight.view(*lost.shape, 1, 1), (weight * span).view(*lost.shape, 1, 1)


@FastOp
def _interpolate(plane: Tensor, fallback: Tensor, lost: Tensor) -> Tensor:
    size = plane.shape[1] // lost.shape[1]
    blocks, flipped = to_blocks(plane, size), (0, 2, 1, 4, 3)
    sums, weights = _across(blocks, lost)
    down, down_weights = _across(blocks.permute(flipped), lost.transpose(1, 2).contiguous())
    sums, weights = sums + down.permute(flipped), weights + down_weights.permute(flipped)
    filled = ((sums + weights // 2) // weights.clamp_min(1)).to(torch.uint8)
    filled = torch.where(weights > 0, filled, to_blocks(fallback, size))
    return from_blocks(torch.where(lost.view(*lost.shape, 1, 1), filled, blocks))


@inlined
def _gap(line: Any, here: int, size: int) -> tuple[int, int, int, int, int]:
    """The two pixels that bound a run of lost blocks, the steps to this block, the span, and the weight."""
    left = right = here
    while left >= 0 and line[left]:
        left -= 1
    while right < len(line) and line[right]:
        right += 1
    if left < 0 and right == len(line):
        return 0, 0, 0, 1, 0
    near, before = (
        (left * size + size - 1, here - left - 1) if left >= 0 else (right * size, right - here - 1)
    )
    far, after = (right * size, right - here - 1) if right < len(line) else (near, before)
    span = (before + after + 1) * size + 1
    return near, far, before * size + 1, span, _ONE // span**2


@kernel
def _fill(start: int, stop: int, plane: Any, fallback: Any, lost: Any, out: Any) -> None:
    _, rows, columns = lost.shape
    size = plane.shape[1] // rows
    upper, slope = np.empty(size), np.empty(size)
    for item in range(start, stop):
        n, row = item // rows, item % rows
        for column in range(columns):
            if not lost[n, row, column]:
                continue
            west, east, x0, wide, across = _gap(lost[n, row], column, size)
            north, south, y0, tall, down = _gap(lost[n, :, column], row, size)
            weight, top, left = across * wide + down * tall, row * size, column * size
            for x in range(size):
                a, b = np.int64(plane[n, north, left + x]), np.int64(plane[n, south, left + x])
                upper[x], slope[x] = a * tall * down + weight // 2, (b - a) * down
            for y in range(size):
                a, b = np.int64(plane[n, top + y, west]), np.int64(plane[n, top + y, east])
                line, kept = out[n, top + y, left:], fallback[n, top + y, left:]
                # Integers below 2**53, so float64 holds them and its quotient has the same floor.
                first, rise = float((a * wide + (b - a) * x0) * across), float((b - a) * across)
                for x in range(size):
                    total = first + rise * x + upper[x] + slope[x] * (y0 + y)
                    line[x] = np.int32(total / weight) if weight else kept[x]


@_interpolate.cpu
def _(plane: Tensor, fallback: Tensor, lost: Tensor) -> Tensor:
    out = plane.clone(memory_format=torch.contiguous_format)
    launch(_fill, lost.shape[0] * lost.shape[1], plane, fallback, lost, out, grain=100)
    return out


def sample(size: int = 8) -> tuple[Tensor, ...]:
    """Arguments for the interpolation, the same on each call. The second picture has lost a row and a column."""
    draw = draws()
    lost = draw(2, 2, 3, 4) > 0
    lost[1, 1] = lost[1, :, 2] = True
    return *draw(256, 2, 2, 3 * size, 4 * size).byte(), lost


_interpolate.cuda(
    lazily("framemend.conceal.bilinear_triton", "interpolate"),
    sample,
    lambda plane, fallback, lost: (plane.shape[1] // lost.shape[1],),
)


class BilinearConcealer(Concealer):
    """Interpolates between the nearest received pixels to the left and right, and between those above and below.

    Each axis counts in inverse proportion to the gap that it bridges, so an isolated block gets the plain
    distance-weighted mean of its four borders. An axis with one received side repeats that side. A block with
    nothing received in its row or column is copied from the previous frame, or is grey.
    """

    history = 1

    def forward(self, damaged: DamagedFrame) -> Frame:
        pairs = zip(damaged.frame.planes, previous_or_grey(damaged).planes, strict=True)
        return Frame(*(_interpolate(plane, fallback, damaged.lost) for plane, fallback in pairs))
