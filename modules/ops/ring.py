"""Matching the received ring round a hole against every position of a search window."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from framemend.ops import simd
from framemend.ops.cpu import kernel, launch
from framemend.ops.dispatch import FastOp

TEMPLATE = 32
"""Side of a template: a macroblock and eight pixels all round."""

POSITIONS = 32
"""Positions tried along each axis."""

WINDOW = TEMPLATE + POSITIONS
"""Side of a search window. Its last row and column are not used."""

_BUDGET = 1 << 26
"""Elements in the largest intermediate tensor of the reference."""


@FastOp
def ring_costs(templates: Tensor, weights: Tensor, windows: Tensor) -> Tensor:
    """``sum(weights * |template - window[y : y + 32, x : x + 32]|)`` over each quadrant of the template.

    Args:
        templates: uint8 ``(blocks, 32, 32)``.
        weights: uint8 ``(blocks, 32, 32)``, at most 16; zero where a pixel is unknown.
        windows: uint8 ``(blocks, 64, 64)``.

    Returns:
        int32 ``(blocks, 4, 32, 32)``, indexed by quadrant in raster order, then ``y`` and ``x``.
    """
    tile = _BUDGET // (TEMPLATE * POSITIONS) ** 2
    parts = []
    for template, weight, window in zip(*(t.split(tile) for t in (templates, weights, windows)), strict=True):
        shifted = window[:, :-1, :-1].short().unfold(1, POSITIONS, 1).unfold(2, POSITIONS, 1)
        errors = (shifted - template[..., None, None]).abs_().mul_(weight[..., None, None])
        quadrants = errors.unflatten(2, (2, -1)).unflatten(1, (2, -1))
        parts.append(quadrants.sum((2, 4), dtype=torch.int32).flatten(1, 2))
    return torch.cat(parts)


@kernel
def _match(
    start: int, stop: int, templates: np.ndarray, weights: np.ndarray, windows: np.ndarray, out: np.ndarray
) -> None:
    """Each lane is one ``x``. Only pixels with a weight are visited, 16 at a time, which 16 bits can hold."""
    offsets, values, factors = np.empty(256, np.int64), np.empty(256, np.uint8), np.empty(256, np.uint16)
    for block in range(start, stop):
        for quadrant in range(4):
            count = 0
            for i in range(quadrant // 2 * 16, quadrant // 2 * 16 + 16):
                for j in range(quadrant % 2 * 16, quadrant % 2 * 16 + 16):
                    offsets[count] = (block * WINDOW + i) * WINDOW + j
                    values[count], factors[count] = templates[block, i, j], weights[block, i, j]
                    count += weights[block, i, j] > 0
            for y in range(0, POSITIONS, 2):
                upper = lower = simd.splat(0, np.int32, POSITIONS)
                for first in range(0, count, 16):
                    near = far = simd.splat(0, np.uint16, POSITIONS)
                    for p in range(np.uint64(first), np.uint64(min(first + 16, count))):
                        value, at = simd.splat(values[p], np.uint8, POSITIONS), offsets[p] + y * WINDOW
                        a, b = simd.load(windows, at, POSITIONS), simd.load(windows, at + WINDOW, POSITIONS)
                        near += (
                            simd.cast(simd.maximum(a, value) - simd.minimum(a, value), np.uint16) * factors[p]
                        )
                        far += (
                            simd.cast(simd.maximum(b, value) - simd.minimum(b, value), np.uint16) * factors[p]
                        )
                    upper += simd.cast(near, np.int32)
                    lower += simd.cast(far, np.int32)
                at = ((block * 4 + quadrant) * POSITIONS + y) * POSITIONS
                simd.store(out, at, upper)
                simd.store(out, at + POSITIONS, lower)


@ring_costs.cpu
def _ring_costs(templates: Tensor, weights: Tensor, windows: Tensor) -> Tensor:
    out = torch.empty(len(templates), 4, POSITIONS, POSITIONS, dtype=torch.int32)
    launch(_match, len(out), templates, weights, windows, out, grain=16)
    return out


def _load_triton() -> Callable[[Tensor, Tensor, Tensor], Tensor]:
    from framemend.ops import ring_triton

    return ring_triton.ring_costs


def sample(blocks: int = 3) -> tuple[Tensor, ...]:
    """Random arguments for :func:`ring_costs`, the same on each call."""
    generator = torch.Generator().manual_seed(0)
    shapes = (256, TEMPLATE), (17, TEMPLATE), (256, WINDOW)
    return tuple(torch.randint(n, (blocks, s, s), generator=generator, dtype=torch.uint8) for n, s in shapes)


ring_costs.cuda(_load_triton, sample)
