"""Fixed linear corrections of a blend, among which the network chooses. Pictures are in sixteenths of a grey level.

Level ``n`` of a picture is level ``n - 1`` under the filter ``(1, 2, 1) / 4`` with ``2 ** (n - 1)`` pixels between
its taps, down and then across.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis.cells import CELLS, PATCH
from framemend.conceal.multi_hypothesis.fixed_point import OCTAVE, lane_log2, lane_quotient, log2
from framemend.conceal.multi_hypothesis.lanes import (
    ROW_LANES,
    load_cells,
    load_row,
    over_band,
    resize,
    store_row,
)
from framemend.conceal.multi_hypothesis.windows import WHITE
from framemend.learned.network.features import UNIT, store_figure
from framemend.ops.blocks import enlarge
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily
from framemend.ops.simd import add_pairs, cast, load, maximum, minimum, splat, store

CLOSED = 0
TREND = 1
FUTURE = 3
DETAIL = 6
SEAMS = 9
FILL = 12
SLOPES = 13
SHIFTS = 15
SHOWN = 17
CORRECTIONS = 18
"""Where each kind begins. They are the classical concealer's own finish; the trend in two bands; the next frame's
residual in three; the blend's detail in three; the error at the boundary, carried three distances into the hole; a
spatial fill; the slopes down and across; two shifts along them; and the picture that was shown."""

_BLEND, _CLOSED, _TREND, _TEMPLATE, _KNOWN, _SHOWN, _FUTURE = range(7)
"""The pictures that are given."""

_LEVELS, _ONE = 4, 4096
DAMPING = 450, 290, 160
"""The weight of no error at all in each seam, where a received pixel has 4096."""

_AREA, _GRID, _BAND, _WIDE = PATCH * PATCH, CELLS * CELLS, 4 * PATCH, PATCH + 16


@FastOp
def make_corrections(pictures: Tensor, shifts: Tensor) -> list[Tensor]:
    """The int16 corrections ``(holes, 18, 24, 24)``, and the int8 figures ``(holes, 54, 36)`` to choose them by.

    These are each one's size in each cell, and how it agrees with the error at the boundary and with the next residual.

    Args:
        pictures: int16 ``(holes, 7, 24, 24)``: the blend; its classical finish; its change since the frame before;
            the received pixels, and 1 where there is one; what was shown; and the next frame's residual.
        shifts: int32 ``(holes, 2, 2, 36)``, two vectors for each cell, in 128ths of a pixel and at most 64.
    """
    blend, closed, trend, template, known, shown, future = pictures.int().unbind(1)
    miss, places = (template - blend) * known, torch.arange(PATCH, device=pictures.device)

    def neighbours(values: Tensor, axis: int, step: int) -> list[Tensor]:
        return [values.index_select(axis, (places + way).clamp_(0, PATCH - 1)) for way in (-step, step)]

    levels = [torch.stack([trend, future, blend, miss, known * _ONE, template * known])]
    for level in range(_LEVELS):
        values = levels[-1]
        for axis in 2, 3:
            values = torch.add(*neighbours(values, axis, 1 << level)).add_(values, alpha=2).add_(2) >> 2
        levels.append(values)
    trends, futures, blends, misses, masses, templates = torch.stack(levels, 2).unbind()
    seams = [
        (_ONE * misses[:, 2 + n]).div(masses[:, 2 + n] + DAMPING[n], rounding_mode="trunc") for n in range(3)
    ]
    fill = ((_ONE * templates[:, -1] // (masses[:, -1] + 1)).clamp_(max=WHITE) - blend) * (masses[:, -1] > 0)
    slopes = torch.stack([torch.rsub(*neighbours(blend, axis, 1)) >> 2 for axis in (1, 2)], 1)
    along = enlarge(shifts.view(-1, CELLS, CELLS), 4).view(-1, 2, 2, PATCH, PATCH) * slopes.unsqueeze(1)
    parts = (
        closed - blend, trend - trends[:, 2], trends[:, 2], *(futures[:, :2] - futures[:, 1:3]).unbind(1),
        futures[:, 2], *blends[:, :4].diff(dim=1).unbind(1), *seams, fill, *slopes.unbind(1),
        *(along.sum(2, dtype=torch.int32) >> 6).unbind(1), shown - blend,
    )  # fmt: skip
    made = torch.stack(parts, 1).clamp_(-WHITE, WHITE)
    terms = torch.stack([made.abs(), made * miss.sign().unsqueeze(1), made * future.sign().unsqueeze(1)], 1)
    sums = terms.view(-1, 3, CORRECTIONS, CELLS, 4, CELLS, 4).sum((4, 6), dtype=torch.int32).flatten(3)
    sizes, agreements = sums[:, :1], (UNIT * sums[:, 1:]).div(sums[:, :1] + 16, rounding_mode="trunc")
    figures = torch.cat([log2(sizes + 256) - 10 * OCTAVE >> 4, agreements], 1)
    return [made.short(), figures.flatten(1, 2).to(torch.int8)]


@inlined
def _widen(row: Any, wide: Any, line: int) -> None:
    """Store a row with eight more pixels on each side, which repeat its ends."""
    store_row(wide, line * _WIDE + 8, row)
    store(wide, line * _WIDE, splat(wide[line, 8], np.int16, 8))
    store(wide, line * _WIDE + 8 + PATCH, splat(wide[line, 7 + PATCH], np.int16, 8))


@inlined
def _build_levels(levels: Any, count: int, wide: Any) -> None:
    for level in range(count):
        step, first = 1 << level, level * _AREA
        for i in range(PATCH):
            above, below = max(i - step, 0) * PATCH, min(i + step, PATCH - 1) * PATCH
            row = load_row(levels, first + above) + load_row(levels, first + below)
            _widen(row + (load_row(levels, first + i * PATCH) << 1) + 2 >> 2, wide, i)
        for i in range(PATCH):
            at = i * _WIDE + 8
            row = load_row(wide, at - step) + load_row(wide, at + step) + (load_row(wide, at) << 1) + 2 >> 2
            store_row(levels, first + _AREA + i * PATCH, row)


@inlined
def _line(pictures: Any, picture: int, i: int) -> Any:
    return load_row(pictures, picture * _AREA + i * PATCH)


@inlined
def _keep(pictures: Any, picture: int, i: int, row: Any) -> None:
    store_row(pictures, picture * _AREA + i * PATCH, minimum(maximum(cast(row, np.int16), -WHITE), WHITE))


@inlined
def _pool(sums: Any, out: Any, at: int) -> None:
    store(out, at, resize(add_pairs(add_pairs(cast(sums, np.int32))), CELLS))


@inlined
def _filter_sources(given: Any, levels: Any, signs: Any, wide: Any) -> None:
    """Fill the levels that are used, and the signs of the boundary's error and of the next residual."""
    for i in range(PATCH):
        blend, known, future = _line(given, _BLEND, i), _line(given, _KNOWN, i), _line(given, _FUTURE, i)
        template = _line(given, _TEMPLATE, i) * known
        miss = template - blend * known
        for n, row in enumerate((_line(given, _TREND, i), future, blend, miss, known * _ONE, template)):
            store_row(levels, n * (_LEVELS + 1) * _AREA + i * PATCH, row)
        _keep(signs, 0, i, minimum(maximum(miss, -1), 1))
        _keep(signs, 1, i, minimum(maximum(future, -1), 1))
    for n, count in enumerate((2, 2, 3, _LEVELS, _LEVELS, _LEVELS)):
        _build_levels(levels[n], count, wide)


