"""The lost macroblocks of a batch as one list, each with a window of 24x24 pixels round it."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from framemend.conceal.multi_hypothesis.cells import PATCH
from framemend.conceal.multi_hypothesis.holes import MARGIN, Rows
from framemend.ops.blocks import to_blocks
from framemend.ops.patches import PHASES, cut_patches
from framemend.types import MACROBLOCK, Frame

_TILE = 4096
"""Holes worked on at once, which take about 400 MB."""


@dataclass(frozen=True)
class Holes(Rows):
    """Each attribute is int64 ``(holes,)``."""

    picture: Tensor
    row: Tensor
    column: Tensor

    @classmethod
    def find(cls, lost: Tensor) -> Holes:
        """List a bool ``(batch, rows, columns)`` mask. This waits for the device."""
        return cls(*lost.nonzero().unbind(1))

    def tiles(self) -> list[slice]:
        """Parts of the list that fit the memory budget."""
        return [slice(start, start + _TILE) for start in range(0, len(self), _TILE)]

    def around(self, grid: Tensor, reach: int, cells: int = 1) -> Tensor:
        """Each hole's own cells and ``reach`` more all round, with zero beyond the picture.

        Args:
            grid: ``(batch, cells * rows, cells * columns, ...)``.
            reach: In cells.
            cells: Cells along the side of a macroblock.
        """
        padded = functional.pad(grid, (0, 0) * (grid.ndim - 3) + (reach,) * 4)
        steps = torch.arange(cells + 2 * reach, device=grid.device)
        rows, columns = cells * self.row[:, None] + steps, cells * self.column[:, None] + steps
        return padded[self.picture[:, None, None], rows[:, :, None], columns[:, None]]

    def known(self, lost: Tensor) -> Tensor:
        """Bool ``(holes, 24, 24)``, True at the received pixels of each window."""
        block = (torch.arange(PATCH, device=lost.device) + MACROBLOCK - MARGIN) // MACROBLOCK
        return self.around(~lost, 1).index_select(2, block).index_select(1, block)

    def luma(self, frame: Frame, vectors: Tensor | None = None, size: int = PATCH) -> Tensor:
        """uint8 ``(holes, candidates, size, size)``: the windows, moved by quarter-pixel vectors."""
        corners = self._corners(MACROBLOCK, size)
        return cut_patches(frame.y, self.picture, corners if vectors is None else corners + 2 * vectors, size)

    def chroma(self, frame: Frame, vectors: Tensor | None = None) -> Tensor:
        """uint8 ``(2, holes, candidates, 12, 12)``: as :meth:`luma`, for U and V."""
        size = PATCH // 2
        corners = self._corners(MACROBLOCK // 2, size) + (0 if vectors is None else vectors)
        return torch.stack([cut_patches(plane, self.picture, corners, size) for plane in (frame.u, frame.v)])

    def _corners(self, block: int, size: int) -> Tensor:
        return PHASES * (block * torch.stack([self.row, self.column], 1)[:, None] - (size - block) // 2)

    def fill(self, frame: Frame, luma: Tensor, chroma: Tensor, taper: Tensor) -> Frame:
        """Write estimated windows into the holes, and average where neighbouring holes' windows overlap.

        Args:
            frame: Gives all other pixels.
            luma: float ``(holes, 24, 24)`` in [0, 255].
            chroma: float ``(2, holes, 12, 12)``.
            taper: int32 ``(24, 24)``, the weight of each pixel of a window, below 4096.
        """
        numbers = torch.zeros(frame.batch, *frame.grid, dtype=torch.int64, device=luma.device)
        numbers[self.picture, self.row, self.column] = torch.arange(1, len(self) + 1, device=luma.device)
        neighbours = self.around(numbers, 1)
        blocks = *_overlap(luma[None], taper, neighbours), *_overlap(chroma, _halve(taper), neighbours)
        filled = frame.map(lambda plane: plane.clone(memory_format=torch.contiguous_format))
        for plane, block in zip(filled.planes, blocks, strict=True):
            to_blocks(plane, block.shape[-1])[self.picture, self.row, self.column] = block
        return filled


def _halve(taper: Tensor) -> Tensor:
    return (taper[::2, ::2] + taper[1::2, 1::2] + taper[::2, 1::2] + taper[1::2, ::2]) // 4


def _overlap(windows: Tensor, taper: Tensor, neighbours: Tensor) -> Tensor:
    """uint8 ``(planes, holes, side, side)``. ``neighbours`` is ``(holes, 3, 3)``: holes count from one, 0 is none."""
    margin = len(taper) * MARGIN // PATCH
    sixteenths = (16 * windows).round_().clamp_(0, 16 * 255).int()
    terms = (
        functional.pad(sixteenths, (0, 0, 0, 0, 1, 0, 0, 1), value=16) * taper
    )  # The last plane sums weights.
    terms[:, 0] = 0
    sums = terms[:, 1:, margin:-margin, margin:-margin].clone()
    own = slice(margin), slice(None), slice(-margin, None)
    theirs = slice(-margin, None), slice(margin, -margin), slice(margin)
    for i, j in (0, 0), (0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1), (2, 2):
        sums[:, :, own[i], own[j]] += terms[:, :, theirs[i], theirs[j]][:, neighbours[:, i, j]]
    return (sums[:-1].double() / sums[-1]).round_().to(torch.uint8)
