"""The vectors that each hole tries.

A hole's window touches 4x4 blocks that have a vector each. These are its sixteen slots, in raster order.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.conceal.multi_hypothesis import fit
from framemend.conceal.multi_hypothesis.history import BLOCK_SHIFT, TrackedFrame, unsteadiness
from framemend.conceal.multi_hypothesis.holes import DISTANCE, Holes, Rows
from framemend.ops.patches import PATCH, PHASES, cut_patches
from framemend.ops.ring import POSITIONS, WINDOW, match_rings
from framemend.types import Motion

SLOTS = torch.cartesian_prod(torch.arange(-1, 3), torch.arange(-1, 3))
"""Each slot's row and column, in blocks from the hole's first."""

KINDS = (0, *[1] * 4, *[2] * 4, 4, 3, 3, 4, 5, 6, 6, 5, 5, 6, 6, 5, 4, 3, 3, 4, *[7] * 4, 8, 8, 9)
"""The kind of each candidate, as the priors of :mod:`~framemend.conceal.multi_hypothesis.fit` list them."""

SOFTNESS_LEVELS = 64

_ITSELF = 4
"""The middle one of 3x3 neighbours."""

_STILL_VOTES = 4
"""Votes for no change of motion, so that a few stray vectors cannot move a whole picture."""


@dataclass(frozen=True)
class Candidates(Rows):
    """Vectors in quarter pixels. All tensors but ``found`` are int64.

    Attributes:
        vectors: ``(holes, 32, 2)``, into the frame that lies ``missed`` before the previous one.
        found: bool ``(holes, 32)``, False where a guess stands in for a vector of this frame.
        drift: ``(holes, 1, 2)``, the expected change of motion since the previous frame.
        voters: ``(holes, 32, 2)``: the vector of each slot, and then the guess for each slot.
        votes: ``(holes, 32)``.
        unrest: ``(holes, 2, 2)``: for each axis, the sums over the slots of how far the two frames that the guess
            rests on disagree, and of how far they move.
        situation: ``(holes,)``: 0 with a ring, 1 deep in a hole, and 2 there with the next frame's vectors.
        missed: ``(holes,)``, as in :class:`~framemend.conceal.multi_hypothesis.history.TrackedFrame`.
    """

    vectors: Tensor
    found: Tensor
    drift: Tensor
    voters: Tensor
    votes: Tensor
    unrest: Tensor
    situation: Tensor
    missed: Tensor


class _Guess(NamedTuple):
    """What the frames before and after say of each slot. Vectors are int64 ``(holes, 16, 2)``.

    Attributes:
        best: The likeliest vector.
        first: That by the previous frame alone.
        second: That by the next frame alone, or else by the one before the previous.
        known: bool ``(holes, 16, 1)``, whether either has a vector.
        drift: As in :class:`Candidates`, like the next.
    """

    best: Tensor
    first: Tensor
    second: Tensor
    known: Tensor
    drift: Tensor
    unrest: Tensor


class Proposer(nn.Module):
    """Finds candidates by matching the ring, among the neighbours, and in the frames before and after."""

    slots: Tensor
    owners: Tensor
    searched: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("slots", SLOTS.clone(), persistent=False)
        # Which of a hole's 3x3 neighbours holds each slot.
        self.register_buffer("owners", ((SLOTS + 2) // 2 * torch.tensor([3, 1])).sum(1), persistent=False)
        # The search reads only the first and the third pixel outwards: as good a match in half the time.
        self.register_buffer("searched", (DISTANCE % 2).byte(), persistent=False)

    def forward(self, damaged: TrackedFrame, holes: Holes) -> Candidates:
        """Propose for all the holes of a frame at once, as vectors pass between them."""
        slots = torch.add(self.slots, holes.place.unsqueeze(1), alpha=2)
        missed = torch.zeros_like(holes.picture)
        if damaged.longest and damaged.missed is not None:
            missed = damaged.missed[holes.picture, *holes.place.unbind(1)] * holes.deep
        steps = missed.view(-1, 1, 1) + 1
        now, received = _look(damaged.motion, holes, slots)
        guess = _guess(damaged, holes, slots, missed, steps)
        grid = torch.where(received, now, guess.best)
        centre = grid.sort(1).values[:, 7:9].sum(1, keepdim=True) + 4 >> 3  # The median, in whole pixels.
        matches, matched = _search(damaged, holes, centre, self.searched)

        # Wide holes fill from the rim inwards: the match of another hole stands in for its lost vectors.
        others = torch.cat([holes.neighbours[:, self.owners], _rims(holes)], 1)
        whole, ringed = (part[:, 0][others.clamp(min=0)] for part in (matches, matched))
        whole *= steps
        borrowed = ringed[:, :16] & ((others[:, :16] >= 0) & (self.owners != _ITSELF)).unsqueeze(2)
        grid, known = torch.where(borrowed, whole[:, :16], grid), received | borrowed
        inner, outer, afar = _inner(guess.best), _outer(grid), ringed[:, 16:] & holes.deep.view(-1, 1, 1)
        corrected = torch.where(afar, whole[:, 16:], inner + outer - _outer(guess.best))

        halved = inner.sum(1, keepdim=True) + 4 >> 3
        matches = torch.where(
            matched, matches, torch.cat([halved, _inner(guess.second), _inner(guess.first)], 1)
        )
        means = matches[:, 1:2] + matches[:, 2:3] + 1 >> 1, outer.sum(1, keepdim=True) + 2 >> 2
        found = matched, known, _outer(known) | afar, matched[:, :1].expand(-1, 3, -1)
        votes = (fit.RECEIVED_VOTE * received).add_(borrowed, alpha=fit.MATCHED_VOTE)
        return Candidates(
            vectors=torch.cat([matches, grid, corrected, *means, torch.zeros_like(halved)], 1),
            found=torch.cat(found, 1).squeeze(2),
            drift=guess.drift,
            voters=torch.cat([grid, guess.best], 1),
            votes=torch.cat([votes, fit.GUESSED_VOTE * guess.known], 1).squeeze(2),
            unrest=guess.unrest,
            situation=holes.deep * (1 if damaged.next_motion is None else 2),
            missed=missed,
        )


def _guess(damaged: TrackedFrame, holes: Holes, slots: Tensor, missed: Tensor, steps: Tensor) -> _Guess:
    """Carry the previous frame's motion forward, or take its mean with the next frame's."""
    informed = damaged.next_motion is not None
    before, had, source = _follow(damaged.past_motion, holes, slots, steps)
    if informed:
        second, has, _ = _follow(damaged.next_motion, holes, slots, -1)
    else:
        second, has = _look(damaged.older_motion, holes, source)
    second = torch.where(has, second, before)
    before = torch.where(had, before, second)
    unrest = torch.stack([(before - second).abs_(), before.abs() + second.abs()], 1).sum(2)
    change, measured = (part[holes.picture] for part in _picture_change(damaged))
    trust = _trust(damaged, holes, unrest, missed, informed).masked_fill_(measured | ~holes.deep, 256)
    vectors = torch.stack([before + second + 1 >> 1 if informed else before, before, second]) + change
    best, first, second = vectors * (trust.view(-1, 1, 1) * steps) + 128 >> 8
    return _Guess(
        best, first, second, had | has, (best - before).sum(1, keepdim=True) + 8 >> 4, unrest * steps
    )


def _rims(holes: Holes) -> Tensor:
    """``(holes, 4)``: the hole at the top of each one's column of holes, twice, and that at its bottom, twice."""
    ends = holes.neighbours[:, 1::6]
    ends = torch.where(ends < 0, torch.arange(len(holes), device=ends.device).unsqueeze(1), ends)
    for _ in range(3):  # Each turn doubles the reach, up to eight rows.
        ends = ends.gather(0, ends)
    return ends.unsqueeze(2).expand(-1, -1, 2).flatten(1)


