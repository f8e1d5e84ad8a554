"""The Numba kernel of :mod:`framemend.ops.blend`. Each lane is a cell, and equal candidates are cut once."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.fixed_point import OCTAVE, lane_log2, lane_quotient, lane_weight
from framemend.ops.lanes import CELL_LANES, load_cells, store_cells
from framemend.ops.patches import (
    CELLS,
    PATCH,
    cut_patch,
    cutting_scratch,
    first_copy,
    mix_patch,
    sum_cell_errors,
)
from framemend.ops.simd import cast, load, maximum, minimum, splat, store, total

CANDIDATES = VOTERS = 32
CLUES = 4

# The next five were fitted on the training clips.
RING_FLOOR = 42
"""Added to every ring error, in sixteenths of a grey level."""
RING_MASS = 45 * 1024
"""The weight of received pixels near a cell at which the ring error has half its exponent."""
TRACK_FLOOR = 4 * 16 * 256
"""Added to every track error: four grey levels in each of a cell's 16 pixels, under a kernel of 256."""
SUPPORT_FLOOR = 5
"""Added to every support, in 256ths."""
KINSHIP = 12
"""The squared distance, in eighths of a pixel, at which two vectors are half alike."""

_AREA, _GRID = PATCH * PATCH, CELLS * CELLS


@inlined
def _spread(values: Any, count: int, table: Any, first: int, sparse: bool) -> Any:
    sums = splat(0, np.int32, CELL_LANES)
    for i in range(np.uint64(count)):
        if not sparse or values[i]:
            sums += load_cells(table, (first + np.int64(i)) * _GRID) * values[i]
    return sums


@inlined
def _kinship(y: int, x: int, places: Any, first: int) -> Any:
    down = minimum(maximum(load(places, first, VOTERS) - y, -1024), 1024)
    across = minimum(maximum(load(places, first + VOTERS, VOTERS) - x, -1024), 1024)
    return lane_quotient(splat(256 * KINSHIP, np.int32, VOTERS), down * down + across * across + KINSHIP)


