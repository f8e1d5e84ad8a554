"""The 8x8 block DCT, in arithmetic that gives the same bits on every device."""

import math

import torch
from torch import Tensor, nn

_SCALE = 2.0**16


def dct_matrix(size: int) -> Tensor:
    """The orthonormal DCT-II as float64 ``(size, size)``; each row is one basis function."""
    index = torch.arange(size, dtype=torch.float64)
    matrix = torch.cos(index[:, None] * (index + 0.5) * math.pi / size) * math.sqrt(2 / size)
    matrix[0] /= math.sqrt(2)
    return matrix


ZIGZAG = tuple(sorted(range(64), key=lambda i: (i // 8 + i % 8, i // 8 if (i // 8 + i % 8) % 2 else i % 8)))
"""The raster index of each coefficient, from low to high frequencies."""


class BlockDct(nn.Module):
    """The orthonormal two-dimensional DCT of 8x8 blocks, with its coefficients in zigzag order.

    The basis is rounded to multiples of 2**-16. For inputs that are multiples of 2**-8 below 2**20, every
    product and sum is then exact in float64, whatever their order, and float64 has no reduced-precision mode.

    Shape:
        - Input: ``(..., 64)``, the pixels of each block in raster order.
        - Output: float64 ``(..., 64)``.

    Example:
        >>> BlockDct()(torch.full((64,), 3))[:2].tolist()
        [24.0, 0.0]
    """

    basis: Tensor

    def __init__(self) -> None:
        super().__init__()
        exact = torch.kron(dct_matrix(8), dct_matrix(8))[list(ZIGZAG)]
        self.register_buffer("basis", (exact * _SCALE).round() / _SCALE, persistent=False)

    def forward(self, pixels: Tensor) -> Tensor:
        return pixels.double() @ self.basis.T

    def inverse(self, coefficients: Tensor) -> Tensor:
        """Pixels again, unrounded."""
        return coefficients.double() @ self.basis
