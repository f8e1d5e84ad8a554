"""Triton kernels of :mod:`framemend.ops.sad`."""

import torch
import triton
import triton.language as tl
from torch import Tensor

_LANES = 256


@triton.jit
def _costs(template, template_row, places, window_row, live, height, width):
    """One candidate in each lane; ``places`` points at their top left pixels."""
    costs = tl.zeros(live.shape, tl.int32)
    for y in range(height):
        for x in range(width):
            pixel = tl.load(template + y * template_row + x).to(tl.int32)
            costs += tl.abs(tl.load(places + y * window_row + x, mask=live, other=0).to(tl.int32) - pixel)
    return costs


@triton.jit(do_not_specialize=["tall", "wide", "height", "width"])
def volume_kernel(templates, windows, out, tall, wide, height, width, LANES: tl.constexpr):
    n = tl.program_id(0).to(tl.int64)
    across, count = wide - width + 1, (tall - height + 1) * (wide - width + 1)
    lane = tl.program_id(1) * LANES + tl.arange(0, LANES)
    places = windows + (n * tall + lane // across) * wide + lane % across
    costs = _costs(templates + n * height * width, width, places, wide, lane < count, height, width)
    tl.store(out + n * count + lane, costs, mask=lane < count)


@triton.jit(do_not_specialize=["rows", "columns", "side", "size"])
def search_kernel(
    current, padded, bias, out, rows, columns, side, size, SHIFT: tl.constexpr, LANES: tl.constexpr
):
    block = tl.program_id(0).to(tl.int64)
    n, top, left = block // (rows * columns), block // columns % rows * size, block % columns * size
    tall, wide = rows * size + side - 1, columns * size + side - 1
    lane = tl.program_id(1) * LANES + tl.arange(0, LANES)
    live = lane < side * side
    places = padded + (n * tall + top + lane // side) * wide + left + lane % side
    costs = _costs(
        current + (n * rows * size + top) * columns * size + left,
        columns * size,
        places,
        wide,
        live,
        size,
        size,
    )
    keys = (costs.to(tl.int64) << SHIFT) + tl.load(bias + lane, mask=live, other=1 << 62)
    tl.store(out + block * tl.num_programs(1) + tl.program_id(1), tl.min(keys, 0))


def sad_volume(templates: Tensor, windows: Tensor) -> Tensor:
    (count, height, width), (_, tall, wide) = templates.shape, windows.shape
    out = templates.new_empty(count, tall - height + 1, wide - width + 1, dtype=torch.int32)
    grid = count, triton.cdiv(out.shape[1] * out.shape[2], _LANES)
    volume_kernel[grid](templates, windows, out, tall, wide, height, width, _LANES)
    return out


def full_search(current: Tensor, padded: Tensor, bias: Tensor, block: int, shift: int) -> Tensor:
    batch, rows, columns = len(current), current.shape[1] // block, current.shape[2] // block
    parts = triton.cdiv(bias.numel(), _LANES)
    out = current.new_empty(batch, rows, columns, parts, dtype=torch.int64)
    search_kernel[batch * rows * columns, parts](
        current, padded, bias, out, rows, columns, len(bias), block, shift, _LANES
    )
    return out.amin(-1)
