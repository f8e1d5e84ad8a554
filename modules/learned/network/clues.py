"""What speaks for each candidate in each cell, and a summary of that for the cell.

Clues and figures are int8 in 32nds, and lie within a few units of zero.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.blend import CANDIDATES
from framemend.ops.blend import CLUES as BLEND_CLUES
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily
from framemend.ops.fixed_point import OCTAVE, lane_log2, lane_quotient, log2
from framemend.ops.lanes import CELL_LANES, load_cells, store_cells
from framemend.ops.patches import CELLS, PATCH, cell_errors, first_copy, sum_cell_errors
from framemend.ops.simd import cast, maximum, minimum, splat

UNIT = 32
"""One, in clues and figures."""

FLOWS = 4
CLUES = BLEND_CLUES + 1 + FLOWS
"""The blend's weight, ring error, track error and support; the distance from the blend; and that from each flow."""

SHIFTS, MIDDLES = (5, 3, 3, 4, 4, *[4] * FLOWS), (-UNIT, 0, 0, 3 * UNIT, UNIT, *[UNIT] * FLOWS)
"""A logarithm is shifted down by the first and less the second, which brings its usual range near zero."""

RELATIVE = (False, True, True, False, False, *[True] * FLOWS)
"""The clues that count from the cell's best candidate."""

_AREA, _GRID, _LIMIT = PATCH * PATCH, CELLS * CELLS, 2 * UNIT


@FastOp
def gather_clues(
    patches: Tensor, blend: Tensor, logs: Tensor, weights: Tensor, vectors: Tensor, flows: Tensor
) -> list[Tensor]:
    """The clues ``(holes, 9, 32, 36)``, and the figures ``(holes, 27, 36)``: the least, mean and variance of each.

    Args:
        patches: uint8 ``(holes, 32, 24, 24)``, the candidates.
        blend: uint8 ``(holes, 24, 24)``.
        logs: int16 ``(holes, 32, 4, 36)``, the last result of :func:`~framemend.ops.blend.blend_candidates`.
        weights: int32 ``(holes, 32, 36)``, those of the blend.
        vectors: int32 ``(holes, 32, 2)``, in sixteenths of a pixel. Candidates with equal ones are equal.
        flows: int32 ``(holes, 4, 2, 36)``, the vectors that are expected in each cell.
    """
    deviation = cell_errors(patches, blend.unsqueeze(1), torch.ones_like(blend)).flatten(2)
    distances = (vectors[:, None, :, :, None] - flows.unsqueeze(2)).abs_().sum(3, dtype=torch.int32)
    others = log2(torch.cat([deviation.unsqueeze(1), 4 * distances], 1).add_(16)) - 4 * OCTAVE
    clues = torch.cat([logs.transpose(1, 2), others], 1)
    least = clues.amin(2)
    parts = zip(clues.unbind(1), least.unsqueeze(3).mT.unbind(1), RELATIVE, SHIFTS, MIDDLES, strict=True)
    clues = torch.stack(
        [((c - low if own else c) >> shift) - middle for c, low, own, shift, middle in parts], 1
    )
    terms, mass = clues.clamp_(-_LIMIT, _LIMIT) * weights.unsqueeze(1), weights.sum(1).unsqueeze(1)
    mean, square = (part.sum(2).div(mass, rounding_mode="trunc") for part in (terms, terms * clues))
    figures = torch.cat([(least >> 4) - UNIT, mean, square - mean * mean >> 4], 1)
    return [clues.to(torch.int8), figures.clamp_(-127, 127).to(torch.int8)]


@inlined
def store_figure(figures: Any, at: int, cells: Any) -> None:
    store_cells(figures, at * _GRID, cast(minimum(maximum(cells, -127), 127), np.int8))