def _trust(damaged: TrackedFrame, holes: Holes, unrest: Tensor, missed: Tensor, informed: bool) -> Tensor:
    """``(holes,)`` in 256ths: motion goes on as far as it has been steady, here and in the whole picture."""
    disagreement, movement = unrest.sum(2).add_(fit.CALM).unbind(1)
    full, none, locality, fading = fit.TRUST[informed]
    overall = unsteadiness(damaged)[holes.picture]
    doubt = overall + (locality * (256 * disagreement // movement - overall) + fading * missed * overall >> 4)
    return (256 * (none - doubt) // (none - full)).clamp_(0, 256)


def _inner(slots: Tensor) -> Tensor:
    """The four slots of the hole itself."""
    return slots.unflatten(1, (4, 4))[:, 1:3, 1:3].flatten(1, 2)


def _outer(slots: Tensor) -> Tensor:
    """The two slots above the hole and the two below it."""
    return slots.unflatten(1, (4, 4))[:, ::3, 1:3].flatten(1, 2)


def _look(motion: Motion | None, holes: Holes, blocks: Tensor) -> tuple[Tensor, Tensor]:
    """The vectors at ``(holes, 16, 2)`` blocks, and bool ``(holes, 16, 1)``: whether each has one."""
    if motion is None:
        return torch.zeros_like(blocks), torch.zeros_like(blocks[..., :1], dtype=torch.bool)
    _, rows, columns = motion.inter.shape
    row = blocks[..., :1].clamp(0, rows - 1).add_(holes.picture.view(-1, 1, 1), alpha=rows)
    index = blocks[..., 1:].clamp(0, columns - 1).add_(row, alpha=columns)
    known = motion.inter.take(index)
    return (motion.vectors.contiguous().view(torch.int32).take(index) * known).view(torch.int16).long(), known


def _follow(
    motion: Motion | None, holes: Holes, blocks: Tensor, steps: Tensor | int
) -> tuple[Tensor, Tensor, Tensor]:
    """As :func:`_look`, but where the content of the blocks was ``steps`` frames earlier; and where."""
    first, had = _look(motion, holes, blocks)
    moved = blocks + (first * steps + (1 << BLOCK_SHIFT - 1) >> BLOCK_SHIFT)
    second, has = _look(motion, holes, moved)
    return torch.where(has, second, first), had, moved


def _picture_change(damaged: TrackedFrame) -> tuple[Tensor, Tensor]:
    """How far the received vectors lie from those expected, as when the camera jerks.

    Returns:
        The median ``(batch, 1, 2)``, and bool ``(batch,)``: whether enough vectors arrived to tell.
    """
    now, before, after = (
        motion and Motion(motion.vectors[:, ::2, ::4], motion.inter[:, ::2, ::4, None])
        for motion in (damaged.motion, damaged.past_motion, damaged.next_motion)
    )
    if now is None:
        return damaged.lost.new_zeros(len(damaged.lost), 1, 2, dtype=torch.int64), damaged.lost.new_zeros(
            len(damaged.lost)
        )
    expected = before.vectors if before else torch.zeros_like(now.vectors)
    known = now.inter
    if after:
        expected, known = expected + after.vectors >> 1, known & after.inter
    changes = torch.where(known, now.vectors - expected, torch.nan).flatten(1, 2)
    changes = functional.pad(changes, (0, 0, 0, _STILL_VOTES))
    return changes.nanmedian(1, keepdim=True).values.long(), known.sum((1, 2, 3)) > _STILL_VOTES


def _search(damaged: TrackedFrame, holes: Holes, centre: Tensor, searched: Tensor) -> tuple[Tensor, Tensor]:
    """The best vectors ``(holes, 9, 2)`` of the ring's regions round whole-pixel ``centre``, and which have one."""
    corner = torch.add(holes.corner - PHASES * POSITIONS // 2, centre, alpha=PHASES)
    windows = cut_patches(damaged.past[0].y, holes.picture, corner, WINDOW)[:, 0]
    matches = match_rings(holes.template[:, :PATCH], holes.ring[:, :PATCH] * searched, windows)
    best, cost, before, after, mass = matches.split([1, 1, 2, 2, 1], 2)
    place = torch.cat([best // POSITIONS, best % POSITIONS], 2)
    # Absolute differences rise in a V round a match; its tip gives the fraction of a pixel.
    rise = (torch.maximum(before, after) - cost).clamp_(min=1)
    fraction = (rise.add(before - after, alpha=4) // (2 * rise)).clamp_(-2, 2) * (place % (POSITIONS - 1) > 0)
    return fraction.add(place + (centre - POSITIONS // 2), alpha=4), mass > 0
