"""The Triton kernel of :mod:`framemend.ops.patches`."""

import triton
import triton.language as tl
from torch import Tensor

from framemend.ops.patches import filter_taps


@triton.jit
def clamp(value, low, high):
    return tl.minimum(tl.maximum(value, low), high)


@triton.jit
def cut_tile(plane, taps, y, x, height, width, tile: tl.constexpr):
    """The int32 square of a picture whose corner is ``(y, x)``, in eighths of a pixel."""
    rows, columns = tl.arange(0, tile)[:, None], tl.arange(0, tile)[None, :]
    total = tl.full((tile, tile), 32, tl.int32)
    for i in range(6):
        line = clamp((y >> 3) + rows + i - 2, 0, height - 1) * width
        across = tl.full((tile, tile), 32, tl.int32)
        for j in range(6):
            pixels = tl.load(plane + line + clamp((x >> 3) + columns + j - 2, 0, width - 1))
            across += pixels.to(tl.int32) * tl.load(taps + (x & 7) * 6 + j).to(tl.int32)
        total += clamp(across >> 6, 0, 255) * tl.load(taps + (y & 7) * 6 + i).to(tl.int32)
    return clamp(total >> 6, 0, 255)


@triton.jit(do_not_specialize=["height", "width", "candidates", "size"])
def cut_kernel(plane, picture, corners, taps, out, height, width, candidates, size, tile: tl.constexpr):
    """One program cuts one patch."""
    patch = tl.program_id(0).to(tl.int64)
    rows = tl.arange(0, tile)[:, None]
    columns = tl.arange(0, tile)[None, :]
    plane += tl.load(picture + patch // candidates) * height * width
    y, x = tl.load(corners + 2 * patch).to(tl.int32), tl.load(corners + 2 * patch + 1).to(tl.int32)
    pixels = cut_tile(plane, taps, y, x, height, width, tile).to(tl.uint8)
    tl.store(out + (patch * size + rows) * size + columns, pixels, (rows < size) & (columns < size))


def cut_patches(plane: Tensor, picture: Tensor, corners: Tensor, size: int) -> Tensor:
    """See :func:`framemend.ops.patches.cut_patches`."""
    blocks, candidates, _ = corners.shape
    out = plane.new_empty(blocks, candidates, size, size)
    taps, tile = filter_taps(plane.device), triton.next_power_of_2(size)
    cut_kernel[(blocks * candidates,)](
        plane, picture, corners, taps, out, *plane.shape[1:], candidates, size, tile
    )
    return out