@kernel
def _gather(start: int, stop: int, pictures: Any, logs: Any, weights: Any, motion: Any, out: Any) -> None:
    (patches, blend), (vectors, flows), (clues, figures) = pictures, motion, out
    raw = np.empty((CLUES, CANDIDATES, _GRID), np.int32)
    copies, places = np.empty(CANDIDATES, np.int64), np.empty(CANDIDATES, np.int64)
    zero, stride = splat(0, np.int32, CELL_LANES), CANDIDATES * _GRID
    for hole in range(start, stop):
        mass = zero
        for k in range(CANDIDATES):
            own, at = hole * CANDIDATES + k, k * _GRID
            mass += load_cells(weights, own * _GRID)
            for n in range(BLEND_CLUES):
                given = load_cells(logs, (own * BLEND_CLUES + n) * _GRID)
                store_cells(raw, n * stride + at, cast(given, np.int32))
            copies[k], at = first_copy(vectors, hole, k), at + BLEND_CLUES * stride
            if copies[k] < k:
                continue
            sum_cell_errors(patches, own * _AREA, blend, hole * _AREA, blend, -1, raw, at)
            store_cells(raw, at, lane_log2(load_cells(raw, at) + 16) - 4 * OCTAVE)
            for n in range(FLOWS):
                y = load_cells(flows, 2 * (hole * FLOWS + n) * _GRID) - vectors[hole, k, 0]
                x = load_cells(flows, (2 * (hole * FLOWS + n) + 1) * _GRID) - vectors[hole, k, 1]
                distance = maximum(y, zero - y) + maximum(x, zero - x)
                store_cells(raw, at + (n + 1) * stride, lane_log2((distance << 2) + 16) - 4 * OCTAVE)
        for n in range(CLUES):
            least, sums, squares = load_cells(raw, n * stride), zero, zero
            for k in range(CANDIDATES):
                places[k] = n * stride + (k if n < BLEND_CLUES else copies[k]) * _GRID
                least = minimum(least, load_cells(raw, places[k]))
            origin = (least if RELATIVE[n] else zero) + (MIDDLES[n] << SHIFTS[n])
            for k in range(CANDIDATES):
                value = load_cells(raw, places[k])
                value = minimum(maximum(value - origin >> SHIFTS[n], -_LIMIT), _LIMIT)
                store_cells(clues, (hole * CLUES + n) * stride + k * _GRID, cast(value, np.int8))
                term = value * load_cells(weights, hole * stride + k * _GRID)
                sums, squares = sums + term, squares + term * value
            mean = lane_quotient(sums, mass)
            store_figure(figures, hole * 3 * CLUES + n, (least >> 4) - UNIT)
            store_figure(figures, (hole * 3 + 1) * CLUES + n, mean)
            store_figure(figures, (hole * 3 + 2) * CLUES + n, lane_quotient(squares, mass) - mean * mean >> 4)


def results(like: Tensor) -> list[Tensor]:
    """Empty results for as many holes as ``like`` has rows, on its device."""
    shapes = (CLUES, CANDIDATES), (3 * CLUES,)
    return [like.new_empty(len(like), *shape, _GRID, dtype=torch.int8) for shape in shapes]


@gather_clues.cpu
def _(*arguments: Any, **_: Any) -> list[Tensor]:
    (patches, blend, logs, weights, *motion), out = arguments, results(arguments[0])
    launch(_gather, len(blend), [patches, blend], logs, weights, motion, out, grain=16)
    return out


def sample() -> tuple[Tensor, ...]:
    """Random arguments for :func:`gather_clues`, the same on each call."""
    draw = draws()
    pictures = draw(256, 2, CANDIDATES, PATCH, PATCH).byte(), draw(256, 2, PATCH, PATCH).byte()
    logs, weights = draw(3000, 2, CANDIDATES, BLEND_CLUES, _GRID) - 1000, draw(2049, 2, CANDIDATES, _GRID)
    vectors, flows = draw(999, 2, CANDIDATES, 2) - 500, draw(99, 2, FLOWS, 2, _GRID)
    return *pictures, logs.short(), weights.int(), vectors.int(), flows.int()


gather_clues.cuda(lazily("framemend.learned.network.kernels_triton", "gather_clues"), sample)
