"""Motion from before and after a frame, for holes that have no received pixels round them."""

from dataclasses import dataclass, field, fields
from fractions import Fraction

import torch
from torch import Tensor
from torch.nn import functional

from framemend.conceal.multi_hypothesis.rhythm import add_beat, is_pause
from framemend.ops.dispatch import may_hold
from framemend.ops.motion import either
from framemend.ops.rows import OF_BATCH
from framemend.types import DamagedFrame, Frame, Motion

BLOCK = 8
"""Side of the luma block that has one vector."""

BLOCK_SHIFT = 5
"""Turns quarter pixels into such blocks."""

LONGEST_RUN = 3
"""Over at most so many lost frames, a hole reaches back to the last one that arrived."""

_BRISK = 16
"""A speed in quarter pixels, summed over two frames."""

_UNTRIED, _PRIOR = 160, 16 * _BRISK
"""The unsteadiness of motion that has not been put to the test, which counts as much as one brisk block."""


@dataclass(frozen=True)
class TrackedFrame(DamagedFrame):
    """A damaged frame with more of the motion round it in time.

    Its ``past_motion`` holds the latest vector that each block had, however many frames ago.

    Attributes:
        older_motion: The vector that each block had before that one.
        next_motion: The vectors of the next frame, once that has arrived.
        paused: Whether the frame before it was a repeat in any trial.
        wide: Whether any of its holes is deep.
        cut: bool ``(batch,)``, True where it has deep holes and follows a cut.
        beats: Which of the latest frames stood still, this one first; see :mod:`.rhythm`.
        track: Where the second of ``past`` does not lie one step behind the first: how many steps it does. That is
            negative if it is a later frame. A step is the distance from this frame to the first.
        following: That frame as it was decoded. The first of its ``past`` is this one as it was shown.
        missed: int64 ``(batch, rows, columns)``: in how many frames just before this one each macroblock lay
            deep in a hole, up to :data:`LONGEST_RUN`.
        longest: The most that any hole of this frame has missed.
        count: The lost macroblocks, where the host knows their number already.
        record: int64 ``(batch, 2)``, fading sums over the frames that arrived: how far their vectors lay from
            those of the frame before, and how long both were.
    """

    older_motion: Motion | None = None
    next_motion: Motion | None = None
    missed: Tensor | None = None
    record: Tensor | None = None
    longest: int = field(default=0, metadata={OF_BATCH: max})
    count: int | None = field(default=None, metadata={OF_BATCH: lambda counts: None})
    following: DamagedFrame | None = None
    paused: bool = field(default=False, metadata={OF_BATCH: any})
    wide: bool = field(default=False, metadata={OF_BATCH: any})
    cut: Tensor | None = None
    beats: Tensor | None = None
    track: Fraction | None = None

    @property
    def interpolated(self) -> bool:
        """Whether it lies between its two ``past`` frames."""
        return self.track is not None and self.track < 0


def tracked(damaged: DamagedFrame) -> TrackedFrame:
    """The frame itself, or one that knows no more than it does."""
    if isinstance(damaged, TrackedFrame):
        return damaged
    return TrackedFrame(**{own.name: getattr(damaged, own.name) for own in fields(DamagedFrame)})


def deep_holes(lost: Tensor) -> Tensor:
    """The lost macroblocks that touch no received one."""
    padded = functional.pad(lost, (1, 1, 1, 1), value=True)
    rows = padded[:, :-2] & padded[:, 1:-1] & padded[:, 2:]
    return rows[..., :-2] & rows[..., 1:-1] & rows[..., 2:]


