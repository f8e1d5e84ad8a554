"""The vectors that each hole tries."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from framemend.compat.hypotheses.holes import Holes
from framemend.conceal.multi_hypothesis.boundary import POSITIONS, REGIONS, WINDOW, match_boundaries
from framemend.conceal.multi_hypothesis.holes import Rows
from framemend.types import DamagedFrame, Motion

SEARCHED, NEIGHBOURS, EARLIER = len(REGIONS), 12, 4
CANDIDATES = SEARCHED + NEIGHBOURS + EARLIER + 3
"""In this order: ring matches, neighbours' vectors, the previous frame's, two means of neighbours, and zero."""


@dataclass(frozen=True)
class Proposals(Rows):
    """Candidate vectors, in quarter pixels.

    Attributes:
        vectors: int64 ``(holes, candidates, 2)``.
        distance: int64 ``(holes, candidates)``: how many 8x8 blocks lie between the hole and the origin of the
            vector; -1 where there is none and a median stands in.
        change: int64 ``(holes, 1, 2)``, the picture's median change of motion since the previous frame.
        misfit: float64 ``(holes,)``, the picture's mean error for each ring pixel at the best matches.
    """

    vectors: Tensor
    distance: Tensor
    change: Tensor
    misfit: Tensor


def propose(damaged: DamagedFrame, holes: Holes, ring: Tensor) -> Proposals:
    """Find vectors by ring matching, from neighbours in space, and from the previous frame.

    Args:
        damaged: A frame that has a past.
        holes: All its holes.
        ring: uint8 ``(holes, 24, 24)``, the weight of each window's pixels.
    """
    now, before = _field(damaged.motion, damaged.lost), _field(damaged.past_motion, damaged.lost)
    shift = (now - before).flatten(1, 2)[:, ::3]
    change = shift.nanmedian(1).values.nan_to_num()[holes.picture, None]
    overall = _median(now.flatten(1, 2)[:, ::3], _median(before.flatten(1, 2)[:, ::3], 0))[holes.picture]
    earlier = _cells(before, holes, 0).flatten(1, 2) + change
    centre = _median(torch.cat([_cells(now, holes, 1).flatten(1, 2), earlier], 1), overall)
    searched, fit = _search(damaged, holes, ring, (centre / 4).round().long())
    fit = fit.new_zeros(len(now), 2).index_add_(0, holes.picture, fit)[holes.picture].double()
    # Wide holes fill from the rim inwards: the matches of the rim stand in for its lost vectors.
    macroblocks = now.unflatten(2, (-1, 2)).unflatten(1, (-1, 2))
    macroblocks[holes.picture, holes.row, :, holes.column] = searched[:, 0, None, None]
    neighbours, distance = _nearest(now, holes)
    adjacent = torch.cat([neighbours[:, 1:3], neighbours[:, 5:7]], 1)
    means = torch.stack([(searched[:, 1] + searched[:, 2]) / 2, adjacent.nanmean(1)], 1)
    vectors = torch.cat([searched, neighbours, earlier, means, torch.zeros_like(change)], 1)
    missing = vectors[..., 0].isnan()
    distance = functional.pad(distance, (SEARCHED, CANDIDATES - SEARCHED - NEIGHBOURS))
    vectors = torch.where(missing[..., None], centre[:, None], vectors)
    misfit = fit[:, 0] / fit[:, 1].clamp(min=1)
    return Proposals(vectors.round().long(), distance.masked_fill(missing, -1), change.long(), misfit)


def _search(damaged: DamagedFrame, holes: Holes, ring: Tensor, centre: Tensor) -> tuple[Tensor, Tensor]:
    """Match the rings round whole-pixel ``centre``.

    Returns:
        float32 ``(holes, 9, 2)``, the best vector of each region of the ring, or NaN; and int64
        ``(holes, 2)``, the whole ring's cost there and its total weight.
    """
    windows = holes.luma(damaged.past[0], 4 * centre[:, None], WINDOW)[:, 0]
    matches = match_boundaries(holes.luma(damaged.frame)[:, 0], ring, windows)
    best, cost, before, after, mass = matches.split([1, 1, 2, 2, 1], 2)
    place = torch.cat([best // POSITIONS, best % POSITIONS], 2)
    # Absolute differences rise in a V round a match; its tip gives the fraction of a pixel.
    fraction = (2 * (before - after) / (torch.maximum(before, after) - cost).clamp(min=1)).clamp(-2, 2)
    inside = (place > 0) & (place < POSITIONS - 1)
    vectors = 4 * (centre[:, None] + place - POSITIONS // 2) + (fraction * inside).round()
    return vectors.masked_fill(mass == 0, torch.nan), torch.cat([cost[:, 0], mass[:, 0]], 1).long()


def _field(motion: Motion | None, lost: Tensor) -> Tensor:
    """float32 ``(batch, height / 8, width / 8, 2)``, NaN where a block has no vector."""
    batch, rows, columns = lost.shape
    if motion is None:
        return torch.full((batch, 2 * rows, 2 * columns, 2), torch.nan, device=lost.device)
    return torch.where(motion.inter[..., None], motion.vectors.float(), torch.nan)


def _cells(field: Tensor, holes: Holes, reach: int) -> Tensor:
    steps = torch.arange(-reach, 2 + reach, device=field.device)
    rows = (2 * holes.row[:, None] + steps).clamp(0, field.shape[1] - 1)
    columns = (2 * holes.column[:, None] + steps).clamp(0, field.shape[2] - 1)
    return field[holes.picture[:, None, None], rows[:, :, None], columns[:, None]]


def _median(vectors: Tensor, fallback: Tensor | float) -> Tensor:
    median = vectors.nanmedian(1).values
    return torch.where(median.isnan(), fallback, median)


def _nearest(field: Tensor, holes: Holes) -> tuple[Tensor, Tensor]:
    """The nearest vectors above and below each hole in four columns, and beside it in two rows; and how far."""
    vectors, distances = [], []
    axes = (field.transpose(1, 2), holes.row, holes.column, 1), (field, holes.column, holes.row, 0)
    for lines, along, across, reach in axes:
        count, length = lines.shape[1:3]
        line = (2 * across[:, None] + torch.arange(-reach, 2 + reach, device=field.device)).clamp(
            0, count - 1
        )
        empty = lines[..., 0].isnan()[holes.picture[:, None], line]
        offsets = torch.arange(length, device=field.device) - 2 * along[:, None, None]
        for gaps in -1 - offsets, offsets - 2:
            distance, place = torch.where(empty | (gaps < 0), length, gaps).min(2)
            found = lines[holes.picture[:, None], line, place]
            vectors.append(found.masked_fill(distance[..., None] == length, torch.nan))
            distances.append(distance)
    return torch.cat(vectors, 1), torch.cat(distances, 1)
