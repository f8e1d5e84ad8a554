"""The vectors that each hole tries."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from framemend.conceal.multi_hypothesis.blend import CANDIDATES
from framemend.conceal.multi_hypothesis.boundary import POSITIONS, WINDOW, match_boundaries
from framemend.conceal.multi_hypothesis.cells import PATCH
from framemend.conceal.multi_hypothesis.fit import MATCHED_VOTE, PREDICTED_VOTE, RECEIVED_VOTE
from framemend.conceal.multi_hypothesis.history import TrackedFrame
from framemend.conceal.multi_hypothesis.holes import DISTANCE, Holes
from framemend.conceal.multi_hypothesis.prediction import (
    BEST,
    FIRST,
    RECEIVED,
    SECOND,
    VectorPrediction,
    predict_vectors,
)
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, last_flag, lazily
from framemend.ops.patches import PHASES, cut_patches

KINDS = (0, *[1] * 4, *[2] * 4, 4, 3, 3, 4, 5, 6, 6, 5, 5, 6, 6, 5, 4, 3, 3, 4, *[7] * 4, 8, 8, 9)
"""The kind of each candidate, as the priors of :mod:`~framemend.conceal.multi_hypothesis.fit` list them."""

SLOT_CANDIDATES = slice(9, 25)
"""The candidates that stand for the slots."""

SOFTNESS_LEVELS = 64

_ITSELF, _ABOVE, _BELOW = 4, 1, 7
"""Among 3x3 neighbours."""

_INNER, _OUTER, _CORNERS, _SIDES = (5, 6, 9, 10), (1, 2, 13, 14), (0, 3, 12, 15), (4, 7, 8, 11)
"""Four slots for each quadrant of a hole: its own, that above or below it, that at its corner, and that beside it."""

RIM_REACH = 8
"""The rows over which a deep hole looks for the rim."""


@dataclass(frozen=True)
class Candidates(VectorPrediction):
    """A vector prediction, and what is tried. All tensors but ``found`` are int64.

    Attributes:
        vectors: ``(holes, 32, 2)``: 9 boundary matches, 16 for the slots, 4 corrected predictions, 2 means and zero.
        found: bool ``(holes, 32)``, False where a prediction stands in for a vector of this frame.
        voters: ``(holes, 32, 2)``: the vector of each slot, and then the prediction for each slot.
        votes: ``(holes, 32)``.
        situation: ``(holes,)``: 0 with a boundary, 1 deep in a hole, 2 there with the next frame's vectors, and 3
            there in a B frame.
    """

    vectors: Tensor
    found: Tensor
    voters: Tensor
    votes: Tensor
    situation: Tensor


class Proposer(nn.Module):
    """Finds candidates by matching the boundary, among the neighbours, and in the frames before and after."""

    def __init__(self) -> None:
        super().__init__()
        # The search reads only the first and the third pixel outwards: as good a match in half the time.
        self.searched = nn.Buffer((DISTANCE % 2).byte(), persistent=False)

    def forward(self, damaged: TrackedFrame, holes: Holes) -> Candidates:
        """Propose for all the holes of a frame at once, as vectors pass between them."""
        prediction, informed = predict_vectors(damaged, holes), damaged.next_motion is not None
        corner = torch.add(holes.corner - PHASES * POSITIONS // 2, prediction.centre, alpha=PHASES)
        windows = cut_patches(damaged.past[0].y, holes.picture, corner, WINDOW)[:, 0]
        matches = match_boundaries(
            holes.template[:, :PATCH], holes.boundary[:, :PATCH] * self.searched, windows
        )
        predicted = prediction.centre, prediction.slots, prediction.known, prediction.missed
        listed = _list_candidates(matches, *predicted, holes.neighbours, holes.deep, informed)
        if damaged.interpolated:
            listed[-1] = listed[-1] + holes.deep
        return Candidates(*vars(prediction).values(), *listed)


@FastOp
def _list_candidates(
    matches: Tensor,
    centre: Tensor,
    slots: Tensor,
    known: Tensor,
    missed: Tensor,
    neighbours: Tensor,
    deep: Tensor,
    informed: bool,
) -> list[Tensor]:
    """The last five tensors of :class:`Candidates`, from the result of :func:`.boundary.match_boundaries`."""

    def pick(values: Tensor, which: tuple[int, ...]) -> Tensor:
        return torch.stack([values[:, slot] for slot in which], 1)

    index, cost, before, after, mass = matches.split([1, 1, 2, 2, 1], 2)
    place, matched = torch.cat([index // POSITIONS, index % POSITIONS], 2), mass > 0
    # Absolute differences rise in a V round a match; its tip gives the fraction of a pixel.
    rise = (torch.maximum(before, after) - cost).clamp(min=1)
    fraction = ((rise + 4 * (before - after)) // (2 * rise)).clamp(-2, 2) * (place % (POSITIONS - 1) > 0)
    matches = fraction + 4 * (place + centre - POSITIONS // 2)

    # Wide holes fill from the rim inwards: the match of another hole stands in for its lost vectors.
    side, holes = torch.arange(1, 5, device=deep.device) // 2, torch.arange(len(deep), device=deep.device)
    owners = (3 * side.unsqueeze(1) + side).flatten()
    rims = pick(neighbours, (_ABOVE, _ABOVE, _BELOW, _BELOW))
    rims = step = torch.where(rims < 0, holes.unsqueeze(1), rims)
    for _ in range(RIM_REACH - 1):
        rims = step.gather(0, rims)
    others = torch.cat([neighbours[:, owners], rims], 1)
    whole, bounded = (part[:, 0][others.clamp(min=0)] for part in (matches, matched))
    whole = whole * (missed.view(-1, 1, 1) + 1)
    borrowed = bounded[:, :16] & ((others[:, :16] >= 0) & (owners != _ITSELF)).unsqueeze(2)
    (now, best, first, second), received = slots.unbind(1), known[:, RECEIVED].unsqueeze(2)
    tried = grid = torch.where(borrowed, whole[:, :16], torch.where(received, now, best))
    inner, outer, afar = pick(best, _INNER), pick(grid, _OUTER), bounded[:, 16:] & deep.view(-1, 1, 1)
    corrected = torch.where(afar, whole[:, 16:], inner + outer - pick(best, _OUTER))
    if informed:  # The mean of the two frames is wrong where they differ much, so each is tried alone too.
        places = list(grid.unbind(1))
        for own, corner, beside in zip(_INNER, _CORNERS, _SIDES, strict=True):
            places[corner] = second[:, own]
            places[beside] = torch.where(received[:, beside], grid[:, beside], first[:, own])
        tried = torch.where(deep.view(-1, 1, 1), grid, torch.stack(places, 1))

    halved = inner.sum(1, keepdim=True) + 4 >> 3
    matches = torch.where(matched, matches, torch.cat([halved, pick(second, _INNER), pick(first, _INNER)], 1))
    means = matches[:, 1:2] + matches[:, 2:3] + 1 >> 1, outer.sum(1, keepdim=True) + 2 >> 2
    found = matched, received | borrowed, pick(received | borrowed, _OUTER) | afar, *[matched[:, :1]] * 3
    votes = (RECEIVED_VOTE * received + MATCHED_VOTE * borrowed).squeeze(2)
    return [
        torch.cat([matches, tried, corrected, *means, torch.zeros_like(halved)], 1),
        torch.cat(found, 1).squeeze(2),
        torch.cat([grid, best], 1),
        torch.cat([votes, PREDICTED_VOTE * known[:, BEST]], 1),
        deep * (2 if informed else 1),
    ]


@inlined
def _match(matches: Any, centre: Any, hole: int, region: int, axis: int) -> int:
    own = matches[hole, region]
    place, before, after = own[0] % POSITIONS if axis else own[0] // POSITIONS, own[2 + axis], own[4 + axis]
    rise = max(max(before, after) - own[1], 1)
    fraction = min(max((rise + 4 * (before - after)) // (2 * rise), -2), 2) if place % (POSITIONS - 1) else 0
    return fraction + 4 * (place + centre[hole, 0, axis] - POSITIONS // 2)


@kernel
def _list(start: int, stop: int, inputs: Any, informed: bool, out: Any) -> None:
    matches, centre, slots, known, missed, neighbours, deep = inputs
    vectors, found, voters, votes, situation = out
    lenders, rims = np.empty(16, np.int64), np.empty(2, np.int64)
    for hole in range(start, stop):
        steps, own = missed[hole] + 1, slots[hole]
        situation[hole] = deep[hole] * (1 + informed)
        for region in range(9):
            found[hole, region] = matches[hole, region, 6] > 0
        for slot in range(16):
            owner = 3 * ((slot // 4 + 1) // 2) + (slot % 4 + 1) // 2
            other, received = neighbours[hole, owner], known[hole, RECEIVED, slot]
            borrowed = owner != _ITSELF and other >= 0 and matches[other, 0, 6] > 0
            lenders[slot], found[hole, 9 + slot] = other if borrowed else -1, received or borrowed
            votes[hole, slot] = RECEIVED_VOTE * received + MATCHED_VOTE * borrowed
            votes[hole, 16 + slot] = PREDICTED_VOTE * known[hole, BEST, slot]
        for half in range(2):
            rim = hole
            for _ in range(RIM_REACH):
                other = neighbours[rim, _BELOW if half else _ABOVE]
                rim = other if other >= 0 else rim
            rims[half] = rim if deep[hole] and matches[rim, 0, 6] > 0 else -1
        for quadrant in range(4):
            found[hole, 25 + quadrant] = found[hole, 9 + _OUTER[quadrant]] or rims[quadrant // 2] >= 0
        found[hole, 29:] = found[hole, 0]
        for axis in range(2):
            for slot in range(16):
                value = own[RECEIVED if known[hole, RECEIVED, slot] else BEST, slot, axis]
                if lenders[slot] >= 0:
                    value = _match(matches, centre, lenders[slot], 0, axis) * steps
                vectors[hole, 9 + slot, axis] = voters[hole, slot, axis] = value
                voters[hole, 16 + slot, axis] = own[BEST, slot, axis]
            inside = around = 0
            for quadrant in range(4):
                inner, outer, rim = _INNER[quadrant], _OUTER[quadrant], rims[quadrant // 2]
                inside, around = inside + own[BEST, inner, axis], around + voters[hole, outer, axis]
                value = own[BEST, inner, axis] + voters[hole, outer, axis] - own[BEST, outer, axis]
                vectors[hole, 25 + quadrant, axis] = (
                    _match(matches, centre, rim, 0, axis) * steps if rim >= 0 else value
                )
                vectors[hole, 1 + quadrant, axis] = own[SECOND, inner, axis]
                vectors[hole, 5 + quadrant, axis] = own[FIRST, inner, axis]
                if informed and not deep[hole]:
                    vectors[hole, 9 + _CORNERS[quadrant], axis] = own[SECOND, inner, axis]
                    if not known[hole, RECEIVED, _SIDES[quadrant]]:
                        vectors[hole, 9 + _SIDES[quadrant], axis] = own[FIRST, inner, axis]
            vectors[hole, 0, axis] = inside + 4 >> 3
            for region in range(9):
                if found[hole, region]:
                    vectors[hole, region, axis] = _match(matches, centre, hole, region, axis)
            vectors[hole, 29, axis] = vectors[hole, 1, axis] + vectors[hole, 2, axis] + 1 >> 1
            vectors[hole, 30, axis], vectors[hole, 31, axis] = around + 2 >> 2, 0


def listing_results(missed: Tensor) -> list[Tensor]:
    """Empty results for as many holes, on their device."""
    vectors, voters, votes = (missed.new_empty(len(missed), CANDIDATES, *axes) for axes in ((2,), (2,), ()))
    return [vectors, torch.empty_like(votes, dtype=torch.bool), voters, votes, missed.new_empty(len(missed))]


@_list_candidates.cpu
def _(*arguments: Any, **_: Any) -> list[Tensor]:
    *inputs, informed = arguments
    out = listing_results(inputs[4])
    launch(_list, len(out[0]), inputs, informed, out, grain=512)
    return out


def sample(informed: bool = True, holes: int = 4) -> tuple[Any, ...]:
    """Random arguments for :func:`_list_candidates`, the same on each call."""
    draw = draws()
    matches = torch.cat(
        [draw(POSITIONS**2, holes, 9, 1), draw(99, holes, 9, 5), draw(3, holes, 9, 1)], 2
    ).int()
    prediction = (
        draw(9, holes, 1, 2) - 4,
        draw(99, holes, 4, 16, 2) - 50,
        draw(2, holes, 4, 16) > 0,
        draw(3, holes),
    )
    return matches, *prediction, draw(holes + 2, holes, 9) - 2, torch.arange(holes) % 2 > 0, informed


_list_candidates.cuda(
    lazily("framemend.conceal.multi_hypothesis.vectors_triton", "list_candidates"), sample, last_flag
)
