"""Numba kernels of :mod:`framemend.ops.sad`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.simd import (
    at_most,
    cast,
    load,
    maximum,
    minimum,
    sad8,
    splat,
    store,
    total,
    trailing_zeros,
)

_HALF = 2**15 - 1
"""Bounds and penalties are each held to this, so that their sum fits 16 bits."""


@kernel
def _volume(start: int, stop: int, templates: Any, windows: Any, out: Any) -> None:
    _, height, width = templates.shape
    _, tall, wide = windows.shape
    for n in range(start, stop):
        for dy in range(out.shape[1]):
            here, done = n * height * width, out.shape[2] & ~3 if width == 16 else 0
            for dx in range(0, done, 4):  # Four places share each row of the template.
                there = (n * tall + dy) * wide + dx
                a = b = c = d = splat(0, np.int64, 2)
                for y in range(height):
                    row, at = load(templates, here + y * 16, 16), there + y * wide
                    a, b = a + sad8(row, load(windows, at, 16)), b + sad8(row, load(windows, at + 1, 16))
                    c, d = c + sad8(row, load(windows, at + 2, 16)), d + sad8(row, load(windows, at + 3, 16))
                out[n, dy, dx], out[n, dy, dx + 1] = total(a), total(b)
                out[n, dy, dx + 2], out[n, dy, dx + 3] = total(c), total(d)
            for dx in range(done, out.shape[2]):
                there, cost = (n * tall + dy) * wide + dx, 0
                for x in range(0, width - 15, 16):
                    sums = splat(0, np.int64, 2)
                    for y in range(height):
                        row = load(templates, here + y * width + x, 16)
                        sums += sad8(row, load(windows, there + y * wide + x, 16))
                    cost += total(sums)
                for x in range(width & ~15, width - 7, 8):
                    for y in range(height):
                        half = load(templates, here + y * width + x, 8)
                        cost += total(sad8(half, load(windows, there + y * wide + x, 8)))
                for x in range(width & ~7, width):
                    for y in range(height):
                        difference: Any = np.int32(templates[n, y, x]) - np.int32(windows[n, y + dy, x + dx])
                        cost += abs(difference)
                out[n, dy, dx] = cost


def sad_volume(templates: Tensor, windows: Tensor) -> Tensor:
    count, height, width = templates.shape
    out = torch.empty(count, windows.shape[1] - height + 1, windows.shape[2] - width + 1, dtype=torch.int32)
    work = height * width * out.shape[1] * out.shape[2]
    launch(_volume, count, templates, windows, out, grain=1 + 10**7 // work)
    return out


@inlined
def _sum_squares(padded: Any, start: int, width: int, strip: Any, sums: Any) -> None:
    """The sum of the 8x8 pixels below and right of each place in one strip of a plane, from ``start`` on."""
    step = sums.shape[1]
    for y in range(len(sums)):
        for left in range(0, width, 16):
            x = min(left, width - 16)
            column = splat(0, np.uint16, 16)
            for k in range(8):
                column += cast(load(padded, start + (y + k) * width + x, 16), np.uint16)
            store(strip, x, column)
        for x in range(0, width, 16):
            square = splat(0, np.uint16, 16)
            for k in range(8):
                square += load(strip, x + k, 16)
            store(sums, y * step + x, square)


@inlined
def _block_sad(current: Any, here: int, padded: Any, there: int) -> int:
    sums = splat(0, np.int64, 2)
    for y in range(16):
        sums += sad8(
            load(current, here + y * current.shape[2], 16), load(padded, there + y * padded.shape[2], 16)
        )
    return total(sums)


@inlined
def _gap(sums: Any, at: int, own: int) -> Any:
    theirs = load(sums, at, 16)
    return maximum(theirs, own) - minimum(theirs, own)


@kernel
def _search(
    start: int, stop: int, current: Any, padded: Any, bias: Any, penalty: Any, shift: int, out: Any
) -> None:
    """The exact result of a full search, by successive elimination (Li and Salari, 1995).

    The SAD of two blocks is at least the summed differences of their quadrants' sums. A candidate for which that
    bound already exceeds the best cost is passed over. ``start`` and ``stop`` count rows of blocks.
    """
    (_, height, width), (_, tall, wide) = current.shape, padded.shape
    side, rows, step, least_penalty = len(bias), height // 16, wide + 32, bias.min() >> shift
    strip, sums = np.zeros(step, np.uint16), np.empty((side + 8, step), np.uint16)
    found = np.full(
        width // 16 + 1, side * side // 2
    )  # The best candidates of the blocks above and to the left.
    for item in range(start, stop):
        origin = (item // rows * tall + item % rows * 16) * wide
        _sum_squares(padded, origin, wide, strip, sums)
        for column in range(width // 16):
            here, left, best, winner = (item * width + column) * 16, column * 16, 1 << 62, 0
            for predicted in (found[column - 1], found[column], bias.size // 2):
                dy, dx = divmod(predicted, side)
                key = (_block_sad(current, here, padded, origin + dy * wide + left + dx) << shift) + bias[
                    dy, dx
                ]
                if key < best:
                    best, winner = key, predicted
            upper, lower = splat(0, np.int64, 2), splat(0, np.int64, 2)
            for y in range(8):
                upper += sad8(load(current, here + y * width, 16), splat(0, np.uint8, 16))
                lower += sad8(load(current, here + (y + 8) * width, 16), splat(0, np.uint8, 16))
            store(strip, 0, cast(upper, np.uint16))
            store(strip, 2, cast(lower, np.uint16))
            a, b, c, d = strip[0], strip[1], strip[2], strip[3]
            for dy in range(side):
                for first in range(0, side, 16):
                    at = dy * step + left + first
                    bound = _gap(sums, at, a) + _gap(sums, at + 8, b)
                    bound += _gap(sums, at + 8 * step, c) + _gap(sums, at + 8 * step + 8, d)
                    bound = minimum(bound, _HALF) + load(penalty, dy * penalty.shape[1] + first, 16)
                    alive = at_most(bound, min((best >> shift) - least_penalty, 2 * _HALF))
                    alive &= (1 << min(side - first, 16)) - 1
                    while alive:
                        dx = first + trailing_zeros(alive)
                        alive &= alive - 1
                        key = (
                            _block_sad(current, here, padded, origin + dy * wide + left + dx) << shift
                        ) + bias[dy, dx]
                        if key < best:
                            best, winner = key, dy * side + dx
            out[item, column], found[column] = best, winner


def full_search(current: Tensor, padded: Tensor, bias: Tensor, shift: int) -> Tensor:
    (batch, height, width), costs = current.shape, bias.numpy() >> shift
    penalty = np.zeros((len(costs), len(costs) + 15), np.uint16)
    penalty[:, : len(costs)] = np.minimum(costs - costs.min(), _HALF)
    out = torch.empty(batch * height // 16, width // 16, dtype=torch.int64)
    launch(_search, len(out), current, padded, bias, penalty, shift, out, grain=8)
    return out.view(batch, -1, width // 16)
