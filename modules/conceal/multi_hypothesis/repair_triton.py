"""The kernels of :mod:`framemend.conceal.multi_hypothesis.repair` on CUDA. One program takes one 8x8 block."""

import triton
import triton.language as tl
from torch import Tensor

from framemend.ops.patches import filter_taps
from framemend.ops.patches_triton import clamp, cut_tile


@triton.jit
def _is_near(holes, row, column, rows, columns):
    step = 2 * tl.arange(0, 2) - 1
    down, across = clamp(row + step, 0, rows - 1) >> 1, clamp(column + step, 0, columns - 1) >> 1
    return tl.sum(tl.load(holes + down[:, None] * (columns >> 1) + across[None, :]).to(tl.int32)) > 0


@triton.jit
def _block(vectors, rows, columns, side: tl.constexpr):
    """Of this program's block in a plane: where its picture starts, its corner in the reference, and its samples."""
    block, span = tl.program_id(0).to(tl.int64), tl.arange(0, side)
    row = block // columns % rows
    column = block % columns
    start = block // (rows * columns) * rows * columns * side * side
    y = (64 * row + 2 * tl.load(vectors + 2 * block).to(tl.int64)) * side >> 3
    x = (64 * column + 2 * tl.load(vectors + 2 * block + 1).to(tl.int64)) * side >> 3
    return start, y, x, start + (row * side + span[:, None]) * columns * side + column * side + span[None, :]


@triton.jit(do_not_specialize=["rows", "columns"])
def heirs_kernel(holes, vectors, inter, decoded, old, older, taps, usable, heirs, rows, columns):
    block = tl.program_id(0).to(tl.int64)
    start, y, x, samples = _block(vectors, rows, columns, 8)
    holes += start // 256
    fed = _is_near(holes, block // columns % rows, block % columns, rows, columns)
    fed |= _is_near(
        holes, clamp((y + 32) >> 6, 0, rows - 1), clamp((x + 32) >> 6, 0, columns - 1), rows, columns
    )
    use = tl.load(inter + block) != 0
    if use & fed:
        pixels = tl.load(decoded + samples).to(tl.int32)
        direct = tl.sum(tl.abs(pixels - cut_tile(old + start, taps, y, x, 8 * rows, 8 * columns, 8)))
        use = direct <= tl.sum(tl.abs(pixels - cut_tile(older + start, taps, y, x, 8 * rows, 8 * columns, 8)))
    tl.store(usable + block, use)
    tl.store(heirs + block, use & fed)


def find_heirs(holes: Tensor, vectors: Tensor, inter: Tensor, lumas: list[Tensor]) -> list[Tensor]:
    out = [inter.new_empty(inter.shape) for _ in range(2)]
    heirs_kernel[(inter.numel(),)](
        holes, vectors, inter, *lumas, filter_taps(inter.device), *out, *inter.shape[1:]
    )
    return out


@triton.jit
def _pass_plane(decoded, old, new, out, marked, vectors, taps, rows, columns, side: tl.constexpr):
    start, y, x, samples = _block(vectors, rows, columns, side)
    pixels = tl.load(decoded + samples).to(tl.int32)
    if marked:
        pixels += cut_tile(new + start, taps, y, x, side * rows, side * columns, side)
        pixels -= cut_tile(old + start, taps, y, x, side * rows, side * columns, side)
    tl.store(out + samples, clamp(pixels, 0, 255).to(tl.uint8))


@triton.jit(do_not_specialize=["rows", "columns"])
def passing_kernel(
    heirs,
    vectors,
    taps,
    y,
    u,
    v,
    old_y,
    old_u,
    old_v,
    new_y,
    new_u,
    new_v,
    out_y,
    out_u,
    out_v,
    rows,
    columns,
):
    marked = tl.load(heirs + tl.program_id(0)) != 0
    _pass_plane(y, old_y, new_y, out_y, marked, vectors, taps, rows, columns, 8)
    _pass_plane(u, old_u, new_u, out_u, marked, vectors, taps, rows, columns, 4)
    _pass_plane(v, old_v, new_v, out_v, marked, vectors, taps, rows, columns, 4)


def pass_on(
    heirs: Tensor, vectors: Tensor, decoded: list[Tensor], old: list[Tensor], new: list[Tensor]
) -> list[Tensor]:
    out = [plane.new_empty(plane.shape) for plane in decoded]
    passing_kernel[(heirs.numel(),)](
        heirs, vectors, filter_taps(heirs.device), *decoded, *old, *new, *out, *heirs.shape[1:]
    )
    return out
