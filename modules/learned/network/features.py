"""What speaks for each candidate in each cell, and a summary of that for the cell.

Features and figures are int8 in 32nds, and lie within a few units of zero.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis.blend import CANDIDATES
from framemend.conceal.multi_hypothesis.blend import FEATURES as BLEND_FEATURES
from framemend.conceal.multi_hypothesis.cells import CELLS, PATCH, cell_errors, sum_cell_errors
from framemend.conceal.multi_hypothesis.fixed_point import OCTAVE, lane_log2, lane_quotient, log2
from framemend.conceal.multi_hypothesis.lanes import CELL_LANES, load_cells, store_cells
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily
from framemend.ops.patches import first_copy
from framemend.ops.simd import cast, maximum, minimum, splat

UNIT = 32
"""One, in features and figures."""

FLOWS = 4
FEATURES = BLEND_FEATURES + 1 + FLOWS
"""The blend's weight, boundary error, track error and support; the distance from the blend; and that from each flow."""

SHIFTS, MIDDLES = (5, 3, 3, 4, 4, *[4] * FLOWS), (-UNIT, 0, 0, 3 * UNIT, UNIT, *[UNIT] * FLOWS)
"""A logarithm is shifted down by the first and less the second, which brings its usual range near zero."""

RELATIVE = (False, True, True, False, False, *[True] * FLOWS)
"""The features that count from the cell's best candidate."""

_AREA, _GRID, _LIMIT = PATCH * PATCH, CELLS * CELLS, 2 * UNIT


@FastOp
def gather_features(
    patches: Tensor, blend: Tensor, logs: Tensor, weights: Tensor, vectors: Tensor, flows: Tensor
) -> list[Tensor]:
    """The features ``(holes, 9, 32, 36)``, and the figures ``(holes, 27, 36)``: the least, mean and variance of each.

    Args:
        patches: uint8 ``(holes, 32, 24, 24)``, the candidates.
        blend: uint8 ``(holes, 24, 24)``.
        logs: int16 ``(holes, 32, 4, 36)``, the last result of
            :func:`~framemend.conceal.multi_hypothesis.blend.blend_candidates`.
        weights: int32 ``(holes, 32, 36)``, those of the blend.
        vectors: int32 ``(holes, 32, 2)``, in sixteenths of a pixel. Candidates with equal ones are equal.
        flows: int32 ``(holes, 4, 2, 36)``, the vectors that are expected in each cell.
    """
    deviation = cell_errors(patches, blend.unsqueeze(1), torch.ones_like(blend)).flatten(2)
    distances = (vectors[:, None, :, :, None] - flows.unsqueeze(2)).abs_().sum(3, dtype=torch.int32)
    others = log2(torch.cat([deviation.unsqueeze(1), 4 * distances], 1).add_(16)) - 4 * OCTAVE
    features = torch.cat([logs.transpose(1, 2), others], 1)
    least = features.amin(2)
    parts = zip(features.unbind(1), least.unsqueeze(3).mT.unbind(1), RELATIVE, SHIFTS, MIDDLES, strict=True)
    features = torch.stack(
        [((c - low if own else c) >> shift) - middle for c, low, own, shift, middle in parts], 1
    )
    terms, mass = features.clamp_(-_LIMIT, _LIMIT) * weights.unsqueeze(1), weights.sum(1).unsqueeze(1)
    mean, square = (part.sum(2).div(mass, rounding_mode="trunc") for part in (terms, terms * features))
    figures = torch.cat([(least >> 4) - UNIT, mean, square - mean * mean >> 4], 1)
    return [features.to(torch.int8), figures.clamp_(-127, 127).to(torch.int8)]


@inlined
def store_figure(figures: Any, at: int, cells: Any) -> None:
    store_cells(figures, at * _GRID, cast(minimum(maximum(cells, -127), 127), np.int8))


