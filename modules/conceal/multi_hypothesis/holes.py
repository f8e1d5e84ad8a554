"""The lost macroblocks of a batch as one list, each with a window round it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.conceal.multi_hypothesis.cells import PATCH
from framemend.conceal.multi_hypothesis.fit import BOUNDARY_WEIGHTS
from framemend.conceal.multi_hypothesis.windows import merge_windows
from framemend.ops.blocks import to_blocks
from framemend.ops.patches import PHASES, cut_patches
from framemend.types import MACROBLOCK, Frame

MARGIN = (PATCH - MACROBLOCK) // 2
"""Luma pixels of a window on each side of its hole."""

_AXIS = torch.arange(PATCH) - MARGIN
_BEYOND = torch.maximum(-_AXIS, _AXIS - MACROBLOCK + 1).clamp(min=0)
DISTANCE = torch.maximum(_BEYOND[:, None], _BEYOND)
"""How far each luma pixel of a window lies outside its hole."""

_RECEIVED, _ABSENT = -2, -1


@dataclass(frozen=True)
class Rows:
    """Tensors with one row for each hole."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, index: slice | Tensor) -> Self:
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))


@dataclass(frozen=True)
class Holes(Rows):
    """Lost macroblocks. Their windows are the sheets of :mod:`framemend.conceal.multi_hypothesis.windows`.

    Attributes:
        picture: int64 ``(holes,)``, indices into the batch.
        place: int64 ``(holes, 2)``, the row and the column of macroblocks.
        corner: int64 ``(holes, 1, 2)``, the first luma pixel of the window, in eighths of a pixel.
        neighbours: int64 ``(holes, 9)``, the numbers of the 3x3 holes round each; negative where there is none.
        template: uint8 ``(holes, 36, 24)``, the received samples.
        boundary: uint8, shaped likewise, the weight of each sample in matching; zero where it was lost.
        deep: bool ``(holes,)``, True where the window holds no received sample.
    """

    picture: Tensor
    place: Tensor
    corner: Tensor
    neighbours: Tensor
    template: Tensor
    boundary: Tensor
    deep: Tensor


def cut_chroma(frame: Frame, picture: Tensor, corners: Tensor) -> list[Tensor]:
    """The U and the V patches ``(holes, candidates, 12, 12)`` that belong to luma windows at ``corners``."""
    corners = corners >> 1
    return [cut_patches(plane, picture, corners, PATCH // 2) for plane in (frame.u, frame.v)]


def to_sheets(luma: Tensor, u: Tensor, v: Tensor) -> Tensor:
    """Join ``(..., 24, 24)`` and two ``(..., 12, 12)`` into ``(..., 36, 24)``."""
    return torch.cat([luma, torch.cat([u, v], -1)], -2)


def sheet_of(luma: Tensor) -> Tensor:
    """A table over the luma of a window, continued over its chroma by every other entry."""
    return to_sheets(luma, luma[..., ::2, ::2], luma[..., ::2, ::2])


class Windows(nn.Module):
    """Takes the windows of holes out of a frame, and puts estimated windows back.

    Args:
        overlap: How softly neighbouring windows merge, in pixels.
    """

    def __init__(self, overlap: float) -> None:
        super().__init__()
        weights, side = torch.tensor([0, *BOUNDARY_WEIGHTS])[DISTANCE], _AXIS // MACROBLOCK + 1
        # One boundary for each set of received neighbours, with a bit for each of the nine.
        boundaries = ((torch.arange(2**9).view(-1, 1, 1) >> (3 * side[:, None] + side) & 1) * weights).byte()
        chroma = torch.maximum(boundaries[:, ::2, ::2], boundaries[:, 1::2, 1::2])
        self.boundaries = nn.Buffer(to_sheets(boundaries, chroma, chroma), persistent=False)
        self.bits = nn.Buffer(1 << torch.arange(9), persistent=False)
        self.terms = nn.Buffer(_overlap_terms(overlap), persistent=False)

    def find(self, frame: Frame, lost: Tensor, chosen: Tensor, count: int | None = None) -> Holes | None:
        """The ``chosen`` ones of the ``lost`` macroblocks, or None. With no ``count`` this waits for the device."""
        found = chosen.nonzero() if count is None else chosen.nonzero_static(size=count)
        if not len(found):
            return None
        (picture, row, column), place = found.unbind(1), found[:, 1:]
        numbers = functional.pad(lost + _RECEIVED, (1, 1, 1, 1), value=_ABSENT)
        around = numbers.unfold(1, 3, 1).unfold(2, 3, 1)
        numbers[:, 1:, 1:][picture, row, column] = torch.arange(len(found), device=lost.device)
        neighbours = around[picture, row, column].flatten(1)
        received = ((neighbours == _RECEIVED) * self.bits).sum(1)
        corner = (PHASES * MACROBLOCK * place - PHASES * MARGIN).unsqueeze(1)
        template = to_sheets(
            cut_patches(frame.y, picture, corner, PATCH), *cut_chroma(frame, picture, corner)
        )
        boundary = self.boundaries.index_select(0, received)
        return Holes(picture, place, corner, neighbours, template[:, 0], boundary, received == 0)

    def fill(self, frame: Frame, holes: Holes, estimates: Tensor) -> Frame:
        """A copy of ``frame`` whose holes are the mean of the int32 ``(holes, 36, 24)`` windows that cover them."""
        samples = merge_windows(estimates, holes.neighbours, self.terms)
        filled = frame.map(lambda plane: plane.clone(memory_format=torch.contiguous_format))
        sides = MACROBLOCK, MACROBLOCK // 2, MACROBLOCK // 2
        for plane, part, side in zip(
            filled.planes, samples.split([s * s for s in sides], 1), sides, strict=True
        ):
            # As words of eight samples, since torch moves one element at a time.
            blocks = to_blocks(plane, side).view(torch.int64)
            words = part.unflatten(1, (side, side)).view(torch.int64)
            blocks[holes.picture, *holes.place.unbind(1)] = words
        return filled


def _overlap_terms(overlap: float) -> Tensor:
    """The table for :func:`.windows.merge_windows`: a window fades out across its hole's edge."""
    ramp = torch.sigmoid((MACROBLOCK / 2 - (torch.arange(PATCH).double() - (PATCH - 1) / 2).abs()) / overlap)
    tables = []
    for scale, first in (1, 0), (2, PATCH * PATCH), (2, PATCH * PATCH + PATCH // 2):
        side, fade = MACROBLOCK // scale, ramp.view(-1, scale).mean(1)
        own = torch.arange(side)[:, None]
        # Along one axis, a sample lies in its own window and at most in that of the nearer neighbour.
        step = torch.cat([0 * own, torch.where(own < side // 2, -1, 1)], 1)
        place = own - step * side + MARGIN // scale
        weight = fade[place.clamp(0, len(fade) - 1)] * (place >= 0) * (place < len(fade))
        place = place.clamp(0, len(fade) - 1)
        down, across = (slice(None), None, slice(None), None), (None, slice(None), None)
        parts = (
            3 * step[down] + step[across] + 4,
            first + PATCH * place[down] + place[across],
            (4000 * weight[down] * weight[across]).round().long(),
        )
        tables.append(torch.stack(parts).view(3, -1, 4))
    terms = torch.cat(tables, 1)
    return terms.take_along_dim(terms[2:].argsort(dim=2, descending=True, stable=True), 2).int()
