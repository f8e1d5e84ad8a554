"""Cutting motion-compensated candidates for a window, weighing them in each cell, and blending them.

All of it is in integers. Logarithms are those of :mod:`framemend.conceal.multi_hypothesis.fixed_point`.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis.cells import (
    CELLS,
    PATCH,
    cell_errors,
    mix_patch,
    mix_patches,
    sum_cell_errors,
)
from framemend.conceal.multi_hypothesis.fixed_point import (
    OCTAVE,
    lane_log2,
    lane_quotient,
    lane_weight,
    log2,
    softmax_weights,
)
from framemend.conceal.multi_hypothesis.lanes import CELL_LANES, load_cells, store_cells
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, last_flag, lazily
from framemend.ops.patches import cut_patch, cut_patches, cutting_scratch, first_copy
from framemend.ops.simd import cast, load, maximum, minimum, splat, store, total

CANDIDATES = VOTERS = 32
FEATURES = 4

# The next five were fitted on the training clips.
BOUNDARY_FLOOR = 42
"""Added to every boundary error, in sixteenths of a grey level."""
BOUNDARY_MASS = 45 * 1024
"""The weight of received pixels near a cell at which the boundary error has half its exponent."""
TRACK_FLOOR = 4 * 16 * 256
"""Added to every track error: four grey levels in each of a cell's 16 pixels, under a kernel of 256."""
SUPPORT_FLOOR = 5
"""Added to every support, in 256ths."""
KINSHIP = 12
"""The squared distance, in eighths of a pixel, at which two vectors are half alike."""

_AREA, _GRID = PATCH * PATCH, CELLS * CELLS


@FastOp
def blend_candidates(
    previous: Tensor,
    older: Tensor,
    picture: Tensor,
    corners: Tensor,
    older_corners: Tensor,
    templates: Tensor,
    boundaries: Tensor,
    voters: Tensor,
    priors: Tensor,
    exponents: Tensor,
    kernels: Tensor,
    detailed: bool,
) -> list[Tensor]:
    """Blend by the weights ``prior * boundary ** -a * track ** -b * support ** c * crowd ** -d``.

    The boundary error is a candidate's mismatch with the received pixels near a cell. The track error is the
    mismatch between the last two frames along its path. Support is the share of the voters near the cell that
    resemble it, and the crowd is the number of candidates that do.

    Args:
        previous: uint8 ``(batch, height, width)``, the luma of the previous frame.
        older: That of the frame before it.
        picture: int64 ``(holes,)``, indices into the batch.
        corners: int64 ``(holes, 32, 2)``, each candidate's first pixel in ``previous``, in eighths of a pixel.
        older_corners: The same in ``older``. Candidates with equal ``corners`` must be equal here too.
        templates: uint8 ``(holes, 24, 24)``, the received pixels.
        boundaries: uint8 ``(holes, 24, 24)``, their weights, at most 16.
        voters: int32 ``(holes, 3, 32)``: the two coordinates of each voter's corner, and its vote up to 256.
        priors: int32 ``(holes, 32)``, as logarithms.
        exponents: int32 ``(holes, 4)``: a, b, c and d in 64ths.
        kernels: int32 ``(104, 36)``: the influence on each cell of each cell's boundary error, up to 1024; of each
            cell's track error, adding up to 256; and of each voter, up to 1024.
        detailed: Whether to fill the last three results, which are empty otherwise.

    Returns:
        The int32 blend ``(holes, 24, 24)`` in sixteenths of a grey level; the int32 weights ``(holes, 32, 36)``;
        the int32 weighted mean logarithm of the boundary error ``(holes, 36)``; the uint8 candidates
        ``(holes, 32, 24, 24)`` from ``previous`` and from ``older``; and int16 ``(holes, 32, 4, 36)``, the
        logarithms of the weight, the boundary error, the track error and the support.
    """
    patches, earlier = (
        cut_patches(plane, picture, places, PATCH)
        for plane, places in ((previous, corners), (older, older_corners))
    )
    boundary_kernel, track_kernel, support_kernel = kernels.split([CELLS**2, CELLS**2, VOTERS])
    boundary_power, track_power, support_power, crowd_power = exponents[:, :, None, None].unbind(1)
    mass = _spread(
        boundaries.view(-1, 1, CELLS, 4, CELLS, 4).sum((3, 5), dtype=torch.int32).flatten(2), boundary_kernel
    )
    boundary = _spread(cell_errors(patches, templates[:, None], boundaries).flatten(2), boundary_kernel)
    boundary = log2(boundary + ((mass * BOUNDARY_FLOOR >> 4) + 1)) - log2(mass + 1)
    track = _spread(cell_errors(patches, earlier, torch.ones_like(boundaries)).flatten(2), track_kernel)
    track = log2(track + TRACK_FLOOR) - 12 * OCTAVE
    places, influence = corners.int(), voters[:, 2, :, None] * support_kernel >> 8
    electorate = influence.sum(1, keepdim=True, dtype=torch.int32) + 1
    support = _spread(_kinship(places, voters[:, :2]), influence[:, None])
    support = log2(support.add_(electorate, alpha=SUPPORT_FLOOR)) - log2(electorate)
    crowd = log2(_kinship(places, places.mT).sum(2, keepdim=True))
    boundary_power = boundary_power * mass // (mass + BOUNDARY_MASS)
    score = support * support_power - boundary * boundary_power - track * track_power - crowd * crowd_power
    logits = (score >> 6) + priors.unsqueeze(2)
    weights = softmax_weights(logits)
    mismatch = (weights * boundary).sum(1, dtype=torch.int32) // weights.sum(1, dtype=torch.int32)
    blend = mix_patches(patches, weights.unflatten(2, (CELLS, CELLS)))
    if not detailed:
        nothing = patches.new_empty(0, CANDIDATES, PATCH, PATCH)
        return [
            blend,
            weights,
            mismatch,
            nothing,
            nothing.clone(),
            blend.new_empty(0, CANDIDATES, FEATURES, CELLS**2, dtype=torch.int16),
        ]
    features = torch.stack([logits - logits.amax(1, keepdim=True), boundary, track, support], 2)
    return [blend, weights, mismatch, patches, earlier, features.short()]


