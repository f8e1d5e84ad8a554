"""What the block codec's bitstream says about a frame."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import torch
from torch import Tensor

from framemend.ops.blocks import enlarge
from framemend.types import Frame, Motion


class Mode(IntEnum):
    """How a macroblock is predicted."""

    SKIP = 0
    """Copied in place, with no residual."""
    INTER = 1
    LEAKY = 2
    """Blended from two vectors."""
    INTRA = 3


@dataclass(frozen=True)
class Predictors:
    """The mode and vectors of each macroblock, in raster order.

    Attributes:
        modes: uint8 ``(macroblocks,)``.
        vectors: int16 ``(macroblocks, 2)`` in quarter pixels; zero for skipped and intra blocks.
        confined: As ``vectors``, the second vector of leaky blocks; zero for all others. Where it equals the
            first, no confined prediction was within reach, and mid-grey stands in for it.
    """

    modes: Tensor
    vectors: Tensor
    confined: Tensor

    @classmethod
    def intra(cls, count: int, device: torch.device | str = "cpu") -> Predictors:
        modes = torch.full((count,), Mode.INTRA, dtype=torch.uint8, device=device)
        return cls(modes, *(torch.zeros(count, 2, dtype=torch.int16, device=device) for _ in range(2)))

    def to(self, device: torch.device | str) -> Predictors:
        return Predictors(self.modes.to(device), self.vectors.to(device), self.confined.to(device))

    def motion(self, grid: tuple[int, int]) -> Motion:
        """As a concealer sees them, before erasure."""
        inter = (self.modes != Mode.INTRA).view(1, *grid)
        return Motion(enlarge(self.vectors.view(1, *grid, 2), 2), enlarge(inter, 2))


@dataclass(frozen=True)
class Symbols:
    """One frame before entropy coding; the same for every packet layout.

    Attributes:
        number: The frame's index.
        intra: Whether it is an I frame.
        quantiser: Half the step of the AC coefficients, in sixteenths.
        predictors: Modes and vectors.
        levels: int16 ``(macroblocks, 6, 64)``: four luma blocks, U and V, each in zigzag order.
    """

    number: int
    intra: bool
    quantiser: int
    predictors: Predictors
    levels: Tensor

    def to(self, device: torch.device | str) -> Symbols:
        return Symbols(
            self.number, self.intra, self.quantiser, self.predictors.to(device), self.levels.to(device)
        )


def coding_blocks(frame: Frame) -> Tensor:
    """One picture as uint8 ``(macroblocks, 6, 64)``."""
    rows, columns = frame.grid
    # Each row of a block moves as one int64, which is several times faster than eight bytes.
    y, u, v = (plane.contiguous().view(torch.int64) for plane in frame.planes)
    luma = y.view(rows, 2, 8, columns, 2).permute(0, 3, 1, 4, 2).reshape(rows, columns, 32)
    chroma = (plane.view(rows, 8, columns).transpose(1, 2) for plane in (u, v))
    return torch.cat([luma, *chroma], 2).view(torch.uint8).view(-1, 6, 64)
