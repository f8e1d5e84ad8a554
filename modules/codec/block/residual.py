"""The decoded residual of a frame, kept for its coded blocks only, and its addition to a prediction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.codec.block.quantiser import dc_step, dequantise
from framemend.ops.blocks import from_blocks
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dct import BlockDct, transform, transform_block
from framemend.ops.dispatch import FastOp
from framemend.ops.motion import compensate
from framemend.ops.motion_cpu import predict_row
from framemend.ops.simd import cast, load, maximum, minimum, store
from framemend.ops.transfer import moved
from framemend.types import Frame

_LARGEST = 2**15 - 1
"""Dequantised coefficients are held to int16."""


@dataclass(frozen=True)
class Residual:
    """What is added to the prediction. It does not depend on losses, so the trials of a stream share it.

    Attributes:
        blocks: int16 ``(1 + coded blocks, 64)``; the first is all zeros.
        index: int64 ``(streams * macroblocks, 6)``, each block's row in ``blocks``.
    """

    blocks: Tensor
    index: Tensor

    @classmethod
    def of(cls, levels: Tensor, intra: Tensor, quantisers: Tensor, dct: BlockDct) -> Residual:
        """Dequantise and inverse-transform those of ``(macroblocks, 6, 64)`` blocks that have any level."""
        levels = levels.flatten(0, 1)
        coded = levels.view(torch.int64).ne(0).view(torch.int64).ne(0).any(1)
        blocks = _decode_blocks(levels, coded.nonzero().squeeze(1), intra, quantisers, dct.matrix, dct.zigzag)
        return cls(blocks, (coded.cumsum(0) * coded).view(-1, 6))

    def to(self, device: torch.device | str) -> Residual:
        return Residual(*moved([self.blocks, self.index], device))

    def added_to(self, reference: Frame, vectors: Tensor, where: Tensor) -> Frame:
        """Predict as :func:`framemend.ops.compensate` does, and add the residual in the same pass."""
        where = where.expand(reference.batch, *reference.grid)
        return Frame(*_reconstruct(vectors, where, list(reference.planes), self.blocks, self.index))


@FastOp
def _decode_blocks(
    levels: Tensor, chosen: Tensor, intra: Tensor, quantisers: Tensor, matrix: Tensor, zigzag: Tensor
) -> Tensor:
    owners = chosen // 6
    coefficients = dequantise(levels.index_select(0, chosen), intra[owners], quantisers[owners])
    blocks = transform(coefficients.clamp_(-_LARGEST - 1, _LARGEST).short(), matrix.T, zigzag, True)
    return torch.nn.functional.pad(blocks, (0, 0, 1, 0))


@kernel
def _decode(
    start: int, stop: int, levels: Any, chosen: Any, intra: Any, quantisers: Any, dct: Any, out: Any
) -> None:
    transposed, matrix, zigzag = dct
    block, half = np.empty(64, np.int32), np.empty(64, np.int32)
    for n in range(start, stop):
        at, q = chosen[n], quantisers[chosen[n] // 6]
        own = cast(load(levels, 64 * at, 64), np.int32)
        store(
            half, 0, minimum(maximum((own * 2 + minimum(maximum(own, -1), 1)) * q, -_LARGEST - 1), _LARGEST)
        )
        if intra[at // 6]:
            half[0] = min(max(levels[at, 0] * dc_step(q), -_LARGEST - 1), _LARGEST)
        for k in range(64):
            block[zigzag[k] & 63] = half[k]
        transform_block(block, half, transposed, matrix, True)
        store(out, 64 * (n + 1), cast(load(block, 0, 64), np.int16))


@_decode_blocks.cpu
def _(
    levels: Tensor, chosen: Tensor, intra: Tensor, quantisers: Tensor, matrix: Tensor, zigzag: Tensor
) -> Tensor:
    out = levels.new_zeros(1 + len(chosen), 64)
    launch(
        _decode, len(chosen), levels, chosen, intra, quantisers, [matrix.T, matrix, zigzag], out, grain=2048
    )
    return out


@FastOp
def _reconstruct(
    vectors: Tensor, where: Tensor, reference: list[Tensor], blocks: Tensor, index: Tensor
) -> list[Tensor]:
    planes, (_, rows, columns) = compensate(Frame(*reference), vectors, where=where).planes, where.shape
    luma, *chroma = torch.nn.functional.embedding(index, blocks).split([4, 1, 1], 1)
    parts = [
        luma.reshape(-1, columns, 2, 2, 8, 8).permute(0, 2, 4, 1, 3, 5).reshape(-1, rows * 16, columns * 16)
    ]
    parts += [from_blocks(part.reshape(-1, rows, columns, 8, 8)) for part in chroma]
    return [(plane + part).clamp(0, 255).to(torch.uint8) for plane, part in zip(planes, parts, strict=True)]


@inlined
def _add_block(blocks: Any, block: int, plane: Any, top: int, left: int) -> None:
    """``top`` counts the rows of the whole batch."""
    for y in range(8 if block else 0):
        at = (top + y) * plane.shape[2] + left
        pixels = cast(load(plane, at, 8), np.int16) + load(blocks, block * 64 + y * 8, 8)
        store(plane, at, cast(minimum(maximum(pixels, 0), 255), np.uint8))


@kernel
def _rows(
    start: int, stop: int, vectors: Any, where: Any, reference: Any, blocks: Any, index: Any, out: Any
) -> None:
    columns, (y, u, v), spare = where.shape[2], out, np.zeros((1, 20, 20), np.uint8)
    for item in range(start, stop):
        predict_row(item, vectors, where, reference, True, spare, out)
        for column in range(columns):
            address = item * columns % len(index) + column
            for b in range(4):
                _add_block(blocks, index[address, b], y, item * 16 + b // 2 * 8, column * 16 + b % 2 * 8)
            _add_block(blocks, index[address, 4], u, item * 8, column * 8)
            _add_block(blocks, index[address, 5], v, item * 8, column * 8)


@_reconstruct.cpu
def _(vectors: Tensor, where: Tensor, reference: list[Tensor], blocks: Tensor, index: Tensor) -> list[Tensor]:
    out = [plane.new_empty(plane.shape) for plane in reference]
    launch(_rows, where.shape[0] * where.shape[1], vectors, where, reference, blocks, index, out, grain=64)
    return out
