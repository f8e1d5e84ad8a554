"""Vector prediction: what this frame, and those before and after it, say of the motion in each hole.

A hole's window touches 4x4 blocks that have a vector each. These are its sixteen slots, in raster order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from framemend.conceal.multi_hypothesis.fit import CALM, TRUST
from framemend.conceal.multi_hypothesis.history import BLOCK_SHIFT, TrackedFrame, unsteadiness
from framemend.conceal.multi_hypothesis.holes import Holes, Rows
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, last_flag, lazily
from framemend.ops.motion import no_motion
from framemend.types import Motion

SLOTS = torch.cartesian_prod(torch.arange(-1, 3), torch.arange(-1, 3))
"""Each slot's row and column, in blocks from the hole's first."""

RECEIVED, BEST, FIRST, SECOND = range(4)
"""The vectors of a slot: its own; the likeliest prediction; that by the previous frame alone; and that by the next
frame alone, or else by the one before the previous."""

_STILL_VOTES = 4
"""Votes for no change of motion, so that a few stray vectors cannot move a whole picture."""


@dataclass(frozen=True)
class VectorPrediction(Rows):
    """Vectors in quarter pixels, into the frame that lies ``missed`` before the previous one.

    Attributes:
        slots: int64 ``(holes, 4, 16, 2)``, the four vectors of each slot.
        known: bool ``(holes, 4, 16)``, False where no frame had a vector for it.
        drift: int64 ``(holes, 1, 2)``, the expected change of motion since the previous frame.
        unrest: int64 ``(holes, 2, 2)``: for each axis, the sums over the slots of how far the two frames that the
            prediction rests on disagree, and of how far they move.
        centre: int64 ``(holes, 1, 2)``, the median of the slots, in whole pixels.
        missed: int64 ``(holes,)``, as in :class:`~framemend.conceal.multi_hypothesis.history.TrackedFrame`.
        unsteady: int64 ``(holes,)``, the :func:`~framemend.conceal.multi_hypothesis.history.unsteadiness` there.
    """

    slots: Tensor
    known: Tensor
    drift: Tensor
    unrest: Tensor
    centre: Tensor
    missed: Tensor
    unsteady: Tensor


def predict_vectors(damaged: TrackedFrame, holes: Holes) -> VectorPrediction:
    """Carry the previous frame's motion forward, or take its mean with the next frame's."""
    if damaged.longest and damaged.missed is not None:
        missed = damaged.missed[holes.picture, *holes.place.unbind(1)] * holes.deep
    else:
        missed = torch.zeros_like(holes.picture)
    motions = [
        motion or no_motion(damaged.lost)
        for motion in (damaged.motion, damaged.past_motion, damaged.next_motion or damaged.older_motion)
    ]
    unsteady = unsteadiness(damaged)
    found = _predict_slots(
        holes.picture, holes.place, holes.deep, missed, [m.vectors for m in motions], [m.inter for m in motions],
        *_picture_change(damaged), unsteady, damaged.next_motion is not None,
    )  # fmt: skip
    return VectorPrediction(*found, missed, unsteady[holes.picture])  # type: ignore[call-arg]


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
        batch = len(damaged.lost)
        return damaged.lost.new_zeros(batch, 1, 2, dtype=torch.int64), damaged.lost.new_zeros(batch)
    expected = before.vectors if before else torch.zeros_like(now.vectors)
    known = now.inter
    if after:
        expected, known = expected + after.vectors >> 1, known & after.inter
    changes = torch.where(known, now.vectors - expected, torch.nan).flatten(1, 2)
    changes = functional.pad(changes, (0, 0, 0, _STILL_VOTES))
    return changes.nanmedian(1, keepdim=True).values.long(), known.sum((1, 2, 3)) > _STILL_VOTES


@FastOp
def _predict_slots(
    picture: Tensor,
    place: Tensor,
    deep: Tensor,
    missed: Tensor,
    vectors: list[Tensor],
    inter: list[Tensor],
    change: Tensor,
    measured: Tensor,
    unsteady: Tensor,
    informed: bool,
) -> list[Tensor]:
    """The first five tensors of a :class:`VectorPrediction`.

    ``vectors`` and ``inter`` are the motion of this frame, of the one before, and of the next one if the prediction is
    ``informed`` or else of the one before that. ``change``, ``measured`` and ``unsteady`` hold for whole pictures.
    """

    def look(which: int, blocks: Tensor) -> tuple[Tensor, Tensor]:
        _, rows, columns = inter[which].shape
        at = picture.unsqueeze(1), blocks[..., 0].clamp(0, rows - 1), blocks[..., 1].clamp(0, columns - 1)
        known = inter[which][at].unsqueeze(2)
        return vectors[which][at].long() * known, known

    def follow(which: int, steps: Tensor | int) -> tuple[Tensor, Tensor, Tensor]:
        """The vectors where the content of the slots was ``steps`` frames earlier; and where that is."""
        own, had = look(which, slots)
        moved = slots + (own * steps + (1 << BLOCK_SHIFT - 1) >> BLOCK_SHIFT)
        there, has = look(which, moved)
        return torch.where(has, there, own), had, moved

    side = torch.arange(-1, 3, device=place.device)
    slots, steps = torch.cartesian_prod(side, side) + 2 * place.unsqueeze(1), missed.view(-1, 1, 1) + 1
    (now, received), (before, had, source) = look(0, slots), follow(1, steps)
    second, has = follow(2, -1)[:2] if informed else look(2, source)
    second = torch.where(has, second, before)
    before = torch.where(had, before, second)
    unrest = torch.stack([(before - second).abs(), before.abs() + second.abs()], 1).sum(2)

    # With nothing else to go by, motion goes on as far as it has been steady, here and in the whole picture.
    (full, none, locality, fading), overall = TRUST[informed], unsteady[picture]
    disagreement, movement = (unrest.sum(2) + CALM).unbind(1)
    doubt = overall + (locality * (256 * disagreement // movement - overall) + fading * missed * overall >> 4)
    trust = (256 * (none - doubt) // (none - full)).clamp(0, 256).masked_fill(measured[picture] | ~deep, 256)
    predictions = (
        torch.stack([before + second + 1 >> 1 if informed else before, before, second]) + change[picture]
    )
    best, first, second = (predictions * (trust.view(-1, 1, 1) * steps) + 128 >> 8).unbind()
    return [
        torch.stack([now, best, first, second], 1),
        torch.stack([received, had | has, had, has], 1).squeeze(3),
        (best - before).sum(1, keepdim=True) + 8 >> 4,
        unrest * steps,
        torch.where(received, now, best).sort(1).values[:, 7:9].sum(1, keepdim=True) + 4 >> 3,
    ]


@inlined
def _look(vectors: Any, inter: Any, n: int, row: int, column: int) -> tuple[int, int, bool]:
    row, column = min(max(row, 0), inter.shape[1] - 1), min(max(column, 0), inter.shape[2] - 1)
    known = inter[n, row, column]
    return vectors[n, row, column, 0] * known, vectors[n, row, column, 1] * known, known


@inlined
def _follow(vectors: Any, inter: Any, n: int, row: int, column: int, steps: int) -> Any:
    y, x, had = _look(vectors, inter, n, row, column)
    row += y * steps + (1 << BLOCK_SHIFT - 1) >> BLOCK_SHIFT
    column += x * steps + (1 << BLOCK_SHIFT - 1) >> BLOCK_SHIFT
    there_y, there_x, has = _look(vectors, inter, n, row, column)
    return (there_y if has else y), (there_x if has else x), had, row, column


@kernel
def _predict(
    start: int, stop: int, holes: Any, vectors: Any, inter: Any, whole: Any, informed: bool, out: Any
) -> None:
    (picture, place, deep, missed), (change, measured, unsteady) = holes, whole
    slots, known, drift, unrest, centre = out
    (full, none, locality, fading), ranked = TRUST[int(informed)], np.empty(16, np.int64)
    for hole in range(start, stop):
        n, steps, own = picture[hole], missed[hole] + 1, slots[hole]
        unrest[hole] = 0
        for slot in range(16):
            row, column = 2 * place[hole, 0] + slot // 4 - 1, 2 * place[hole, 1] + slot % 4 - 1
            y, x, known[hole, RECEIVED, slot] = _look(vectors[0], inter[0], n, row, column)
            own[RECEIVED, slot, 0], own[RECEIVED, slot, 1] = y, x
            y, x, had, source_row, source_column = _follow(vectors[1], inter[1], n, row, column, steps)
            if informed:
                second_y, second_x, has, _, _ = _follow(vectors[2], inter[2], n, row, column, -1)
            else:
                second_y, second_x, has = _look(vectors[2], inter[2], n, source_row, source_column)
            known[hole, BEST, slot] = had or has
            known[hole, FIRST, slot] = had
            known[hole, SECOND, slot] = has
            for axis in range(2):
                before, second = (x, second_x) if axis else (y, second_y)
                second = second if has else before
                before = before if had else second
                own[FIRST, slot, axis], own[SECOND, slot, axis] = before, second
                own[BEST, slot, axis] = before + second + 1 >> 1 if informed else before
                unrest[hole, 0, axis] += abs(before - second)
                unrest[hole, 1, axis] += abs(before) + abs(second)
        local = 256 * (unrest[hole, 0].sum() + CALM) // (unrest[hole, 1].sum() + CALM)
        doubt = unsteady[n] + (locality * (local - unsteady[n]) + fading * missed[hole] * unsteady[n] >> 4)
        trust = (
            256 if measured[n] or not deep[hole] else min(max(256 * (none - doubt) // (none - full), 0), 256)
        )
        for axis in range(2):
            shift = 8
            for slot in range(16):
                shift -= own[FIRST, slot, axis]
                for kind in range(BEST, SECOND + 1):
                    own[kind, slot, axis] = (
                        own[kind, slot, axis] + change[n, 0, axis]
                    ) * trust * steps + 128 >> 8
                shift += own[BEST, slot, axis]
                value, at = own[RECEIVED if known[hole, RECEIVED, slot] else BEST, slot, axis], slot
                while at and ranked[at - 1] > value:
                    ranked[at], at = ranked[at - 1], at - 1
                ranked[at] = value
            drift[hole, 0, axis], centre[hole, 0, axis] = shift >> 4, ranked[7] + ranked[8] + 4 >> 3
            unrest[hole, 0, axis] *= steps
            unrest[hole, 1, axis] *= steps


def prediction_results(picture: Tensor) -> list[Tensor]:
    """Empty results for the holes in these pictures, on their device."""
    slots, *rest = (picture.new_empty(len(picture), *shape, 2) for shape in ((4, 16), (1,), (2,), (1,)))
    return [slots, picture.new_empty(len(picture), 4, 16, dtype=torch.bool), *rest]


@_predict_slots.cpu
def _(*arguments: Any, **_: Any) -> list[Tensor]:
    *holes, vectors, inter, change, measured, unsteady, informed = arguments
    out = prediction_results(holes[0])
    launch(
        _predict, len(out[0]), holes, vectors, inter, [change, measured, unsteady], informed, out, grain=512
    )
    return out


def sample(informed: bool = True, holes: int = 3) -> tuple[Any, ...]:
    """Random arguments for :func:`_predict_slots`, the same on each call."""
    draw = draws()
    places = draw(2, holes), draw(3, holes, 2), draw(4, holes) > 0, draw(3, holes)
    motions = [(draw(60, 2, 6, 6, 2) - 15).short() for _ in range(3)], list(draw(4, 3, 2, 6, 6) > 0)
    return *places, *motions, draw(9, 2, 1, 2) - 4, torch.tensor([False, True]), draw(80, 2) + 140, informed


_predict_slots.cuda(
    lazily("framemend.conceal.multi_hypothesis.vectors_triton", "predict_slots"), sample, last_flag
)
