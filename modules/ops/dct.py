"""The 8x8 block DCT, in arithmetic that gives the same bits on every device."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp
from framemend.ops.simd import load, splat, store

_SHIFTS = (8, 14), (13, 17)
"""The bits dropped after each product, forwards and back. With a basis of 13 bits, no sum leaves int32."""


def dct_matrix(size: int) -> Tensor:
    """The orthonormal DCT-II as float64 ``(size, size)``; each row is one basis function."""
    index = torch.arange(size, dtype=torch.float64)
    matrix = torch.cos(index[:, None] * (index + 0.5) * math.pi / size) * math.sqrt(2 / size)
    matrix[0] /= math.sqrt(2)
    return matrix


ZIGZAG = tuple(sorted(range(64), key=lambda i: (i // 8 + i % 8, i // 8 if (i // 8 + i % 8) % 2 else i % 8)))
"""The raster index of each coefficient, from low to high frequencies."""


@FastOp
def transform(blocks: Tensor, matrix: Tensor, zigzag: Tensor, inverse: bool) -> Tensor:
    """``matrix @ block @ matrix.T`` of int16 ``(n, 64)``, rounded after each product."""
    values = (blocks.index_select(1, zigzag.argsort()) if inverse else blocks).view(-1, 8, 8)
    for shift in _SHIFTS[inverse]:
        # CUDA has no matrix product of integers, so it is spelt out. The result comes transposed.
        sums = (values.mT.unsqueeze(2) * matrix).sum(3, dtype=torch.int32)
        values = (sums + (1 << shift - 1)) >> shift
    values = values.flatten(1).short()
    return values if inverse else values.index_select(1, zigzag)


@inlined
def transform_block(block: Any, half: Any, matrix: Any, transposed: Any, inverse: bool) -> None:
    """Transform 64 int32 in place, in raster order, for kernels. ``half`` is room for as many."""
    first, second = _SHIFTS[int(inverse)]
    for k in range(8):
        sums = splat(1 << first - 1, np.int32, 8)
        for i in range(8):
            sums += load(block, 8 * i, 8) * matrix[k, i]
        store(half, 8 * k, sums >> first)
    for k in range(8):
        sums = splat(1 << second - 1, np.int32, 8)
        for i in range(8):
            sums += load(transposed, 8 * i, 8) * half[8 * k + i]
        store(block, 8 * k, sums >> second)


@kernel
def _products(
    start: int, stop: int, blocks: Any, matrices: Any, zigzag: Any, inverse: bool, out: Any
) -> None:
    block, half = np.empty(64, np.int32), np.empty(64, np.int32)
    for n in range(start, stop):
        for i in range(64):
            block[zigzag[i] & 63 if inverse else i] = blocks[n, i]
        transform_block(block, half, matrices[0], matrices[1], inverse)
        for i in range(64):
            out[n, i] = block[i if inverse else zigzag[i] & 63]


@transform.cpu
def _(blocks: Tensor, matrix: Tensor, zigzag: Tensor, inverse: bool) -> Tensor:
    out = blocks.new_empty(blocks.shape)
    launch(_products, len(blocks), blocks, [matrix, matrix.T], zigzag, inverse, out, grain=2048)
    return out


class BlockDct(nn.Module):
    """The orthonormal two-dimensional DCT of 8x8 blocks, in integers, with its coefficients in zigzag order.

    Shape:
        - Input: int16 ``(..., 64)``, the pixels of each block in raster order, from -255 to 255.
        - Output: int16 ``(..., 64)``, the coefficients in sixteenths.

    Example:
        >>> BlockDct()(torch.full((64,), 4, dtype=torch.int16))[:2].tolist()
        [512, 0]
    """

    def __init__(self) -> None:
        super().__init__()
        self.matrix = nn.Buffer((dct_matrix(8) * 2**13).round().int(), persistent=False)
        self.zigzag = nn.Buffer(torch.tensor(ZIGZAG), persistent=False)

    def forward(self, pixels: Tensor) -> Tensor:
        return self._apply_matrix(pixels, self.matrix, inverse=False)

    def inverse(self, coefficients: Tensor) -> Tensor:
        """Pixels again."""
        return self._apply_matrix(coefficients, self.matrix.T, inverse=True)

    def _apply_matrix(self, blocks: Tensor, matrix: Tensor, inverse: bool) -> Tensor:
        if blocks.dtype != torch.int16 or blocks.shape[-1:] != (64,):
            raise ValueError(f"blocks must be int16 (..., 64), not {blocks.dtype} {tuple(blocks.shape)}")
        return transform(blocks.reshape(-1, 64), matrix, self.zigzag, inverse).view(blocks.shape)