def _spread(values: Tensor, kernel: Tensor) -> Tensor:
    """The matrix product, which CUDA lacks for integers."""
    return (values.unsqueeze(3) * kernel).sum(2, dtype=torch.int32)


def _kinship(places: Tensor, others: Tensor) -> Tensor:
    """How much each of ``(holes, n, 2)`` places resembles each of ``(holes, 2, m)``: 256 where they are equal."""
    squares = (
        (places.unsqueeze(3) - others.unsqueeze(1)).clamp_(-1024, 1024).square_().sum(2, dtype=torch.int32)
    )
    return 256 * KINSHIP // squares.add_(KINSHIP)


@inlined
def _lane_spread(values: Any, count: int, table: Any, first: int, sparse: bool) -> Any:
    sums = splat(0, np.int32, CELL_LANES)
    for i in range(np.uint64(count)):
        if not sparse or values[i]:
            sums += load_cells(table, (first + np.int64(i)) * _GRID) * values[i]
    return sums


@inlined
def _lane_kinship(y: int, x: int, places: Any, first: int) -> Any:
    down = minimum(maximum(load(places, first, VOTERS) - y, -1024), 1024)
    across = minimum(maximum(load(places, first + VOTERS, VOTERS) - x, -1024), 1024)
    return lane_quotient(splat(256 * KINSHIP, np.int32, VOTERS), down * down + across * across + KINSHIP)