@kernel
def _blend(
    start: int, stop: int, planes: Any, picture: Any, corners: Any, windows: Any, tables: Any, out: Any
) -> None:
    (templates, rings), (voters, priors, exponents, kernels) = windows, tables
    blend, weights, mismatch, patches, earlier, clues = out
    detailed, scratch = len(clues) > 0, cutting_scratch(PATCH)
    if not detailed:
        patches, earlier = (
            np.empty((1, CANDIDATES, PATCH, PATCH), np.uint8),
            np.empty((1, CANDIDATES, PATCH, PATCH), np.uint8),
        )
    values, copies = np.empty(_GRID, np.int32), np.empty(CANDIDATES, np.int64)
    places, influence = np.empty((2, CANDIDATES), np.int32), np.empty((VOTERS, _GRID), np.int32)
    figures, merged = np.empty((CANDIDATES, CLUES, _GRID), np.int32), np.empty((CANDIDATES, _GRID), np.int32)
    nothing, zero = np.zeros((1, PATCH, PATCH), np.uint8), splat(0, np.int32, CELL_LANES)
    for hole in range(start, stop):
        first = hole * CANDIDATES * _AREA if detailed else 0
        sum_cell_errors(rings, hole * _AREA, nothing, 0, rings, -1, values, 0)
        mass, electorate = _spread(values, _GRID, kernels, 0, True), zero + 1
        ringed, ring_power = total(mass) > 0, lane_quotient(mass * exponents[hole, 0], mass + RING_MASS)
        for k in range(CANDIDATES):
            places[0, k], places[1, k] = corners[0][hole, k, 0], corners[0][hole, k, 1]
            store_cells(
                influence, k * _GRID, load_cells(kernels, (2 * _GRID + k) * _GRID) * voters[hole, 2, k] >> 8
            )
            electorate += load_cells(influence, k * _GRID)
        best = zero - (1 << 30)
        for k in range(CANDIDATES):
            copy = copies[k] = first_copy(corners[0], hole, k)
            at, own = first + k * _AREA, k * CLUES * _GRID
            if copy == k:
                for age in range(2):
                    y, x = corners[age][hole, k, 0], corners[age][hole, k, 1]
                    cut_patch(
                        planes[age], picture[hole], y, x, PATCH, scratch, earlier if age else patches, at
                    )
                ring = zero
                if ringed:
                    sum_cell_errors(patches, at, templates, hole * _AREA, rings, hole * _AREA, values, 0)
                    ring = _spread(values, _GRID, kernels, 0, True) + (mass * RING_FLOOR >> 4) + 1
                    ring = lane_log2(ring) - lane_log2(mass + 1)
                sum_cell_errors(patches, at, earlier, at, rings, -1, values, 0)
                track = lane_log2(_spread(values, _GRID, kernels, _GRID, False) + TRACK_FLOOR) - 12 * OCTAVE
                store(values, 0, _kinship(places[0, k], places[1, k], voters, hole * 3 * VOTERS))
                support = _spread(values, VOTERS, influence, 0, False) + electorate * SUPPORT_FLOOR
                support = lane_log2(support) - lane_log2(electorate)
                crowd = lane_log2(zero + total(_kinship(places[0, k], places[1, k], places, 0)))
                score = support * exponents[hole, 2] - ring * ring_power - track * exponents[hole, 1]
                store_cells(figures, own, score - crowd * exponents[hole, 3] >> 6)
                store_cells(figures, own + _GRID, ring)
                store_cells(figures, own + 2 * _GRID, track)
                store_cells(figures, own + 3 * _GRID, support)
            elif detailed:
                for i in range(0, _AREA, 64):
                    store(patches, at + i, load(patches, first + copy * _AREA + i, 64))
                    store(earlier, at + i, load(earlier, first + copy * _AREA + i, 64))
            best = maximum(best, load_cells(figures, copy * CLUES * _GRID) + priors[hole, k])
        mass = errors = zero
        for k in range(CANDIDATES):
            own = copies[k] * CLUES * _GRID
            shortfall = best - load_cells(figures, own) - priors[hole, k]
            weight = lane_weight(shortfall)
            store_cells(weights, (hole * CANDIDATES + k) * _GRID, weight)
            store_cells(merged, k * _GRID, zero)
            store_cells(merged, copies[k] * _GRID, load_cells(merged, copies[k] * _GRID) + weight)
            mass += weight
            errors += weight * load_cells(figures, own + _GRID)
            for clue in range(CLUES if detailed else 0):
                figure = load_cells(figures, own + clue * _GRID) if clue else zero - shortfall
                store_cells(clues, ((hole * CANDIDATES + k) * CLUES + clue) * _GRID, cast(figure, np.int16))
        store_cells(mismatch, hole * _GRID, lane_quotient(errors, mass))
        mix_patch(patches, first, merged, 0, CANDIDATES, blend, hole * _AREA)


def blend_results(like: Tensor, detailed: bool) -> list[Tensor]:
    """Empty results for as many holes as ``like`` has rows, on its device."""
    holes, kept = len(like), len(like) * detailed
    forms = (
        ((holes, PATCH, PATCH), torch.int32),
        ((holes, CANDIDATES, _GRID), torch.int32),
        ((holes, _GRID), torch.int32),
        *[((kept, CANDIDATES, PATCH, PATCH), torch.uint8)] * 2,
        ((kept, CANDIDATES, CLUES, _GRID), torch.int16),
    )
    return [like.new_empty(shape, dtype=dtype) for shape, dtype in forms]


def blend_candidates(*arguments: Any, **_: Any) -> list[Tensor]:
    """See :func:`framemend.ops.blend.blend_candidates`."""
    previous, older, picture, corners, older_corners, templates, rings, *tables, detailed = arguments
    out = blend_results(picture, detailed)
    inputs = [previous, older], picture, [corners, older_corners], [templates, rings], tables
    launch(_blend, len(picture), *inputs, out, grain=16)
    return out
