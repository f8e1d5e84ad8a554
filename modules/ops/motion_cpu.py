"""Numba kernels of :mod:`framemend.ops.motion`."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.simd import cast, load, maximum, minimum, sad8, splat, store, total
from framemend.types import GREY

LUMA_TAPS = np.array([[0, 64, 0, 0], [-5, 55, 16, -2], [-5, 37, 37, -5], [-2, 16, 55, -5]], np.int16)
"""For each quarter-pixel phase, the weights of the pixels at -1, 0, 1 and 2, in 64ths."""


@functools.cache
def luma_taps(device: torch.device) -> Tensor:
    """``LUMA_TAPS`` as a tensor, which is uploaded once."""
    return torch.from_numpy(LUMA_TAPS).to(device)


@inlined
def _source(plane: Any, n: int, top: int, left: int, rows: int, columns: int, spare: Any) -> Any:
    """An array, offset and row length at which a patch can be read; ``spare`` if it crosses the edge."""
    _, height, width = plane.shape
    if top >= 0 and left >= 0 and top + rows <= height and left + columns <= width:
        return plane, (n * height + top) * width + left, width
    for y in range(rows):
        row = min(max(top + y, 0), height - 1)
        if left >= 0 and left + 20 <= width:
            store(spare, y * 20, load(plane, (n * height + row) * width + left, 20))
        else:
            for x in range(columns):
                spare[0, y, x] = plane[n, row, min(max(left + x, 0), width - 1)]
    return spare, 0, 20


@inlined
def _across(data: Any, at: int, taps: Any) -> Any:
    if not taps[0]:  # The phase is whole.
        return cast(load(data, at + 1, 16), np.int16)
    row = cast(load(data, at, 16), np.int16) * taps[0] + cast(load(data, at + 1, 16), np.int16) * taps[1]
    row += cast(load(data, at + 2, 16), np.int16) * taps[2] + cast(load(data, at + 3, 16), np.int16) * taps[3]
    return (row + 32) >> 6


@inlined
def _taps(phase: int) -> Any:
    return LUMA_TAPS[phase, 0], LUMA_TAPS[phase, 1], LUMA_TAPS[phase, 2], LUMA_TAPS[phase, 3]


@inlined
def predict_luma(
    plane: Any, n: int, y: int, x: int, rows: int, spare: Any, out: Any, at: int, step: int
) -> None:
    """Write up to 16 ``rows`` of 16 pixels from the quarter-pixel place ``(y, x)`` of ``plane[n]``.

    They go to the flat offset ``at`` of ``out``, ``step`` apart. ``spare`` is uint8 ``(1, 20, 20)``.
    """
    if (y | x) & 3 == 0:
        data, start, width = _source(plane, n, y >> 2, x >> 2, rows, 16, spare)
        for row in range(rows):
            store(out, at + row * step, load(data, start + row * width, 16))
        return
    data, start, width = _source(plane, n, (y >> 2) - 1, (x >> 2) - 1, rows + 3, 19, spare)
    across, down = _taps(x & 3), _taps(y & 3)
    if y & 3 == 0:
        for row in range(rows):
            pixels = _across(data, start + (row + 1) * width, across)
            store(out, at + row * step, cast(minimum(maximum(pixels, 0), 255), np.uint8))
        return
    a = _across(data, start, across)
    b = _across(data, start + width, across)
    c = _across(data, start + 2 * width, across)
    for row in range(rows):
        d = _across(data, start + (row + 3) * width, across)
        pixels = (a * down[0] + b * down[1] + c * down[2] + d * down[3] + 32) >> 6
        store(out, at + row * step, cast(minimum(maximum(pixels, 0), 255), np.uint8))
        a, b, c = b, c, d


@inlined
def _predict_chroma(plane: Any, n: int, y: int, x: int, spare: Any, out: Any, at: int, step: int) -> None:
    data, start, width = _source(plane, n, y >> 3, x >> 3, 9, 9, spare)
    fy, fx = y & 7, x & 7
    if fy == fx == 0:
        for row in range(8):
            store(out, at + row * step, load(data, start + row * width, 8))
        return
    above = splat(0, np.int16, 8)
    for row in range(9):
        here = start + row * width
        below = cast(load(data, here, 8), np.int16) * (8 - fx) + cast(load(data, here + 1, 8), np.int16) * fx
        if row:
            store(out, at + (row - 1) * step, cast((above * (8 - fy) + below * fy + 32) >> 6, np.uint8))
        above = below


@inlined
def predict_row(
    item: int, vectors: Any, where: Any, reference: Any, grey: bool, spare: Any, out: Any
) -> None:
    """Predict one row of macroblocks; ``item`` counts the rows of the whole batch."""
    _, rows, columns = where.shape
    (y, u, v), (out_y, out_u, out_v) = reference, out
    n, row = item // rows, item % rows
    for column in range(columns):
        if where[n, row, column]:
            down = row * 64 + vectors[n % len(vectors), row, column, 0]
            across = column * 64 + vectors[n % len(vectors), row, column, 1]
            at = item * columns * 16 + column
            predict_luma(y, n, down, across, 16, spare, out_y, at * 16, columns * 16)
            at = item * columns * 8 + column
            _predict_chroma(u, n, down, across, spare, out_u, at * 8, columns * 8)
            _predict_chroma(v, n, down, across, spare, out_v, at * 8, columns * 8)
        elif grey:
            for line in range(16):
                store(out_y, ((item * 16 + line) * columns + column) * 16, splat(GREY, np.uint8, 16))
            for line in range(8):
                store(out_u, ((item * 8 + line) * columns + column) * 8, splat(GREY, np.uint8, 8))
                store(out_v, ((item * 8 + line) * columns + column) * 8, splat(GREY, np.uint8, 8))


@kernel
def _predict(start: int, stop: int, vectors: Any, where: Any, reference: Any, grey: bool, out: Any) -> None:
    spare = np.zeros((1, 20, 20), np.uint8)
    for item in range(start, stop):
        predict_row(item, vectors, where, reference, grey, spare, out)


def compensate(vectors: Tensor, reference: list[Tensor], base: list[Tensor], where: Tensor) -> list[Tensor]:
    out = [plane.clone(memory_format=torch.contiguous_format) for plane in base] or [
        plane.new_empty(plane.shape) for plane in reference
    ]
    launch(_predict, where.shape[0] * where.shape[1], vectors, where, reference, not base, out, grain=64)
    return out


@inlined
def predicted_sad(
    current: Any,
    reference: Any,
    n: int,
    row: int,
    column: int,
    dy: int,
    dx: int,
    bound: int,
    spare: Any,
    block: Any,
) -> int:
    """The SAD of one macroblock against its prediction; it may stop at ``bound``. ``block`` is room for 128 bytes."""
    batch, height, width = current.shape
    top = min(n, batch - 1) * height + row * 16
    sad, y, x = 0, row * 16 + (dy >> 2), column * 16 + (dx >> 2)
    if (dy | dx) & 3 == 0 and 0 <= y <= height - 16 and 0 <= x <= width - 16:
        sums, here, there = splat(0, np.int64, 2), top * width + column * 16, (n * height + y) * width + x
        for line in range(0, 16 * width, width):
            sums += sad8(load(reference, there + line, 16), load(current, here + line, 16))
        return total(sums)
    for half in range(0, 16, 8):
        predict_luma(reference, n, row * 64 + 4 * half + dy, column * 64 + dx, 8, spare, block, 0, 16)
        sums = splat(0, np.int64, 2)
        for y in range(8):
            sums += sad8(load(block, y * 16, 16), load(current, (top + half + y) * width + column * 16, 16))
        sad += total(sums)
        if sad >= bound:
            break
    return sad


@kernel
def _costs(
    start: int, stop: int, current: Any, reference: Any, candidates: Any, where: Any, out: Any
) -> None:
    _, rows, columns, count, _ = candidates.shape
    spare, block = np.zeros((1, 20, 20), np.uint8), np.empty(256, np.uint8)
    for item in range(start, stop):
        n, row = item // rows, item % rows
        for column in range(columns):
            for k in range(count if where[n, row, column] else 0):
                dy, dx = candidates[n, row, column, k, 0], candidates[n, row, column, k, 1]
                out[n, row, column, k] = predicted_sad(
                    current, reference, n, row, column, dy, dx, 1 << 30, spare, block
                )


def candidate_costs(current: Tensor, reference: Tensor, candidates: Tensor, where: Tensor) -> Tensor:
    out = torch.zeros(candidates.shape[:4], dtype=torch.int32)
    launch(_costs, where.shape[0] * where.shape[1], current, reference, candidates, where, out, grain=16)
    return out