@kernel
def _blend(
    start: int, stop: int, planes: Any, picture: Any, corners: Any, windows: Any, tables: Any, out: Any
) -> None:
    """Each lane is a cell, and equal candidates are cut once."""
    (templates, boundaries), (voters, priors, exponents, kernels) = windows, tables
    blend, weights, mismatch, patches, earlier, features = out
    detailed, scratch = len(features) > 0, cutting_scratch(PATCH)
    if not detailed:
        patches = np.empty((1, CANDIDATES, PATCH, PATCH), np.uint8)
        earlier = np.empty((1, CANDIDATES, PATCH, PATCH), np.uint8)
    values, copies = np.empty(_GRID, np.int32), np.empty(CANDIDATES, np.int64)
    places, influence = np.empty((2, CANDIDATES), np.int32), np.empty((VOTERS, _GRID), np.int32)
    figures = np.empty((CANDIDATES, FEATURES, _GRID), np.int32)
    merged = np.empty((CANDIDATES, _GRID), np.int32)
    nothing, zero = np.zeros((1, PATCH, PATCH), np.uint8), splat(0, np.int32, CELL_LANES)
    for hole in range(start, stop):
        first = hole * CANDIDATES * _AREA if detailed else 0
        sum_cell_errors(boundaries, hole * _AREA, nothing, 0, boundaries, -1, values, 0)
        mass, electorate = _lane_spread(values, _GRID, kernels, 0, True), zero + 1
        bounded = total(mass) > 0
        boundary_power = lane_quotient(mass * exponents[hole, 0], mass + BOUNDARY_MASS)
        for k in range(CANDIDATES):
            places[0, k], places[1, k] = corners[0][hole, k, 0], corners[0][hole, k, 1]
            store_cells(
                influence, k * _GRID, load_cells(kernels, (2 * _GRID + k) * _GRID) * voters[hole, 2, k] >> 8
            )
            electorate += load_cells(influence, k * _GRID)
        best = zero - (1 << 30)
        for k in range(CANDIDATES):
            copy = copies[k] = first_copy(corners[0], hole, k)
            at, own = first + k * _AREA, k * FEATURES * _GRID
            if copy == k:
                for age in range(2):
                    y, x = corners[age][hole, k, 0], corners[age][hole, k, 1]
                    cut_patch(
                        planes[age], picture[hole], y, x, PATCH, scratch, earlier if age else patches, at
                    )
                boundary = zero
                if bounded:
                    sum_cell_errors(patches, at, templates, hole * _AREA, boundaries, hole * _AREA, values, 0)
                    boundary = (
                        _lane_spread(values, _GRID, kernels, 0, True) + (mass * BOUNDARY_FLOOR >> 4) + 1
                    )
                    boundary = lane_log2(boundary) - lane_log2(mass + 1)
                sum_cell_errors(patches, at, earlier, at, boundaries, -1, values, 0)
                track = (
                    lane_log2(_lane_spread(values, _GRID, kernels, _GRID, False) + TRACK_FLOOR) - 12 * OCTAVE
                )
                store(values, 0, _lane_kinship(places[0, k], places[1, k], voters, hole * 3 * VOTERS))
                support = _lane_spread(values, VOTERS, influence, 0, False) + electorate * SUPPORT_FLOOR
                support = lane_log2(support) - lane_log2(electorate)
                crowd = lane_log2(zero + total(_lane_kinship(places[0, k], places[1, k], places, 0)))
                score = support * exponents[hole, 2] - boundary * boundary_power - track * exponents[hole, 1]
                store_cells(figures, own, score - crowd * exponents[hole, 3] >> 6)
                store_cells(figures, own + _GRID, boundary)
                store_cells(figures, own + 2 * _GRID, track)
                store_cells(figures, own + 3 * _GRID, support)
            elif detailed:
                for i in range(0, _AREA, 64):
                    store(patches, at + i, load(patches, first + copy * _AREA + i, 64))
                    store(earlier, at + i, load(earlier, first + copy * _AREA + i, 64))
            best = maximum(best, load_cells(figures, copy * FEATURES * _GRID) + priors[hole, k])
        mass = errors = zero
        for k in range(CANDIDATES):
            own = copies[k] * FEATURES * _GRID
            shortfall = best - load_cells(figures, own) - priors[hole, k]
            weight = lane_weight(shortfall)
            store_cells(weights, (hole * CANDIDATES + k) * _GRID, weight)
            store_cells(merged, k * _GRID, zero)
            store_cells(merged, copies[k] * _GRID, load_cells(merged, copies[k] * _GRID) + weight)
            mass += weight
            errors += weight * load_cells(figures, own + _GRID)
            for feature in range(FEATURES if detailed else 0):
                figure = load_cells(figures, own + feature * _GRID) if feature else zero - shortfall
                store_cells(
                    features, ((hole * CANDIDATES + k) * FEATURES + feature) * _GRID, cast(figure, np.int16)
                )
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
        ((kept, CANDIDATES, FEATURES, _GRID), torch.int16),
    )
    return [like.new_empty(shape, dtype=dtype) for shape, dtype in forms]


@blend_candidates.cpu
def _(*arguments: Any, **_: Any) -> list[Tensor]:
    previous, older, picture, corners, older_corners, templates, boundaries, *tables, detailed = arguments
    out = blend_results(picture, detailed)
    inputs = [previous, older], picture, [corners, older_corners], [templates, boundaries], tables
    launch(_blend, len(picture), *inputs, out, grain=16)
    return out


def sample(detailed: bool = True, seed: int = 0) -> tuple[Any, ...]:
    """Arguments for :func:`blend_candidates`: two random holes at the border, of which the second has no boundary."""
    draw = draws(seed)
    planes, corners = draw(256, 2, 2, 48, 64).byte(), 2 * draw(7, 2, CANDIDATES, 2) + 10
    templates, boundaries = (draw(top, 2, PATCH, PATCH).byte() for top in (256, 17))
    boundaries[1] = 0
    voters = torch.cat([draw(24, 2, 2, VOTERS), draw(257, 2, 1, VOTERS)], 1)
    kernels = torch.cat(
        [draw(top, n, CELLS**2) for top, n in ((200, CELLS**2), (14, CELLS**2), (1025, VOTERS))]
    )
    settings = *(t.int() for t in (voters, draw(500, 2, CANDIDATES), draw(200, 2, 4), kernels)), detailed
    return *planes, torch.tensor([1, 0]), corners, 2 * corners - 9, templates, boundaries, *settings


blend_candidates.cuda(
    lazily("framemend.conceal.multi_hypothesis.blend_triton", "blend_candidates"), sample, last_flag
)