@kernel
def _gather(start: int, stop: int, pictures: Any, logs: Any, weights: Any, motion: Any, out: Any) -> None:
    (patches, blend), (vectors, flows), (features, figures) = pictures, motion, out
    raw = np.empty((FEATURES, CANDIDATES, _GRID), np.int32)
    copies, places = np.empty(CANDIDATES, np.int64), np.empty(CANDIDATES, np.int64)
    zero, stride = splat(0, np.int32, CELL_LANES), CANDIDATES * _GRID
    for hole in range(start, stop):
        mass = zero
        for k in range(CANDIDATES):
            own, at = hole * CANDIDATES + k, k * _GRID
            mass += load_cells(weights, own * _GRID)
            for n in range(BLEND_FEATURES):
                given = load_cells(logs, (own * BLEND_FEATURES + n) * _GRID)
                store_cells(raw, n * stride + at, cast(given, np.int32))
            copies[k], at = first_copy(vectors, hole, k), at + BLEND_FEATURES * stride
            if copies[k] < k:
                continue
            sum_cell_errors(patches, own * _AREA, blend, hole * _AREA, blend, -1, raw, at)
            store_cells(raw, at, lane_log2(load_cells(raw, at) + 16) - 4 * OCTAVE)
            for n in range(FLOWS):
                y = load_cells(flows, 2 * (hole * FLOWS + n) * _GRID) - vectors[hole, k, 0]
                x = load_cells(flows, (2 * (hole * FLOWS + n) + 1) * _GRID) - vectors[hole, k, 1]
                distance = maximum(y, zero - y) + maximum(x, zero - x)
                store_cells(raw, at + (n + 1) * stride, lane_log2((distance << 2) + 16) - 4 * OCTAVE)
        for n in range(FEATURES):
            least, sums, squares = load_cells(raw, n * stride), zero, zero
            for k in range(CANDIDATES):
                places[k] = n * stride + (k if n < BLEND_FEATURES else copies[k]) * _GRID
                least = minimum(least, load_cells(raw, places[k]))
            origin = (least if RELATIVE[n] else zero) + (MIDDLES[n] << SHIFTS[n])
            for k in range(CANDIDATES):
                value = load_cells(raw, places[k])
                value = minimum(maximum(value - origin >> SHIFTS[n], -_LIMIT), _LIMIT)
                store_cells(features, (hole * FEATURES + n) * stride + k * _GRID, cast(value, np.int8))
                term = value * load_cells(weights, hole * stride + k * _GRID)
                sums, squares = sums + term, squares + term * value
            mean = lane_quotient(sums, mass)
            store_figure(figures, hole * 3 * FEATURES + n, (least >> 4) - UNIT)
            store_figure(figures, (hole * 3 + 1) * FEATURES + n, mean)
            store_figure(
                figures, (hole * 3 + 2) * FEATURES + n, lane_quotient(squares, mass) - mean * mean >> 4
            )


def results(like: Tensor) -> list[Tensor]:
    """Empty results for as many holes as ``like`` has rows, on its device."""
    shapes = (FEATURES, CANDIDATES), (3 * FEATURES,)
    return [like.new_empty(len(like), *shape, _GRID, dtype=torch.int8) for shape in shapes]


@gather_features.cpu
def _(*arguments: Any, **_: Any) -> list[Tensor]:
    (patches, blend, logs, weights, *motion), out = arguments, results(arguments[0])
    launch(_gather, len(blend), [patches, blend], logs, weights, motion, out, grain=16)
    return out


def sample() -> tuple[Tensor, ...]:
    """Random arguments for :func:`gather_features`, the same on each call."""
    draw = draws()
    pictures = draw(256, 2, CANDIDATES, PATCH, PATCH).byte(), draw(256, 2, PATCH, PATCH).byte()
    logs, weights = draw(3000, 2, CANDIDATES, BLEND_FEATURES, _GRID) - 1000, draw(2049, 2, CANDIDATES, _GRID)
    vectors, flows = draw(999, 2, CANDIDATES, 2) - 500, draw(99, 2, FLOWS, 2, _GRID)
    return *pictures, logs.short(), weights.int(), vectors.int(), flows.int()


gather_features.cuda(lazily("framemend.learned.network.kernels_triton", "gather_features"), sample)
