"""Triton kernels of :mod:`framemend.ops.motion`. Each program handles one macroblock of one picture."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from framemend.ops.motion_cpu import luma_taps
from framemend.types import GREY


@triton.jit
def _pixels(plane, ys, xs, height, width):
    """Beyond its edges the plane repeats its border."""
    ys, xs = tl.minimum(tl.maximum(ys, 0), height - 1), tl.minimum(tl.maximum(xs, 0), width - 1)
    return tl.load(plane + ys[:, None] * width + xs[None, :]).to(tl.int32)


@triton.jit
def predict_luma(plane, taps, y, x, height, width):
    """The 16x16 pixels at the quarter-pixel place ``(y, x)``."""
    span, sums = tl.arange(0, 16), tl.zeros((16, 16), tl.int32)
    for i in tl.static_range(4):
        across = tl.zeros((16, 16), tl.int32)
        for j in tl.static_range(4):
            pixels = _pixels(plane, (y >> 2) + span + i - 1, (x >> 2) + span + j - 1, height, width)
            across += pixels * tl.load(taps + (x & 3) * 4 + j).to(tl.int32)
        sums += ((across + 32) >> 6) * tl.load(taps + (y & 3) * 4 + i).to(tl.int32)
    return tl.minimum(tl.maximum((sums + 32) >> 6, 0), 255)


@triton.jit
def _predict_chroma(plane, y, x, height, width):
    ys, xs, down, across = (y >> 3) + tl.arange(0, 8), (x >> 3) + tl.arange(0, 8), y & 7, x & 7
    above = (
        _pixels(plane, ys, xs, height, width) * (8 - across)
        + _pixels(plane, ys, xs + 1, height, width) * across
    )
    below = _pixels(plane, ys + 1, xs, height, width) * (8 - across)
    below += _pixels(plane, ys + 1, xs + 1, height, width) * across
    return (above * (8 - down) + below * down + 32) >> 6


@triton.jit(do_not_specialize=["rows", "columns", "vector_count"])
def compensate_kernel(vectors, where, taps, y, u, v, out_y, out_u, out_v, rows, columns, vector_count):
    block = tl.program_id(0)
    if tl.load(where + block):
        row, column = block // columns % rows, block % columns
        start = (block // (rows * columns)).to(tl.int64) * rows * columns * 64
        down = row * 64 + tl.load(vectors + 2 * (block % vector_count)).to(tl.int32)
        across = column * 64 + tl.load(vectors + 2 * (block % vector_count) + 1).to(tl.int32)
        luma = predict_luma(y + 4 * start, taps, down, across, rows * 16, columns * 16)
        places = (
            (row * 16 + tl.arange(0, 16))[:, None] * columns * 16 + column * 16 + tl.arange(0, 16)[None, :]
        )
        tl.store(out_y + 4 * start + places, luma.to(tl.uint8))
        small = (
            start + (row * 8 + tl.arange(0, 8))[:, None] * columns * 8 + column * 8 + tl.arange(0, 8)[None, :]
        )
        tl.store(out_u + small, _predict_chroma(u + start, down, across, rows * 8, columns * 8).to(tl.uint8))
        tl.store(out_v + small, _predict_chroma(v + start, down, across, rows * 8, columns * 8).to(tl.uint8))


@triton.jit(do_not_specialize=["rows", "columns", "pictures"])
def costs_kernel(current, reference, candidates, where, taps, out, rows, columns, pictures):
    block, k = tl.program_id(0), tl.program_id(1)
    if tl.load(where + block):
        n, row, column = (block // (rows * columns)).to(tl.int64), block // columns % rows, block % columns
        height, width, at = rows * 16, columns * 16, block * tl.num_programs(1) + k
        down = row * 64 + tl.load(candidates + 2 * at).to(tl.int32)
        across = column * 64 + tl.load(candidates + 2 * at + 1).to(tl.int32)
        span = tl.arange(0, 16)
        source = _pixels(
            current + n % pictures * height * width, row * 16 + span, column * 16 + span, height, width
        )
        predicted = predict_luma(reference + n * height * width, taps, down, across, height, width)
        tl.store(out + at, tl.sum(tl.abs(predicted - source)))


def compensate(vectors: Tensor, reference: list[Tensor], base: list[Tensor], where: Tensor) -> list[Tensor]:
    out = [p.clone() for p in base] or [torch.full_like(p, GREY) for p in reference]
    inputs = vectors, where, luma_taps(where.device), *reference
    compensate_kernel[(where.numel(),)](*inputs, *out, *where.shape[1:], vectors.numel() // 2)
    return out


def candidate_costs(current: Tensor, reference: Tensor, candidates: Tensor, where: Tensor) -> Tensor:
    out = candidates.new_zeros(candidates.shape[:4], dtype=torch.int32)
    costs_kernel[where.numel(), out.shape[3]](
        current, reference, candidates, where, luma_taps(out.device), out, *where.shape[1:], len(current)
    )
    return out
