"""Fitting estimated windows into a picture, in integers.

A window is a sheet of 36x24 samples round a macroblock: 24 rows of luma, and below them 12 rows with U and V
side by side. Estimates are int32, in sixteenths of a grey level.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis.cells import CELLS, PATCH
from framemend.conceal.multi_hypothesis.fixed_point import (
    FULL_WEIGHT,
    OCTAVE,
    lane_log2,
    lane_quotient,
    lane_weight,
    log2,
    weight,
)
from framemend.conceal.multi_hypothesis.lanes import (
    CELL_LANES,
    ROW_LANES,
    load_cells,
    load_row,
    resize,
    store_cells,
    store_row,
)
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily
from framemend.ops.simd import cast, load, maximum, minimum, splat, store, total

SHEET = PATCH + PATCH // 2
"""Rows of a window."""

WHITE = 16 * 255
"""The largest estimate."""

_SAMPLES, _GRID = SHEET * PATCH, CELLS * CELLS
_ODDS = 5 * OCTAVE
"""The odds of the spatial fill stay within a factor of 32 from even; at the lower end they count as none."""


@FastOp
def close_windows(
    estimates: Tensor,
    templates: Tensor,
    boundaries: Tensor,
    mismatch: Tensor,
    softness: Tensor,
    blurs: Tensor,
    down: Tensor,
    across: Tensor,
    cells: Tensor,
    constants: Tensor,
) -> Tensor:
    """Blur the luma, lean towards a spatial fill where the estimate fits badly, and close the seam.

    The spatial fill is a weighted mean of the boundary. Its odds are ``(mismatch / (a * detail + b)) ** 3``, where
    ``detail`` is what that fill misses of the boundary itself. The seam is closed by carrying what is left of the
    error at the boundary into the hole, as ``sum(weights * error) / (d * (sum(weights) + c))``.

    Args:
        estimates: int32 ``(holes, 36, 24)``.
        templates: uint8, shaped likewise, the received samples.
        boundaries: uint8, shaped likewise, their weights, at most 16.
        mismatch: int32 ``(holes, 36)``, the logarithm of the estimate's boundary error in each cell.
        softness: int64 ``(holes, 2)``, which of ``blurs`` to apply down and across.
        blurs: int32 ``(n, 24, 24)`` from sample to sample. Columns add up to 256, and the first changes nothing.
        down: int32 ``(2, 36, 36)``, the weights from row to row for the fill and for the seam, at most 64.
        across: int32 ``(2, 36, 24, 24)``, the same from column to column, within each row.
        cells: int64 ``(36, 24)``, the cell of each sample.
        constants: int32 ``(4,)``: a and b in sixteenths, c, and d in 64ths.
    """
    detail_gain, detail_floor, damping, divisor = constants.unbind()
    upright, level = blurs[softness].unbind(1)
    luma = _filter(estimates[:, :PATCH], upright, level.unsqueeze(1)).add_(1 << 15) >> 16
    estimates = torch.cat([luma, estimates[:, PATCH:]], 1)
    boundaries = boundaries.int()
    templates = templates.int()
    mass, seam_mass = _filter(boundaries.unsqueeze(1), down, across).unbind(1)
    fill = (_filter(boundaries * templates, down[0], across[0]) + (mass >> 1)) // mass.clamp(min=1)
    errors, weights = (
        part[:, :PATCH].sum((1, 2), dtype=torch.int32)
        for part in ((templates - fill).abs_() * boundaries, boundaries)
    )
    detail = log2(errors * detail_gain // weights.clamp(min=1) + detail_floor) - 4 * OCTAVE
    odds = weight(torch.rsub(mismatch - detail.unsqueeze(1), _ODDS, alpha=3).clamp_(0, 2 * _ODDS))
    doubt = 256 * (odds - 2) // (odds + FULL_WEIGHT // 32) * (weights > 0).unsqueeze(1)
    estimates += doubt[:, cells] * (16 * fill - estimates) + 128 >> 8
    residual = _filter((16 * templates - estimates + 2 >> 2) * boundaries, down[1], across[1])
    estimates += residual.div(((seam_mass + damping) * divisor) >> 8, rounding_mode="trunc")
    return estimates.clamp_(0, WHITE)


def _filter(sheets: Tensor, down: Tensor, across: Tensor) -> Tensor:
    """Two matrix products, which CUDA lacks for integers."""
    rows = (sheets.unsqueeze(-1) * across).sum(-2, dtype=torch.int32)
    return (rows.unsqueeze(-2) * down.unsqueeze(-1)).sum(-3, dtype=torch.int32)


@inlined
def _lane_filter(sheet: Any, rows: Any, count: int, down: Any, across: Any, step: int, out: Any) -> None:
    """Filter a sheet, in place across and into ``out`` downwards, of which only ``count`` ``rows`` are not zero.

    ``across`` has a matrix for each row if ``step`` is 1, and one for all if it is 0.
    """
    for n in range(count):
        i, row = rows[np.uint64(n)], splat(0, np.int32, ROW_LANES)
        for j in range(PATCH):
            row += load_row(across, (step * i * PATCH + j) * PATCH) * sheet[np.uint64(i * PATCH + j)]
        store_row(sheet, i * PATCH, row)
    for target in range(len(down)):
        row = splat(0, np.int32, ROW_LANES)
        for n in range(count):
            i = rows[np.uint64(n)]
            row += load_row(sheet, i * PATCH) * down[np.uint64(i), np.uint64(target)]
        store_row(out, target * PATCH, row)


@inlined
def _row(samples: Any, at: int) -> Any:
    return cast(load_row(samples, at), np.int32)


@inlined
def _doubt(errors: int, weights: int, mismatch: Any, constants: Any) -> Any:
    detail = splat(errors * constants[0] // weights + constants[1], np.int32, CELL_LANES)
    shortfall = minimum(maximum((lane_log2(detail) - 4 * OCTAVE - mismatch) * 3 + _ODDS, 0), 2 * _ODDS)
    odds = lane_weight(shortfall)
    return lane_quotient((odds - 2) * 256, odds + FULL_WEIGHT // 32)


@kernel
def _close(start: int, stop: int, windows: Any, softness: Any, tables: Any, out: Any) -> None:
    (estimates, templates, boundaries, mismatch), (blurs, down, across, cells, constants) = windows, tables
    sheet = np.empty(_SAMPLES, np.int32)
    sums = np.empty(_SAMPLES, np.int32)
    masses = np.empty((2, _SAMPLES), np.int32)
    doubt, zero = np.empty(_GRID, np.int32), splat(0, np.int32, ROW_LANES)
    every_row, rows, weighed = np.arange(PATCH), np.empty(SHEET, np.int64), -1
    for hole in range(start, stop):
        first, weights, count, same = hole * _SAMPLES, 0, 0, weighed >= 0
        for i in range(SHEET):
            at = first + i * PATCH
            store_row(out, at, load_row(estimates, at))
            rows[count], mass = i, total(_row(boundaries, at))
            count, weights = count + (mass > 0), weights + mass * (i < PATCH)
            same = same and not total(_row(boundaries, at) ^ _row(boundaries, weighed * _SAMPLES + i * PATCH))
        if softness[hole, 0] or softness[hole, 1]:
            for at in range(0, PATCH * PATCH, PATCH):
                store_row(sheet, at, load_row(estimates, first + at))
            _lane_filter(sheet, every_row, PATCH, blurs[softness[hole, 0]], blurs[softness[hole, 1]], 0, sums)
            for at in range(0, PATCH * PATCH, PATCH):
                store_row(out, first + at, load_row(sums, at) + (1 << 15) >> 16)
        for stage in range(2 if weights else 0):  # The spatial fill, and then the seam.
            weighed = hole
            # Holes in a row have equal boundaries, whose filtered weights are kept.
            for weighted in range(same, 2):
                for at in rows[:count]:
                    at *= PATCH
                    value = _row(templates, first + at)
                    if stage:
                        value = value * 16 - load_row(out, first + at) + 2 >> 2
                    store_row(sheet, at, _row(boundaries, first + at) * (value if weighted else zero + 1))
                _lane_filter(
                    sheet, rows, count, down[stage], across[stage], 1, sums if weighted else masses[stage]
                )
            if stage:
                for at in range(0, _SAMPLES, PATCH):
                    divisor = (load_row(masses, _SAMPLES + at) + constants[2]) * constants[3] >> 8
                    seam = lane_quotient(load_row(sums, at), divisor)
                    store_row(out, first + at, load_row(out, first + at) + seam)
                continue
            errors = 0
            for at in range(0, _SAMPLES, PATCH):
                divisor = load_row(masses, at)
                fill = lane_quotient(load_row(sums, at) + (divisor >> 1), maximum(divisor, 1))
                store_row(sums, at, fill)
                if at < PATCH * PATCH:
                    error = _row(templates, first + at) - fill
                    errors += total(
                        resize(maximum(error, zero - error) * _row(boundaries, first + at), PATCH)
                    )
            store_cells(doubt, 0, _doubt(errors, weights, load_cells(mismatch, hole * _GRID), constants))
            for i in range(SHEET):
                for j in range(PATCH):
                    sheet[np.uint64(i * PATCH + j)] = doubt[np.uint64(cells[i, j])]
            for at in range(0, _SAMPLES, PATCH):
                value = load_row(out, first + at)
                lean = load_row(sheet, at) * (load_row(sums, at) * 16 - value) + 128 >> 8
                store_row(out, first + at, value + lean)
        for at in range(first, first + _SAMPLES, PATCH):
            store_row(out, at, minimum(maximum(load_row(out, at), 0), WHITE))


@close_windows.cpu
def _close_windows(*arguments: Any, **_: Any) -> Tensor:
    out = torch.empty(arguments[0].shape, dtype=torch.int32)
    launch(_close, len(out), list(arguments[:4]), arguments[4], list(arguments[5:]), out, grain=32)
    return out


def sample() -> tuple[Tensor, ...]:
    """Arguments for :func:`close_windows`, the same on each call: one random window under random tables."""
    draw = draws()
    estimates, templates, boundaries = (draw(top, 1, SHEET, PATCH) for top in (WHITE, 256, 5))
    filters = draw(21, 3, PATCH, PATCH), draw(9, 2, SHEET, SHEET), draw(9, 2, SHEET, PATCH, PATCH)
    tables = *(f.int() for f in filters), draw(_GRID, SHEET, PATCH), torch.tensor([9, 50, 9999, 60]).int()
    windows = estimates.int(), templates.byte(), boundaries.byte(), draw(2000, 1, _GRID).int()
    return *windows, torch.tensor([[1, 2]]), *tables


close_windows.cuda(lazily("framemend.conceal.multi_hypothesis.blend_triton", "close_windows"), sample)


@FastOp
def merge_windows(estimates: Tensor, neighbours: Tensor, terms: Tensor) -> Tensor:
    """Average the windows that cover each sample of each hole.

    Args:
        estimates: int32 ``(holes, 36, 24)``.
        neighbours: int64 ``(holes, 9)``, the numbers of the holes round each one; negative where there is none.
        terms: int32 ``(3, samples, 4)``. For each of the four windows that may cover a sample: which neighbour
            it is, the sample's flat index in it, and its weight below 4096. Terms of no weight come last.

    Returns:
        uint8 ``(holes, samples)``.
    """
    neighbour, index, weights = terms.unbind()
    source = neighbours[:, neighbour]
    weights = weights * (source >= 0)
    mass = weights.sum(2)
    sums = (estimates.flatten(1)[source.clamp(min=0), index] * weights).sum(2)
    return (sums.add_(mass, alpha=8) // (16 * mass)).to(torch.uint8)


@kernel
def _merge(start: int, stop: int, estimates: Any, neighbours: Any, terms: Any, out: Any) -> None:
    flat, samples = estimates.reshape(-1), out.shape[1]
    sums, masses = np.empty(samples, np.int32), np.empty(samples, np.int32)
    for hole in range(start, stop):
        for sample in range(samples):
            value = mass = 0
            for term in range(4):
                if not terms[2, sample, term]:
                    break
                source = neighbours[hole, np.uint64(terms[0, sample, term])]
                if source >= 0:
                    value += (
                        flat[np.uint64(source * _SAMPLES + terms[1, sample, term])] * terms[2, sample, term]
                    )
                    mass += terms[2, sample, term]
            sums[sample], masses[sample] = value + 8 * mass, 16 * mass
        for at in range(0, samples, 32):
            means = lane_quotient(load(sums, at, 32), load(masses, at, 32))
            store(out, hole * samples + at, cast(means, np.uint8))


@merge_windows.cpu
def _merge_windows(estimates: Tensor, neighbours: Tensor, terms: Tensor) -> Tensor:
    out = torch.empty(len(estimates), terms.shape[1], dtype=torch.uint8)
    launch(_merge, len(out), estimates, neighbours, terms, out, grain=128)
    return out
