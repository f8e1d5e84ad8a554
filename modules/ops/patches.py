"""Cutting, comparing and mixing free-standing square patches, in exact integer arithmetic."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops import simd
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp

PHASES = 8
"""Positions between two pixels."""

CELLS = 8
"""Cells along the side of a patch."""


def _lanczos(phase: int) -> list[int]:
    """Six taps that add up to 64, for the pixels from two before a position to three after it."""
    distances = np.arange(-2, 4) - phase / PHASES
    taps = np.sinc(distances) * np.sinc(distances / 4)
    return np.diff(np.rint(64 * taps.cumsum() / taps.sum()), prepend=0).astype(int).tolist()


_TAPS = np.array([_lanczos(phase) for phase in range(PHASES)], np.int16)


@FastOp
def cut_patches(plane: Tensor, picture: Tensor, corners: Tensor, size: int) -> Tensor:
    """Interpolate patches with a separable six-tap Lanczos filter. Beyond the plane, its border repeats.

    Args:
        plane: uint8 ``(batch, height, width)``.
        picture: int64 ``(blocks,)``, indices into the batch.
        corners: int64 ``(blocks, candidates, 2)``, each patch's first pixel as (y, x) in eighths of a pixel.
        size: The side of a patch, a multiple of 16.

    Returns:
        uint8 ``(blocks, candidates, size, size)``.
    """
    steps = torch.arange(-2, size + 3, device=plane.device)
    rows, columns = (((corners[..., a, None] >> 3) + steps).clamp(0, plane.shape[1 + a] - 1) for a in (0, 1))
    patches = plane[picture[:, None, None, None], rows[..., None], columns[..., None, :]].short()
    taps = torch.tensor(_TAPS.tolist(), dtype=torch.int16).to(plane.device, non_blocking=True)[corners & 7]
    for axis in 1, 0:
        terms = (patches.narrow(2 + axis, i, size) * taps[..., axis, i, None, None] for i in range(6))
        patches = (sum(terms, patches.new_full((), 32)) >> 6).clamp(0, 255)
    return patches.to(torch.uint8)


@inlined
def _filter(source: np.ndarray, at: int, step: int, phase: int) -> Any:
    """Sixteen interpolated pixels."""
    if phase == 0:
        return simd.load(source, at + 2 * step, 16)
    total = simd.splat(32, np.int16, 16)
    for i in range(6):
        total += simd.cast(simd.load(source, at + i * step, 16), np.int16) * _TAPS[phase, i]
    return simd.cast(simd.minimum(simd.maximum(total >> 6, 0), 255), np.uint8)


@kernel
def _cut(
    start: int, stop: int, plane: np.ndarray, picture: np.ndarray, corners: np.ndarray, out: np.ndarray
) -> None:
    _, height, width = plane.shape
    _, candidates, size, _ = out.shape
    span = size + 5
    bordered, across = np.empty((span, span), np.uint8), np.empty((span, size), np.uint8)
    for block in range(start, stop):
        for k in range(candidates):
            y, x = corners[block, k, 0], corners[block, k, 1]
            top, left = (y >> 3) - 2, (x >> 3) - 2
            inside = 0 <= left <= width - span
            for i in range(span):
                row = min(max(top + i, 0), height - 1)
                if inside:
                    at = (picture[block] * height + row) * width + left
                    for j in range(0, size, 16):
                        simd.store(across, i * size + j, _filter(plane, at + j, 1, x & 7))
                else:
                    for j in range(span):
                        bordered[i, j] = plane[picture[block], row, min(max(left + j, 0), width - 1)]
                    for j in range(0, size, 16):
                        simd.store(across, i * size + j, _filter(bordered, i * span + j, 1, x & 7))
            first = (block * candidates + k) * size * size
            for at in range(0, size * size, 16):
                simd.store(out, first + at, _filter(across, at, size, y & 7))


@cut_patches.cpu
def _cut_patches(plane: Tensor, picture: Tensor, corners: Tensor, size: int) -> Tensor:
    out = plane.new_empty(*corners.shape[:2], size, size)
    launch(_cut, len(out), plane, picture, corners, out, grain=1 + 512 // corners.shape[1])
    return out


@FastOp
def cell_errors(patches: Tensor, others: Tensor, weights: Tensor) -> Tensor:
    """Weighted sums of absolute differences over cells of 4x4 pixels.

    Args:
        patches: uint8 ``(blocks, candidates, 32, 32)``.
        others: As ``patches``, or with one candidate that serves all.
        weights: uint8 ``(blocks, 32, 32)``, at most 16.

    Returns:
        int32 ``(blocks, candidates, 8, 8)``.
    """
    errors = (patches.short() - others).abs() * weights[:, None]
    return errors.unflatten(3, (CELLS, 4)).unflatten(2, (CELLS, 4)).sum((3, 5), dtype=torch.int32)


@kernel
def _errors(
    start: int, stop: int, patches: np.ndarray, others: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    candidates, shared = patches.shape[1], others.shape[1] == 1
    for patch in range(start * candidates, stop * candidates):
        block = patch // candidates
        other = block if shared else patch
        for band in range(CELLS):
            total = simd.splat(0, np.uint16, 32)
            for at in range(band * 128, band * 128 + 128, 32):
                a, b = simd.load(patches, patch * 1024 + at, 32), simd.load(others, other * 1024 + at, 32)
                error = simd.cast(simd.maximum(a, b) - simd.minimum(a, b), np.uint16)
                total += error * simd.cast(simd.load(weights, block * 1024 + at, 32), np.uint16)
            simd.store(
                out,
                (patch * CELLS + band) * CELLS,
                simd.cast(simd.add_pairs(simd.add_pairs(total)), np.int32),
            )


@cell_errors.cpu
def _cell_errors(patches: Tensor, others: Tensor, weights: Tensor) -> Tensor:
    out = torch.empty(*patches.shape[:2], CELLS, CELLS, dtype=torch.int32)
    launch(_errors, len(out), patches, others, weights, out, grain=128)
    return out


@FastOp
def mix_patches(patches: Tensor, weights: Tensor) -> Tensor:
    """The sum over candidates, with one weight for each cell.

    Args:
        patches: uint8 ``(blocks, candidates, size, size)``, where ``size`` is 16 or 32.
        weights: int32 ``(blocks, candidates, 8, 8)``.

    Returns:
        int32 ``(blocks, size, size)``.
    """
    cells = patches.unflatten(3, (CELLS, -1)).unflatten(2, (CELLS, -1))
    total = (cells * weights[:, :, :, None, :, None]).sum(1, dtype=torch.int32)
    return total.flatten(3, 4).flatten(1, 2)


@kernel
def _mix(start: int, stop: int, patches: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    _, candidates, size, _ = patches.shape
    cell = size // CELLS
    spread = np.empty((candidates, size + 2), np.int32)
    for block in range(start, stop):
        for band in range(CELLS):
            for k in range(candidates):
                for j in range(CELLS):  # With cells of two pixels, each store covers the excess of the last.
                    simd.store(
                        spread, k * (size + 2) + j * cell, simd.splat(weights[block, k, band, j], np.int32, 4)
                    )
            for row in range(band * cell, (band + 1) * cell):
                for j in range(0, size, 16):
                    total = simd.splat(0, np.int32, 16)
                    for k in range(candidates):
                        pixels = simd.load(patches, ((block * candidates + k) * size + row) * size + j, 16)
                        total += simd.cast(pixels, np.int32) * simd.load(spread, k * (size + 2) + j, 16)
                    simd.store(out, (block * size + row) * size + j, total)


@mix_patches.cpu
def _mix_patches(patches: Tensor, weights: Tensor) -> Tensor:
    out = torch.empty(len(patches), *patches.shape[2:], dtype=torch.int32)
    launch(_mix, len(out), patches, weights, out, grain=64)
    return out
