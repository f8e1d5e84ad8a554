"""What the block codec's bitstream says about a frame."""

from __future__ import annotations

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from framemend.ops.blocks import enlarge
from framemend.ops.transfer import moved
from framemend.types import Frame, Motion


class Mode:
    """How a macroblock is predicted. Plain integers, since torch.compile cannot compare tensors with enums."""

    SKIP = 0
    """Copied in place, with no residual."""
    INTER = 1
    LEAKY = 2
    """Blended from two vectors."""
    INTRA = 3


@dataclass(frozen=True)
class Predictors:
    """The mode and vectors of each macroblock, in raster order, stream after stream.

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

    @property
    def parts(self) -> tuple[Tensor, Tensor, Tensor]:
        return self.modes, self.vectors, self.confined

    def to(self, device: torch.device | str) -> Predictors:
        return Predictors(*moved(self.parts, device))

    def leaking(self) -> Predictors:
        """The same, with the prediction of every plain inter block leaking towards mid-grey."""
        plain = self.modes == Mode.INTER
        confined = torch.where(plain.unsqueeze(1), self.vectors, self.confined)
        return Predictors(self.modes.masked_fill(plain, Mode.LEAKY), self.vectors, confined)

    def motion(self, grid: tuple[int, int]) -> Motion:
        """As a concealer sees them, before erasure."""
        inter = (self.modes != Mode.INTRA).view(-1, *grid)
        return Motion(enlarge(self.vectors.view(-1, *grid, 2), 2), enlarge(inter, 2))


@dataclass(frozen=True)
class Symbols:
    """One frame before entropy coding; the same for every packet layout.

    Attributes:
        number: The frame's index.
        intra: Whether it is an I frame.
        quantiser: Half the step of the AC coefficients, in sixteenths.
        predictors: Modes and vectors.
        levels: int16 ``(macroblocks, 6, 64)``: four luma blocks, U and V, each in zigzag order.
        offsets: int16 ``(macroblocks,)``, each one's offset from ``quantiser`` on H.264's scale, and zero where it
            is skipped; None where the frame has one quantiser.
    """

    number: int
    intra: bool
    quantiser: int
    predictors: Predictors
    levels: Tensor
    offsets: Tensor | None = None

    def to(self, device: torch.device | str) -> Symbols:
        offsets = None if self.offsets is None else self.offsets.to(device)
        return replace(
            self, predictors=self.predictors.to(device), levels=self.levels.to(device), offsets=offsets
        )


def coding_blocks(frame: Frame) -> Tensor:
    """A batch of pictures as uint8 ``(batch * macroblocks, 6, 64)``."""
    rows, columns = frame.batch * frame.grid[0], frame.grid[1]
    # Each row of a block moves as one int64, which is several times faster than eight bytes.
    y, u, v = (plane.contiguous().view(torch.int64) for plane in frame.planes)
    luma = y.view(rows, 2, 8, columns, 2).permute(0, 3, 1, 4, 2).reshape(rows, columns, 32)
    chroma = (plane.view(rows, 8, columns).transpose(1, 2) for plane in (u, v))
    return torch.cat([luma, *chroma], 2).view(torch.uint8).view(-1, 6, 64)
