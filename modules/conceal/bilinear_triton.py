"""Bilinear concealment on CUDA. One program takes one block of one plane."""

import triton
import triton.language as tl
from torch import Tensor

LANES = tl.constexpr(32)
"""The blocks of a row or a column that are looked at together."""


@triton.jit
def _bridge(lost, blocks, step, here, line, stride, position, size: tl.constexpr):
    """Along one axis: the weighted interpolation between the nearest received pixels, and its weight.

    ``lost`` has the ``blocks`` of that axis ``step`` apart, and ``line`` its first pixels, which go on by ``stride``.
    """
    left, right = 0 * here - 1, 0 * here + blocks
    for start in range(0, blocks, LANES):
        others = start + tl.arange(0, LANES).to(tl.int64)
        arrived = tl.load(lost + others * step, others < blocks, 1) == 0
        left = tl.maximum(left, tl.max(tl.where(arrived & (others < here), others, -1)))
        right = tl.minimum(right, tl.min(tl.where(arrived & (others > here), others, blocks)))
    last, first = tl.maximum(left, 0) * size + size - 1, tl.minimum(right, blocks - 1) * size
    near = tl.load(line + tl.where(left >= 0, last, first) * stride).to(tl.int64)
    far = tl.load(line + tl.where(right < blocks, first, last) * stride).to(tl.int64)
    before = tl.where(left >= 0, here - left, right - here) - 1
    span = (before + tl.where(right < blocks, right - here, here - left)) * size + 1
    weight = tl.where((left >= 0) | (right < blocks), 2**32 // (span * span), 0)
    return (near * span + (far - near) * (before * size + position + 1)) * weight, weight * span


@triton.jit(do_not_specialize=["rows", "columns"])
def bilinear_kernel(plane, fallback, lost, out, rows, columns, size: tl.constexpr):
    block, y, x = tl.program_id(0).to(tl.int64), tl.arange(0, size)[:, None], tl.arange(0, size)[None, :]
    row, column, width = block // columns % rows, block % columns, columns * size
    start = block // (rows * columns) * rows * size * width
    lines = start + (row * size + y) * width
    at = lines + column * size + x
    pixels = tl.load(plane + at)
    if tl.load(lost + block):
        across, level = _bridge(lost + block - column, columns, 1, column, plane + lines, 1, x, size)
        top = plane + start + column * size + x
        down, upright = _bridge(lost + block - row * columns, rows, columns, row, top, width, y, size)
        weight = level + upright
        filled = (across + down + weight // 2) // tl.maximum(weight, 1)
        pixels = tl.where(weight > 0, filled.to(tl.uint8), tl.load(fallback + at))
    tl.store(out + at, pixels)


def interpolate(plane: Tensor, fallback: Tensor, lost: Tensor) -> Tensor:
    """See :mod:`framemend.conceal.bilinear`."""
    out, (_, rows, columns) = plane.new_empty(plane.shape), lost.shape
    bilinear_kernel[(lost.numel(),)](plane, fallback, lost, out, rows, columns, plane.shape[1] // rows)
    return out
