"""The decoded residual of a frame, kept for its coded blocks only, and its addition to a prediction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.codec.block.quantiser import dc_step, dequantise
from framemend.ops.agreement import LEAST_TRIALS, agreement, copy_bytes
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


@inlined
def _reads(differs: Any, n: int, row: int, column: int, dy: int, dx: int) -> bool:
    """Whether a macroblock's prediction reads a marked one. Between pixels, the filters reach up to two further."""
    _, rows, columns = differs.shape
    top, left = 16 * row + (dy >> 2), 16 * column + (dx >> 2)
    tall, wide = 2 * (dy & 7 != 0), 2 * (dx & 7 != 0)
    for y in range(min(max(top - tall >> 4, 0), rows - 1), min(max(top + 15 + tall >> 4, 0), rows - 1) + 1):
        first, last = (
            min(max(left - wide >> 4, 0), columns - 1),
            min(max(left + 15 + wide >> 4, 0), columns - 1),
        )
        for x in range(first, last + 1):
            if differs[n, y, x]:
                return True
    return False


@kernel
def _rows(
    start: int, stop: int, motion: Any, reference: Any, residual: Any, common: Any, differs: Any, out: Any
) -> None:
    """With a ``common`` result, only the macroblocks that read one that ``differs`` are worked out."""
    (vectors, where), (blocks, index), (y, u, v) = motion, residual, out
    (_, rows, columns), shares, spare = where.shape, len(differs) > 0, np.zeros((1, 20, 20), np.uint8)
    own = np.empty_like(where) if shares else where
    for item in range(start, stop):
        n, row = item // rows, item % rows
        for plane in range(3 * shares):
            size = (64 if plane else 256) * columns
            copy_bytes(common[plane], row * size, out[plane], item * size, size)
        for column in range(columns * shares):
            dy, dx = vectors[0, row, column, 0], vectors[0, row, column, 1]
            own[n, row, column] = where[n, row, column] and _reads(differs, n, row, column, dy, dx)
        predict_row(item, vectors, own, reference, not shares, spare, out)
        for column in range(columns):
            if shares and not own[n, row, column]:
                continue
            address = item * columns % len(index) + column
            for b in range(4):
                _add_block(blocks, index[address, b], y, item * 16 + b // 2 * 8, column * 16 + b % 2 * 8)
            _add_block(blocks, index[address, 4], u, item * 8, column * 8)
            _add_block(blocks, index[address, 5], v, item * 8, column * 8)


@_reconstruct.cpu
def _reconstruct_on_cpu(
    vectors: Tensor, where: Tensor, reference: list[Tensor], blocks: Tensor, index: Tensor
) -> list[Tensor]:
    (batch, rows, columns), common, differs = where.shape, reference, where[:0]
    one_stream = len(vectors) == 1 and len(index) == rows * columns and where.stride(0) == 0
    if one_stream and batch >= LEAST_TRIALS:
        shared, differs = agreement(reference)
        common = _reconstruct_on_cpu(vectors, where[:1], shared, blocks, index)
    out = [plane.new_empty(plane.shape) for plane in reference]
    launch(_rows, batch * rows, [vectors, where], reference, [blocks, index], common, differs, out, grain=64)
    return out
