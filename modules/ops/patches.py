"""Cutting, comparing and mixing free-standing square patches, in exact integer arithmetic."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops import simd
from framemend.ops.blocks import enlarge
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily
from framemend.ops.fixed_point import lane_quotient
from framemend.ops.lanes import ROW_LANES, load_row, over_band, over_chroma_band, resize, store_row

PATCH = 24
"""Side of a luma patch: a macroblock and four pixels all round."""

CELLS = 6
"""Cells along the side of a patch."""

PHASES = 8
"""Positions from one pixel to the next."""

_AREA, _GRID, _BAND = PATCH * PATCH, CELLS * CELLS, 4 * PATCH


def _lanczos(phase: int) -> np.ndarray:
    """Six taps that add up to 64, for the pixels from two before a position to three after it."""
    distances = np.arange(-2, 4) - phase / PHASES
    taps = np.sinc(distances) * np.sinc(distances / 4)
    return np.diff(np.rint(64 * taps.cumsum() / taps.sum()), prepend=0)


_TAPS = np.array([_lanczos(phase) for phase in range(PHASES)], np.int16)


@functools.cache
def filter_taps(device: torch.device) -> Tensor:
    """The interpolation filter as int16 ``(phases, 6)``, uploaded once for each device."""
    return torch.from_numpy(_TAPS).to(device)


@FastOp
def cut_patches(plane: Tensor, picture: Tensor, corners: Tensor, size: int) -> Tensor:
    """Interpolate patches with a separable six-tap Lanczos filter. Beyond the plane, its border repeats.

    Args:
        plane: uint8 ``(batch, height, width)``.
        picture: int64 ``(blocks,)``, indices into the batch.
        corners: int64 ``(blocks, candidates, 2)``, each patch's first pixel as (y, x) in eighths of a pixel.
        size: The side of a patch, from 6 to 64.

    Returns:
        uint8 ``(blocks, candidates, size, size)``.
    """
    places = (corners >> 3).unsqueeze(3) + torch.arange(-2, size + 3, device=plane.device)
    rows, columns = (
        axis.clamp(0, side - 1) for axis, side in zip(places.unbind(2), plane.shape[1:], strict=True)
    )
    patches = plane[picture.view(-1, 1, 1, 1), rows.unsqueeze(3), columns.unsqueeze(2)]
    taps = filter_taps(plane.device)[corners & 7]
    for axis in 1, 0:
        terms = patches.unfold(2 + axis, 6, 1) * taps[:, :, None, None, axis]
        patches = (terms.sum(4, dtype=torch.int16).add_(32) >> 6).clamp_(0, 255)
    return patches.to(torch.uint8)


@inlined
def _taps(phase: int) -> Any:
    t = _TAPS[phase]
    return t[0], t[1], t[2], t[3], t[4], t[5]


@inlined
def _filter(source: np.ndarray, at: int, step: int, taps: Any) -> Any:
    """32 interpolated pixels, as int16."""
    if taps[2] == 64:
        return simd.cast(simd.load(source, at + 2 * step, 32), np.int16)
    total = simd.splat(32, np.int16, 32)
    for i in range(6):
        total += simd.cast(simd.load(source, at + i * step, 32), np.int16) * taps[i]
    return simd.minimum(simd.maximum(total >> 6, 0), 255)


@inlined
def first_copy(vectors: np.ndarray, block: int, k: int) -> int:
    """The first of a block's ``(blocks, candidates, 2)`` vectors that equals its ``k``-th."""
    for other in range(k):
        if (
            vectors[block, other, 0] == vectors[block, k, 0]
            and vectors[block, other, 1] == vectors[block, k, 1]
        ):
            return other
    return k


@inlined
def cut_patch(plane: Any, n: int, y: int, x: int, size: int, scratch: Any, out: Any, first: int) -> None:
    """Write the patch whose corner is ``(y, x)`` in ``plane[n]`` to the flat offset ``first`` of ``out``.

    Rows are filtered 32 pixels at a time; each store covers what the one before wrote past its row.
    ``scratch`` comes from :func:`cutting_scratch`.
    """
    (_, height, width), (bordered, across) = plane.shape, scratch
    top, left, span, taps = (y >> 3) - 2, (x >> 3) - 2, size + 5, _taps(x & 7)
    last = (n * height + min(max(top + span, 0), height - 1)) * width + left
    inside = 0 <= left <= width - span and last + span + 32 <= plane.size
    # The rows round the patch are needed only where the filter runs downwards too.
    for i in range(0 if y & 7 else 2, span if y & 7 else size + 2):
        at = (n * height + min(max(top + i, 0), height - 1)) * width
        if inside:
            for j in range(0, size, 32):
                simd.store(across, i * size + j, _filter(plane, at + left + j, 1, taps))
        else:
            row = plane[n, min(max(top + i, 0), height - 1)]
            for j in range(span):
                bordered[np.uint64(i * span + j)] = row[np.uint64(min(max(left + j, 0), width - 1))]
    if not inside:
        for i in range(span):
            for j in range(0, size, 32):
                simd.store(across, i * size + j, _filter(bordered, i * span + j, 1, taps))
    taps = _taps(y & 7)
    for at in range(0, size * size, 32):
        at = min(at, size * size - 32)
        simd.store(out, first + at, simd.cast(_filter(across, at, size, taps), np.uint8))


@kernel
def cutting_scratch(size: int) -> Any:
    """Room for :func:`cut_patch`: a patch with its repeated border, and one filtered across."""
    return np.zeros((size + 5) ** 2 + 64, np.uint8), np.empty((size + 5) * size + 32, np.int16)


@kernel
def _cut(
    start: int, stop: int, plane: np.ndarray, picture: np.ndarray, corners: np.ndarray, out: np.ndarray
) -> None:
    _, candidates, size, _ = out.shape
    area, scratch = size * size, cutting_scratch(size)
    for block in range(start, stop):
        for k in range(candidates):
            first, copy = (block * candidates + k) * area, first_copy(corners, block, k)
            if copy == k:
                cut_patch(
                    plane,
                    picture[block],
                    corners[block, k, 0],
                    corners[block, k, 1],
                    size,
                    scratch,
                    out,
                    first,
                )
                continue
            for at in range(0, area, 32):
                at = first + min(at, area - 32)
                simd.store(out, at, simd.load(out, at - (k - copy) * area, 32))


@cut_patches.cpu
def _cut_patches(plane: Tensor, picture: Tensor, corners: Tensor, size: int) -> Tensor:
    out = plane.new_empty(*corners.shape[:2], size, size)
    launch(_cut, len(out), plane, picture, corners, out, grain=1 + 2048 // corners.shape[1])
    return out


def cutting_sample() -> tuple[Any, ...]:
    """Arguments for :func:`cut_patches`, the same on each call, with patches that cross the border."""
    draw = draws()
    return draw(256, 2, 32, 48).byte(), torch.tensor([1, 0]), draw(240, 2, 2, 2) - 40, 12


cut_patches.cuda(lazily("framemend.ops.blend_triton", "cut_patches"), cutting_sample)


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
