"""Cutting free-standing square patches at eighths of a pixel, in exact integer arithmetic."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops import simd
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily

PHASES = 8
"""Positions from one pixel to the next."""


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
                y, x = corners[block, k, 0], corners[block, k, 1]
                cut_patch(plane, picture[block], y, x, size, scratch, out, first)
                continue
            for at in range(0, area, 32):
                at = first + min(at, area - 32)
                simd.store(out, at, simd.load(out, at - (k - copy) * area, 32))


@cut_patches.cpu
def _cut_patches(plane: Tensor, picture: Tensor, corners: Tensor, size: int) -> Tensor:
    out = plane.new_empty(*corners.shape[:2], size, size)
    launch(_cut, len(out), plane, picture, corners, out, grain=1 + 2048 // corners.shape[1])
    return out


def cutting_sample(tile: int = 16) -> tuple[Any, ...]:
    """Arguments for :func:`cut_patches`, the same on each call, with patches of a ``tile`` that cross the border."""
    draw = draws()
    return draw(256, 2, 32, 48).byte(), torch.tensor([1, 0]), draw(240, 2, 2, 2) - 40, 3 * tile // 4


cut_patches.cuda(
    lazily("framemend.ops.patches_triton", "cut_patches"),
    cutting_sample,
    lambda plane, picture, corners, size: (1 << (size - 1).bit_length(),),
)