def carry_forward(previous: TrackedFrame, deep: Tensor, damaged: DamagedFrame) -> TrackedFrame:
    """Give ``damaged`` the motion that is known up to ``previous``, whose ``deep`` holes are given."""
    latest, older, record = previous.past_motion, previous.older_motion, previous.record
    if previous.motion is not None:
        motion = previous.motion
        if previous.beats is not None:  # The motion before a repeated frame goes on after it.
            motion = motion.where(~is_pause(previous.beats).view(-1, 1, 1))
        if latest is not None:
            record = update_record(record, motion, latest)
        latest, older = _either(motion.inter, motion, latest), _either(motion.inter, latest, older)
    missed = deep.long() if previous.missed is None else (previous.missed + 1) * deep
    missed.clamp_(max=min(LONGEST_RUN, len(damaged.past) - 1))
    beats = add_beat(previous.beats, damaged.motion, latest, damaged.lost)
    return TrackedFrame(
        damaged.frame,
        damaged.lost,
        damaged.past,
        damaged.motion,
        latest,
        older,
        None,
        missed,
        record,
        beats=beats,
    )


def references(damaged: TrackedFrame, picture: Tensor, missed: Tensor) -> tuple[Frame, Tensor, Tensor]:
    """The pictures that holes predict from, the luma of the frame before each, and each hole's index into both.

    ``picture`` is the index of each hole into the batch, and ``missed`` the frames that it reaches back over.
    """
    past, batch = [*damaged.past, damaged.past[-1]], len(damaged.lost)
    # A repeated frame shows no track, so the one before it does.
    paused = is_pause(damaged.beats[:, 1:]) if damaged.paused and damaged.beats is not None else None
    paused = paused if len(past) > 3 else None
    if paused is None and not (damaged.longest and may_hold(missed)):
        return past[0], past[1].y, picture
    source = torch.add(picture, missed, alpha=batch)
    if not source.is_cpu:
        if paused is not None:
            past[1] = past[2].where(paused, past[1])
        older = torch.cat([frame.y for frame in past[1 : damaged.longest + 2]])
        return Frame.cat(past[: damaged.longest + 1]) if damaged.longest else past[0], older, source
    # A CPU copies only the pictures that are needed. A GPU would have to be waited for to learn which.
    needed, source = source.unique(return_inverse=True)
    skips = [False] * batch if paused is None else paused.tolist()
    places = [divmod(own, batch) for own in needed.tolist()]

    def gathered(plane: int, further: int) -> Tensor:
        ages = ((age + further + (age + further == 1 and skips[n]), n) for age, n in places)
        return torch.stack([past[age].planes[plane][n] for age, n in ages])

    return Frame(*(gathered(plane, 0) for plane in range(3))), gathered(0, 1), source


def update_record(record: Tensor | None, new: Motion, old: Motion) -> Tensor:
    """Add a sample of the blocks. Fast ones count no more than any that moves by ``_BRISK``."""
    (a, has), (b, had) = ((m.vectors[:, 1::3, 1::3].long(), m.inter[:, 1::3, 1::3]) for m in (new, old))
    terms = torch.stack([(a - b).abs_(), a.abs_() + b.abs_()], 1).sum(4) * (has & had).unsqueeze(1)
    sums = (16 * _BRISK * terms // terms[:, 1:].clamp(min=_BRISK)).sum((2, 3))
    return sums if record is None else sums + record - (record >> 2) * (sums[:, 1:] > 0)


def unsteadiness(damaged: TrackedFrame) -> Tensor:
    """``(batch,)``: 0 where each picture moved as the one before, and 256 where it always turned back."""
    record = damaged.record
    if damaged.next_motion and damaged.past_motion:
        record = update_record(record, damaged.next_motion, damaged.past_motion)
    if record is None:
        return damaged.lost.new_full((len(damaged.lost),), _UNTRIED, dtype=torch.int64)
    return (256 * record[:, 0] + _UNTRIED * _PRIOR) // (record[:, 1] + _PRIOR)


def _either(where: Tensor, first: Motion | None, second: Motion | None) -> Motion | None:
    if first is None or second is None:
        only, keep = (first, where) if second is None else (second, ~where)
        return only and only.where(keep)
    return either(where, first, second)
