"""The Triton kernel of :mod:`framemend.codec.block.refinement`. Each program handles one macroblock."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from framemend.codec.block.refinement import rounds
from framemend.ops.motion_cpu import luma_taps
from framemend.ops.motion_triton import predict_luma


@triton.jit
def _vector(vectors, first, row, column, rows, columns):
    """Zero outside the picture."""
    inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    at = vectors + 2 * (first + row * columns + column)
    return tl.load(at, mask=inside, other=0).to(tl.int32), tl.load(at + 1, mask=inside, other=0).to(tl.int32)


@triton.jit
def _bits(difference, shift):
    """The length of a signed Exp-Golomb code, from the exponent of a float."""
    value = difference >> shift
    code = (tl.maximum(2 * value - 1, -2 * value) + 1).to(tl.float32)
    return 2 * ((code.to(tl.int32, bitcast=True) >> 23) - 127) + 1


@triton.jit(do_not_specialize=["rows", "columns", "step", "turn", "shift", "weight", "enough"])
def refine_kernel(
    current, reference, vectors, previous, taps, out, sads, rows, columns, step, turn, shift, weight, enough
):
    block = tl.program_id(0)
    first, row, column = block - block % (rows * columns), block // columns % rows, block % columns
    span, plane = tl.arange(0, 16), reference + first.to(tl.int64) * 256
    source = tl.load(current + (row * 16 + span)[:, None] * columns * 16 + column * 16 + span[None, :]).to(
        tl.int32
    )
    own_y, own_x = _vector(vectors, first, row, column, rows, columns)
    left_y, left_x = _vector(vectors, first, row, column - 1, rows, columns)
    right_y, right_x = _vector(vectors, first, row, column + 1, rows, columns)
    last_y, last_x = _vector(previous, first, row, column, rows, columns)
    least, best_y, best_x, best_sad = own_y * 0 + (1 << 30), own_y, own_x, own_y * 0
    count = tl.where(step > 0, 9, tl.where(column % 2 == turn, 7, 1))
    for k in range(9):
        if k < count:
            down = tl.where(k == 3, -1, tl.where(k == 4, 1, 0))
            across = tl.where(k == 1, -1, tl.where(k == 2, 1, 0))
            dy, dx = _vector(vectors, first, row + down, column + across, rows, columns)
            dy = tl.where(k < 5, dy, tl.where(k == 5, last_y, 0))
            dx = tl.where(k < 5, dx, tl.where(k == 5, last_x, 0))
            dy = tl.where(step > 0, own_y - step * ((k // 3 + 1) % 3 - 1), dy)
            dx = tl.where(step > 0, own_x - step * ((k + 1) % 3 - 1), dx)
            bits = _bits(dy - left_y, shift) + _bits(dx - left_x, shift)
            bits += tl.where(step > 0, 0, _bits(right_y - dy, shift) + _bits(right_x - dx, shift))
            predicted = predict_luma(plane, taps, row * 64 + dy, column * 64 + dx, rows * 16, columns * 16)
            sad = tl.sum(tl.abs(predicted - source))
            better = sad + weight * bits < least
            least, best_sad = tl.where(better, sad + weight * bits, least), tl.where(better, sad, best_sad)
            best_y, best_x = tl.where(better, dy, best_y), tl.where(better, dx, best_x)
            count = tl.where((k == 0) & (sad < enough * step), 1, count)
    tl.store(out + 2 * block, best_y.to(tl.int16))
    tl.store(out + 2 * block + 1, best_x.to(tl.int16))
    tl.store(sads + block, best_sad)


def refine(
    current: Tensor,
    reference: Tensor,
    vectors: Tensor,
    previous: Tensor,
    steps: list[int],
    weight: int,
    enough: int,
) -> tuple[Tensor, Tensor]:
    sads, taps = vectors.new_empty(vectors.shape[:3], dtype=torch.int32), luma_taps(vectors.device)
    for step, turn in rounds(steps):
        out = torch.empty_like(vectors)
        settings = *sads.shape[1:], step, turn, steps[-1] - 1, weight, enough
        refine_kernel[(sads.numel(),)](current, reference, vectors, previous, taps, out, sads, *settings)
        vectors = out
    return vectors, sads