@inlined
def _make_rows(given: Any, levels: Any, wide: Any, made: Any) -> None:
    """All corrections but the shifts. The residual's third level stays zero, so its last band is all that is left."""
    trends, futures, blends = levels[0], levels[1], levels[2]
    misses, masses, templates = levels[3], levels[4], levels[5]
    for i in range(PATCH):
        _widen(_line(blends, 0, i), wide, i)
    for i in range(PATCH):
        blend = _line(blends, 0, i)
        _keep(made, CLOSED, i, _line(given, _CLOSED, i) - blend)
        _keep(made, TREND, i, _line(trends, 0, i) - _line(trends, 2, i))
        _keep(made, TREND + 1, i, _line(trends, 2, i))
        for n in range(3):
            _keep(made, FUTURE + n, i, _line(futures, n, i) - _line(futures, n + 1, i))
            _keep(made, DETAIL + n, i, _line(blends, n + 1, i) - _line(blends, n, i))
            mass = cast(_line(masses, 2 + n, i), np.int32) + DAMPING[n]
            _keep(made, SEAMS + n, i, lane_quotient(cast(_line(misses, 2 + n, i), np.int32) * _ONE, mass))
        mass = cast(_line(masses, _LEVELS, i), np.int32)
        fill = lane_quotient(cast(_line(templates, _LEVELS, i), np.int32) * _ONE, mass + 1)
        _keep(made, FILL, i, (minimum(fill, WHITE) - cast(blend, np.int32)) * minimum(mass, 1))
        above, below = _line(blends, 0, max(i - 1, 0)), _line(blends, 0, min(i + 1, PATCH - 1))
        _keep(made, SLOPES, i, below - above >> 2)
        _keep(made, SLOPES + 1, i, load_row(wide, i * _WIDE + 9) - load_row(wide, i * _WIDE + 7) >> 2)
        _keep(made, SHOWN, i, _line(given, _SHOWN, i) - blend)


