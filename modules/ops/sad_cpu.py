"""Numba kernels of :mod:`framemend.ops.sad`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.cpu import kernel, launch
from framemend.ops.simd import add_pairs, load, minimum, sad8, splat, store, total


@kernel
def _volume(start: int, stop: int, templates: Any, windows: Any, out: Any) -> None:
    _, height, width = templates.shape
    _, tall, wide = windows.shape
    for n in range(start, stop):
        for dy in range(out.shape[1]):
            for dx in range(out.shape[2]):
                here, there = n * height * width, (n * tall + dy) * wide + dx
                cost = 0
                for x in range(0, width - 15, 16):
                    sums = splat(0, np.int64, 2)
                    for y in range(height):
                        row = load(templates, here + y * width + x, 16)
                        sums += sad8(row, load(windows, there + y * wide + x, 16))
                    cost += total(sums)
                for x in range(width & ~15, width - 7, 8):
                    for y in range(height):
                        half = load(templates, here + y * width + x, 8)
                        cost += total(sad8(half, load(windows, there + y * wide + x, 8)))
                for x in range(width & ~7, width):
                    for y in range(height):
                        difference: Any = np.int32(templates[n, y, x]) - np.int32(windows[n, y + dy, x + dx])
                        cost += abs(difference)
                out[n, dy, dx] = cost


def sad_volume(templates: Tensor, windows: Tensor) -> Tensor:
    count, height, width = templates.shape
    out = torch.empty(count, windows.shape[1] - height + 1, windows.shape[2] - width + 1, dtype=torch.int32)
    launch(_volume, count, templates, windows, out, grain=32)
    return out


@kernel
def _search(start: int, stop: int, current: Any, padded: Any, bias: Any, shift: int, out: Any) -> None:
    """Four neighbouring blocks share each 64-byte vector; ``start`` and ``stop`` count rows of blocks."""
    _, height, width = current.shape
    _, tall, wide = padded.shape
    side, rows = len(bias), height // 16
    # Copies of the blocks and of one strip of the reference, so that no load in the inner loop straddles
    # two cache lines.
    room = np.empty((side + 32) * 64, np.uint8)
    blocks = -np.int64(room.ctypes.data) & 63
    strip = blocks + 16 * 64
    for item in range(start, stop):
        n, top = item // rows, item % rows * 16
        for group in range(0, width, 64):
            left = min(group, width - 64)
            for y in range(16):
                store(room, blocks + y * 64, load(current, (n * height + top + y) * width + left, 64))
            best = splat(1 << 62, np.int64, 4)
            for dx in range(side):
                for y in range(side + 15):
                    store(room, strip + y * 64, load(padded, (n * tall + top + y) * wide + left + dx, 64))
                for dy in range(side):
                    sums = splat(0, np.int64, 8)
                    for y in range(16):
                        sums += sad8(load(room, blocks + y * 64, 64), load(room, strip + (dy + y) * 64, 64))
                    best = minimum(best, (add_pairs(sums) << shift) + bias[dy, dx])
            store(out, item * (width // 16) + left // 16, best)


def full_search(current: Tensor, padded: Tensor, bias: Tensor, shift: int) -> Tensor:
    batch, height, width = current.shape
    if width < 64:
        current, padded = (torch.nn.functional.pad(plane, (0, 64 - width)) for plane in (current, padded))
    out = torch.empty(batch, height // 16, max(width, 64) // 16, dtype=torch.int64)
    launch(_search, batch * height // 16, current, padded, bias, shift, out, grain=4)
    return out[..., : width // 16].contiguous()
