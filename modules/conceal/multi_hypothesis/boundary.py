"""Matching a hole's outer boundary, the received pixels round it, against every position of a search window."""

import numpy as np
import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis.cells import PATCH
from framemend.ops import simd
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily

POSITIONS = 32
"""Positions tried along each axis, from -16 to 15."""

WINDOW = PATCH + POSITIONS
"""Side of a search window. Its last row and column are not used."""

REGIONS = (0b1111, 0b0011, 0b1100, 0b0101, 0b1010, 0b0001, 0b0010, 0b0100, 0b1000)
"""Sets of quadrants, with a bit for each in raster order: all, top, bottom, left, right, and each alone."""

_HALF = PATCH // 2
_BUDGET = 1 << 27
"""Elements in the largest intermediate tensor of the reference."""


@FastOp
def match_boundaries(templates: Tensor, weights: Tensor, windows: Tensor) -> Tensor:
    """Find where each of the nine :data:`REGIONS` of a template fits its window best.

    The cost of a position is ``sum(weights * |template - window|)`` over the region. So that a flat boundary
    stays at the centre, each pixel of ``|dy| + |dx|`` adds an eighth of the region's total weight. Ties go
    to the first position in raster order.

    Args:
        templates: uint8 ``(blocks, 24, 24)``.
        weights: uint8 ``(blocks, 24, 24)``, at most 16; zero where a pixel is unknown.
        windows: uint8 ``(blocks, 56, 56)``.

    Returns:
        int32 ``(blocks, 9, 7)``: the best position's raster index; the plain cost there; those above, left,
        below and right of it, at raster indices clamped to the window; and the region's total weight.
    """
    tiles = (tensor.split(_BUDGET // (PATCH * POSITIONS) ** 2) for tensor in (templates, weights, windows))
    return torch.cat([_match_tile(*tile) for tile in zip(*tiles, strict=True)])


def _match_tile(templates: Tensor, weights: Tensor, windows: Tensor) -> Tensor:
    shifted = windows[:, :-1, :-1].short().unfold(1, POSITIONS, 1).unfold(2, POSITIONS, 1)
    errors = (shifted - templates[..., None, None]).abs_().mul_(weights[..., None, None]).flatten(3)
    costs, mass = _by_region(errors), _by_region(weights[..., None])
    offsets = (torch.arange(POSITIONS, device=windows.device) - POSITIONS // 2).abs()
    best = (costs + (mass >> 3) * (offsets[:, None] + offsets).flatten()).argmin(2, keepdim=True)
    near = torch.cat([best + step for step in (0, -POSITIONS, -1, POSITIONS, 1)], 2).clamp(
        0, POSITIONS**2 - 1
    )
    return torch.cat([best.int(), costs.gather(2, near), mass], 2)


def _by_region(values: Tensor) -> Tensor:
    """Sum ``(blocks, 24, 24, n)`` to int32 ``(blocks, 9, n)``."""
    parts = values.unflatten(2, (2, _HALF)).unflatten(1, (2, _HALF)).sum((2, 4), dtype=torch.int32)
    whole = parts.sum((1, 2), dtype=torch.int32)[:, None]
    return torch.cat([whole, *(parts.sum(a, dtype=torch.int32) for a in (2, 1)), parts.flatten(1, 2)], 1)


@inlined
def _add_up(windows: np.ndarray, pixels: np.ndarray, count: int, costs: np.ndarray, first: int) -> None:
    """The costs of ``pixels``, which are rows of offset, value and weight. Each lane is one ``dx``."""
    for y in range(0, POSITIONS, 2):
        upper = lower = simd.splat(0, np.int32, POSITIONS)
        for group in range(0, count, 16):  # As many as 16 bits can hold.
            near = far = simd.splat(0, np.uint16, POSITIONS)
            for p in range(np.uint64(group), np.uint64(min(group + 16, count))):
                value, at = simd.splat(pixels[p, 1], np.uint8, POSITIONS), pixels[p, 0] + y * WINDOW
                a, b = simd.load(windows, at, POSITIONS), simd.load(windows, at + WINDOW, POSITIONS)
                near += simd.cast(simd.maximum(a, value) - simd.minimum(a, value), np.uint16) * pixels[p, 2]
                far += simd.cast(simd.maximum(b, value) - simd.minimum(b, value), np.uint16) * pixels[p, 2]
            upper += simd.cast(near, np.int32)
            lower += simd.cast(far, np.int32)
        simd.store(costs, first + y * POSITIONS, upper)
        simd.store(costs, first + (y + 1) * POSITIONS, lower)


@inlined
def _choose(costs: np.ndarray, bowl: np.ndarray, mass: int, columns: np.ndarray, out: np.ndarray) -> None:
    """Fill one row of the result. Each lane keeps the best of one column, with its row in the low five bits."""
    keys = simd.splat((1 << 31) - 1, np.int32, POSITIONS)
    for y in range(POSITIONS):
        row = simd.load(costs, y * POSITIONS, POSITIONS) + simd.load(bowl, y * POSITIONS, POSITIONS) * (
            mass >> 3
        )
        keys = simd.minimum(keys, row << 5 | y)
    simd.store(columns, 0, keys)
    x = 0
    for other in range(POSITIONS):
        x = other if columns[other] < columns[x] else x
    best = (columns[x] & 31) * POSITIONS + x
    out[0], out[6] = best, mass
    for i, step in enumerate((0, -POSITIONS, -1, POSITIONS, 1)):
        out[1 + i] = costs[min(max(best + step, 0), POSITIONS**2 - 1)]


@kernel
def _match(
    start: int, stop: int, templates: np.ndarray, weights: np.ndarray, windows: np.ndarray, out: np.ndarray
) -> None:
    area = POSITIONS**2
    pixels, masses = np.empty((_HALF * _HALF, 3), np.int64), np.empty(4, np.int64)
    quadrants, costs, bowl = np.empty(4 * area, np.int32), np.empty(area, np.int32), np.empty(area, np.int32)
    columns = np.empty(POSITIONS, np.int32)
    for i in range(area):
        bowl[i] = abs(i // POSITIONS - POSITIONS // 2) + abs(i % POSITIONS - POSITIONS // 2)
    for block in range(start, stop):
        for quadrant in range(4):
            count = masses[quadrant] = 0
            for i in range(quadrant // 2 * _HALF, (quadrant // 2 + 1) * _HALF):
                for j in range(quadrant % 2 * _HALF, (quadrant % 2 + 1) * _HALF):
                    if weights[block, i, j]:
                        pixels[count, 0] = (block * WINDOW + i) * WINDOW + j
                        pixels[count, 1], pixels[count, 2] = templates[block, i, j], weights[block, i, j]
                        masses[quadrant] += weights[block, i, j]
                        count += 1
            _add_up(windows, pixels, count, quadrants, quadrant * area)
        if not masses.any():  # Deep in a wide hole.
            out[block] = 0
            continue
        for region, members in enumerate(REGIONS):
            mass = 0
            costs[:] = 0
            for quadrant in range(4):
                if members >> quadrant & 1:
                    mass += masses[quadrant]
                    for at in range(0, area, 32):
                        part = simd.load(quadrants, quadrant * area + at, 32)
                        simd.store(costs, at, simd.load(costs, at, 32) + part)
            _choose(costs, bowl, mass, columns, out[block, region])


@match_boundaries.cpu
def _match_boundaries(templates: Tensor, weights: Tensor, windows: Tensor) -> Tensor:
    out = torch.empty(len(templates), len(REGIONS), 7, dtype=torch.int32)
    launch(_match, len(out), templates, weights, windows, out, grain=12)
    return out


def sample() -> tuple[Tensor, ...]:
    """Arguments for :func:`match_boundaries`, the same on each call: two random blocks, and one with no boundary."""
    draw, shapes = draws(), ((256, PATCH), (17, PATCH), (256, WINDOW))
    tensors = tuple(draw(top, 3, side, side).byte() for top, side in shapes)
    tensors[1][2] = 0
    return tensors


match_boundaries.cuda(
    lazily("framemend.conceal.multi_hypothesis.boundary_triton", "match_boundaries"), sample
)
