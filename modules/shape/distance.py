"""The exact Euclidean distance transform, for listed macroblocks only."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from framemend.ops import simd
from framemend.ops.blocks import keep_blocks
from framemend.ops.cpu import kernel, launch
from framemend.ops.dispatch import FastOp, tiles
from framemend.shape.patches import contour, grow, opaque_counts, patches, put
from framemend.types import MACROBLOCK

_FARTHEST = 2**14


@FastOp
def nearest_source(sources: Tensor, labels: Tensor, blocks: Tensor, reach: int) -> Tensor:
    """Twice the squared distance to the nearest source, plus its label; at most ``2 * reach ** 2``.

    Args:
        sources: bool ``(batch, height, width)``.
        labels: bool, as large. Of two sources equally near, the one labelled False wins.
        blocks: The macroblocks to compute, sorted by plane.
        reach: How far to look, in pixels.

    Returns:
        int32 ``(blocks, 16, 16)``.
    """
    cap = 2 * reach**2
    y = torch.arange(sources.shape[1], dtype=torch.int32, device=sources.device)[:, None]

    def from_above(source: Tensor, label: Tensor) -> Tensor:
        latest = torch.where(source, 2 * y + label, -2 * reach).cummax(1).values
        return (2 * (y - (latest >> 1)).clamp(max=reach) ** 2 + (latest & 1)).clamp(max=cap)

    column = from_above(sources, labels).minimum(from_above(sources.flip(1), labels.flip(1)).flip(1))
    span = min(reach, sources.shape[2])
    padded = functional.pad(column, (span, span), value=cap)
    strips = padded.unfold(1, MACROBLOCK, MACROBLOCK).unfold(2, MACROBLOCK + 2 * span, MACROBLOCK)
    across = 2 * torch.arange(-span, span + 1, dtype=torch.int32, device=sources.device) ** 2
    parts = tiles(len(blocks), across.nbytes * MACROBLOCK**2)
    return torch.cat(
        [(strips[blocks[part].unbind(1)].unfold(2, len(across), 1) + across).amin(3) for part in parts]
    )


@kernel
def _scan_columns(sources: np.ndarray, labels: np.ndarray, reach: int, span: int, column: np.ndarray) -> None:
    height, width = sources.shape
    for upwards in range(2):
        for x in range(0, width, 16):
            # Twice the distance to the latest source, plus its label.
            state = simd.splat(2 * reach, np.int32, 16)
            for step in range(height):
                y = height - 1 - step if upwards else step
                miss = simd.cast(simd.load(sources, y * width + x, 16), np.int32) - 1
                label = simd.cast(simd.load(labels, y * width + x, 16), np.int32)
                state = (simd.minimum(state + 2, 2 * reach) & miss) | (label & (miss + 1))
                key = (state >> 1) * (state >> 1) * 2 + (state & 1)
                at = y * column.shape[1] + span + x
                simd.store(column, at, simd.minimum(key, simd.load(column, at, 16)) if upwards else key)


@kernel
def _nearest_kernel(
    start: int,
    stop: int,
    sources: np.ndarray,
    labels: np.ndarray,
    blocks: np.ndarray,
    reach: int,
    out: np.ndarray,
) -> None:
    height, width = sources.shape[1:]
    span = min(reach, width)
    column = np.empty((height, width + 2 * span), np.int32)
    for y in range(height):
        for x in range(span):
            column[y, x] = column[y, span + width + x] = 2 * reach * reach
    for n in range(start, stop):
        if n == start or blocks[n, 0] != blocks[n - 1, 0]:
            _scan_columns(sources[blocks[n, 0]], labels[blocks[n, 0]], reach, span, column)
        for row in range(16):
            at = (16 * blocks[n, 1] + row) * column.shape[1] + span + 16 * blocks[n, 2]
            best = simd.load(column, at, 16)
            for dx in range(1, span + 1):
                both = simd.minimum(simd.load(column, at - dx, 16), simd.load(column, at + dx, 16))
                best = simd.minimum(best, both + 2 * dx * dx)
                if simd.total(simd.minimum(simd.maximum(best - 2 * dx * dx, 0), 1)) == 0:
                    break
            simd.store(out, 256 * n + 16 * row, best)


@nearest_source.cpu
def _nearest_source_cpu(sources: Tensor, labels: Tensor, blocks: Tensor, reach: int) -> Tensor:
    out = torch.empty(len(blocks), MACROBLOCK, MACROBLOCK, dtype=torch.int32)
    planes = sources.view(torch.uint8), labels.view(torch.uint8)
    launch(_nearest_kernel, len(blocks), *planes, blocks, reach, out, grain=64)
    return out


def fill_nearest(alpha: Tensor, lost: Tensor, wanted: Tensor) -> Tensor:
    """Copy ``alpha``, giving each pixel of the ``wanted`` macroblocks the value of the nearest received one."""
    blocks = wanted.nonzero()
    if not len(blocks):
        return alpha.clone()
    received = keep_blocks(torch.ones_like(alpha, dtype=torch.uint8), ~lost).view(torch.bool)
    return put(alpha.clone(), blocks, nearest_source(received, alpha, blocks, _FARTHEST) % 2 == 1)


def signed_distance(alpha: Tensor, wanted: Tensor) -> Tensor:
    """Pixels to the contour, positive inside, float32 ``(batch, height, width)``.

    The size is cut off at 16.5, which also stands in the macroblocks that are not ``wanted``.
    """
    edge = contour(alpha)
    blocks = (wanted & grow(opaque_counts(edge) > 0)).nonzero()
    size = (nearest_source(edge, edge, blocks, MACROBLOCK) >> 1).float().sqrt() + 0.5
    field = alpha.float().mul_(2 * MACROBLOCK + 1).sub_(MACROBLOCK + 0.5)
    return put(field, blocks, torch.where(patches(alpha, blocks), size, -size))
