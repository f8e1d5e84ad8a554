"""The decoded residual of a frame, kept for its coded blocks only, and its addition to a prediction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.blocks import from_blocks
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp
from framemend.ops.simd import cast, load, maximum, minimum, store
from framemend.ops.transfer import moved
from framemend.types import Frame


@dataclass(frozen=True)
class Residual:
    """What is added to the prediction. It does not depend on losses, so the trials of a stream share it.

    Attributes:
        blocks: int16 ``(1 + coded blocks, 64)``; the first is all zeros.
        index: int64 ``(streams * macroblocks, 6)``, each block's row in ``blocks``.
    """

    blocks: Tensor
    index: Tensor

    def to(self, device: torch.device | str) -> Residual:
        return Residual(*moved([self.blocks, self.index], device))

    def added_to(self, prediction: Frame) -> Frame:
        return Frame(*_add_residual(self.blocks, self.index, list(prediction.planes)))


@FastOp
def _add_residual(blocks: Tensor, index: Tensor, planes: list[Tensor]) -> list[Tensor]:
    rows, columns = planes[0].shape[1] // 16, planes[0].shape[2] // 16
    luma, *chroma = torch.nn.functional.embedding(index, blocks).split([4, 1, 1], 1)
    parts = [
        luma.reshape(-1, columns, 2, 2, 8, 8).permute(0, 2, 4, 1, 3, 5).reshape(-1, rows * 16, columns * 16)
    ]
    parts += [from_blocks(part.reshape(-1, rows, columns, 8, 8)) for part in chroma]
    return [(plane + part).clamp(0, 255).to(torch.uint8) for plane, part in zip(planes, parts, strict=True)]


@inlined
def _add_block(blocks: Any, block: int, plane: Any, n: int, top: int, left: int) -> None:
    _, height, width = plane.shape
    for y in range(8):
        at = (n * height + top + y) * width + left
        pixels = cast(load(plane, at, 8), np.int16) + load(blocks, block * 64 + y * 8, 8)
        store(plane, at, cast(minimum(maximum(pixels, 0), 255), np.uint8))


@kernel
def _add(start: int, stop: int, blocks: Any, index: Any, planes: Any, out: Any) -> None:
    columns, count = planes[0].shape[2] // 16, planes[0][0].size // 256
    y, u, v = out
    for n in range(start, stop):
        for plane in range(3):
            size = planes[plane][n].size
            for at in range(n * size, (n + 1) * size, 64):
                store(out[plane], at, load(planes[plane], at, 64))
        first = n * count % len(index)
        for address in range(first, first + count):
            top, left = (address - first) // columns * 8, address % columns * 8
            for b in range(4):
                if index[address, b]:
                    _add_block(blocks, index[address, b], y, n, 2 * top + b // 2 * 8, 2 * left + b % 2 * 8)
            if index[address, 4]:
                _add_block(blocks, index[address, 4], u, n, top, left)
            if index[address, 5]:
                _add_block(blocks, index[address, 5], v, n, top, left)


@_add_residual.cpu
def _(blocks: Tensor, index: Tensor, planes: list[Tensor]) -> list[Tensor]:
    out = [plane.new_empty(plane.shape) for plane in planes]
    launch(_add, len(planes[0]), blocks, index, planes, out, grain=1 + 512_000 // planes[0][0].numel())
    return out
