"""Comparing and mixing the patches of a hole cell by cell, in exact integer arithmetic. A cell has 4x4 pixels."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis.fixed_point import lane_quotient
from framemend.conceal.multi_hypothesis.lanes import (
    ROW_LANES,
    load_row,
    over_band,
    over_chroma_band,
    resize,
    store_row,
)
from framemend.ops import simd
from framemend.ops.blocks import enlarge
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp

PATCH = 24
"""Side of a luma patch: a macroblock and four pixels all round."""

CELLS = 6
"""Cells along the side of a patch."""

_AREA, _GRID, _BAND = PATCH * PATCH, CELLS * CELLS, 4 * PATCH


@FastOp
def cell_errors(patches: Tensor, others: Tensor, weights: Tensor) -> Tensor:
    """Weighted sums of absolute differences over cells of 4x4 pixels.

    Args:
        patches: uint8 ``(blocks, candidates, 24, 24)``.
        others: As ``patches``, or with one candidate that serves all.
        weights: uint8 ``(blocks, 24, 24)``, at most 16.

    Returns:
        int32 ``(blocks, candidates, 6, 6)``.
    """
    errors = (patches.short() - others).abs() * weights[:, None]
    return errors.unflatten(3, (CELLS, 4)).unflatten(2, (CELLS, 4)).sum((3, 5), dtype=torch.int32)


@inlined
def sum_cell_errors(
    left: Any, at: int, right: Any, other: int, weights: Any, first: int, out: Any, to: int
) -> None:
    """One patch of :func:`cell_errors`, at flat offsets. Where ``first`` is -1 every weight is one."""
    for band in range(CELLS):
        sums = simd.splat(0, np.uint16, ROW_LANES)
        for row in range(4):
            here = (4 * band + row) * PATCH
            a, b = load_row(left, at + here), load_row(right, other + here)
            errors = simd.cast(simd.maximum(a, b) - simd.minimum(a, b), np.uint16)
            sums += errors if first < 0 else errors * simd.cast(load_row(weights, first + here), np.uint16)
        simd.store(
            out, to + band * CELLS, resize(simd.cast(simd.add_pairs(simd.add_pairs(sums)), np.int32), CELLS)
        )


@kernel
def _errors(start: int, stop: int, patches: Any, others: Any, weights: Any, out: Any) -> None:
    candidates = patches.shape[1]
    for block in range(start, stop):
        for patch in range(block * candidates, (block + 1) * candidates):
            other = block if others.shape[1] == 1 else patch
            sum_cell_errors(
                patches, patch * _AREA, others, other * _AREA, weights, block * _AREA, out, patch * _GRID
            )


@cell_errors.cpu
def _cell_errors(patches: Tensor, others: Tensor, weights: Tensor) -> Tensor:
    out = torch.empty(*patches.shape[:2], CELLS, CELLS, dtype=torch.int32)
    launch(_errors, len(out), patches, others, weights, out, grain=1 + 2048 // patches.shape[1])
    return out


@FastOp
def mix_patches(patches: Tensor, weights: Tensor) -> Tensor:
    """The weighted mean over candidates, with one weight for each cell, in sixteenths and rounded down.

    Args:
        patches: uint8 ``(blocks, candidates, size, size)``, where ``size`` is 12 or 24.
        weights: int32 ``(blocks, candidates, 6, 6)``. A cell's weights add up to between 1 and ``2**19``.

    Returns:
        int32 ``(blocks, size, size)``.
    """
    cells = patches.unflatten(3, (CELLS, -1)).unflatten(2, (CELLS, -1))
    total = (cells * weights[:, :, :, None, :, None]).sum(1, dtype=torch.int32).flatten(3, 4).flatten(1, 2)
    return 16 * total // enlarge(weights.sum(1, dtype=torch.int32), patches.shape[3] // CELLS)


@inlined
def mix_patch(patches: Any, first: int, weights: Any, own: int, count: int, out: Any, at: int) -> None:
    """One luma block of :func:`mix_patches`, at flat offsets, one band of cells at a time."""
    for band in range(CELLS):
        sums, mass = simd.splat(0, np.int32, 128), simd.splat(0, np.int32, 8)
        for k in range(count):
            cells = resize(simd.load(weights, own + k * _GRID + band * CELLS, CELLS), 8)
            if simd.total(cells):
                pixels = resize(simd.load(patches, first + k * _AREA + band * _BAND, _BAND), 128)
                sums, mass = sums + simd.cast(pixels, np.int32) * over_band(cells), mass + cells
        simd.store(out, at + band * _BAND, resize(lane_quotient(sums << 4, over_band(mass)), _BAND))


@kernel
def _mix(start: int, stop: int, patches: Any, weights: Any, out: Any) -> None:
    _, candidates, size, _ = patches.shape
    for block in range(start, stop):
        first = block * candidates
        if size == PATCH:
            mix_patch(patches, first * _AREA, weights, first * _GRID, candidates, out, block * _AREA)
            continue
        for band in range(CELLS):  # Two rows of chroma.
            sums = mass = simd.splat(0, np.int32, ROW_LANES)
            for patch in range(first, first + candidates):
                factors = over_chroma_band(simd.load(weights, patch * _GRID + band * CELLS, CELLS))
                sums += simd.cast(load_row(patches, (patch * CELLS + band) * PATCH), np.int32) * factors
                mass += factors
            store_row(out, (block * CELLS + band) * PATCH, lane_quotient(sums << 4, mass))


@mix_patches.cpu
def _mix_patches(patches: Tensor, weights: Tensor) -> Tensor:
    out = torch.empty(len(patches), *patches.shape[2:], dtype=torch.int32)
    launch(_mix, len(out), patches, weights, out, grain=1 + 2048 // patches.shape[1])
    return out