@inlined
def _make_shifts(shifts: Any, made: Any) -> None:
    for n in range(2):
        for band in range(CELLS):
            along = splat(0, np.int32, 128)
            for axis in range(2):
                cells = resize(load(shifts, (2 * n + axis) * _GRID + band * CELLS, CELLS), 8)
                slope = resize(load(made, (SLOPES + axis) * _AREA + band * _BAND, _BAND), 128)
                along += cast(slope, np.int32) * over_band(cells)
            store(made, (SHIFTS + n) * _AREA + band * _BAND, resize(cast(along >> 6, np.int16), _BAND))


@inlined
def _describe(made: Any, signs: Any, sums: Any, figures: Any) -> None:
    zero = splat(0, np.int16, ROW_LANES)
    for n in range(CORRECTIONS):
        for band in range(CELLS):
            size = boundary = future = zero
            for i in range(4 * band, 4 * band + 4):
                row = _line(made, n, i)
                size += maximum(row, zero - row)
                boundary, future = boundary + row * _line(signs, 0, i), future + row * _line(signs, 1, i)
            _pool(size, sums, band * CELLS)
            _pool(boundary, sums, _GRID + band * CELLS)
            _pool(future, sums, 2 * _GRID + band * CELLS)
        sizes = load_cells(sums, 0)
        store_figure(figures, n, lane_log2(sizes + 256) - 10 * OCTAVE >> 4)
        for kind in range(1, 3):
            agreement = lane_quotient(load_cells(sums, kind * _GRID) * UNIT, sizes + 16)
            store_figure(figures, kind * CORRECTIONS + n, agreement)


@kernel
def _correct(start: int, stop: int, pictures: Any, shifts: Any, corrections: Any, figures: Any) -> None:
    levels, wide = np.zeros((6, _LEVELS + 1, _AREA), np.int16), np.empty((PATCH, _WIDE), np.int16)
    signs, sums = np.empty((2, _AREA), np.int16), np.empty((3, _GRID), np.int32)
    for hole in range(start, stop):
        _filter_sources(pictures[hole], levels, signs, wide)
        _make_rows(pictures[hole], levels, wide, corrections[hole])
        _make_shifts(shifts[hole], corrections[hole])
        _describe(corrections[hole], signs, sums, figures[hole])


def results(pictures: Tensor) -> list[Tensor]:
    """Empty results for these pictures, on their device."""
    figures = pictures.new_empty(len(pictures), 3 * CORRECTIONS, _GRID, dtype=torch.int8)
    return [pictures.new_empty(len(pictures), CORRECTIONS, PATCH, PATCH), figures]


@make_corrections.cpu
def _(pictures: Tensor, shifts: Tensor) -> list[Tensor]:
    out = results(pictures)
    launch(_correct, len(pictures), pictures, shifts, *out, grain=16)
    return out


def sample() -> tuple[Tensor, Tensor]:
    """Random arguments for :func:`make_corrections`, the same on each call. The second hole has no boundary."""
    draw = draws()
    pictures = draw(WHITE + 1, 2, 7, PATCH, PATCH).short()
    pictures[:, _TREND::4] -= WHITE // 2
    pictures[:, _KNOWN] = 0
    pictures[0, _KNOWN, :4] = 1
    return pictures, (draw(129, 2, 2, 2, _GRID) - 64).int()


make_corrections.cuda(lazily("framemend.learned.network.kernels_triton", "make_corrections"), sample)
