"""Telling which frames only repeat the one before, as those of screens and of converted frame rates do.

A beat is 1 for a frame that moved, -1 for one that stood still, and 0 where too little of it arrived to tell.
The constants were chosen on the training clips, some of them with repeated frames put in.
"""

import torch
from torch import Tensor
from torch.nn import functional

from framemend.types import Motion

CERTAIN = 256
"""A chance of one."""

_COMPARED, _LONGEST_PERIOD = 16, 12
"""So many of the latest beats are compared with those up to so many frames before them. 25 frames/s shown at 30 have a
period of 6, and 24 shown at 30 or 60 have one of 5."""

_BRISK = 8
"""A vector counts with at most so many quarter pixels, so that a few stray ones cannot make a frame move."""

_SLOWER = 6
"""A frame stands still if it moves so many times less than the last one that moved."""

_OCTAVES, _HEAD_START, _RANGE = 4, 2, 30
"""Each beat that contradicts a period costs it so many octaves of weight, and each that it could not foretell one.
Going on as in the last frame, and having no period at all, start so many octaves ahead. No weight lies more than the
last number below the highest."""


def add_beat(beats: Tensor | None, motion: Motion | None, before: Motion | None, lost: Tensor) -> Tensor:
    """int64 ``(batch, 29)``: the beat of a frame with these ``lost`` macroblocks, and the ``beats`` before it.

    ``before`` is the motion of the last frame that moved.
    """
    beats = (
        lost.new_zeros(len(lost), 1 + _COMPARED + _LONGEST_PERIOD, dtype=torch.int64)
        if beats is None
        else beats
    )
    if motion is None:
        return functional.pad(beats[:, :-1], (1, 0))
    vectors = torch.stack([own.vectors[:, ::2, ::2] for own in (motion, before or motion)])
    now, then = (vectors.abs_().sum(4).clamp_(max=_BRISK) * motion.inter[:, ::2, ::2]).sum((2, 3)).unbind()
    # The part that arrived may be a background that never moves.
    telling = (then > 2 * _BRISK) | (now > 2 * _BRISK) | (4 * lost.sum((1, 2)) < lost[0].numel())
    telling &= motion.inter.flatten(1).any(1)  # A key frame tells nothing, whatever the other trials have.
    beat = torch.where(_SLOWER * now <= then + _BRISK, -1, 1) * telling
    return torch.cat([beat.unsqueeze(1), beats[:, :-1]], 1)


def chance_of_repeat(beats: Tensor) -> Tensor:
    """int64 ``(batch,)``, up to :data:`CERTAIN`: that the newest frame of these beats stood still.

    Where its own beat does not tell, each period votes for the beat that lies one period back. It counts the more,
    the better it has fitted so far.
    """
    own, past = beats[:, 0], beats[:, 1:]
    latest, *_ = (windows := past.unfold(1, _COMPARED, 1)).unbind(1)
    still, moved = (latest < 0).sum(1, keepdim=True), (latest > 0).sum(1, keepdim=True)
    agreement = windows[:, 1:] * latest.unsqueeze(1)
    periods = (_OCTAVES * (agreement < 0) + (agreement.abs() < latest.abs().unsqueeze(1))).sum(2)
    periods[:, 0] -= _HEAD_START
    costs = torch.cat([periods, _OCTAVES * still.minimum(moved) - _HEAD_START], 1)
    back = past[:, :_LONGEST_PERIOD]
    votes = torch.cat([CERTAIN * (back < 0), CERTAIN * still // (still + moved + 1)], 1)
    costs = costs.masked_fill(functional.pad(back == 0, (0, 1)), 1 << 20)
    weights = 1 << (costs.amin(1, keepdim=True) + _RANGE - costs).clamp_(min=0)
    # Where motion stops and starts by no period, it is trusted only once it has lasted for two frames.
    fitful = _rests(past) & (past[:, :2] < 0).any(1) & (agreement < 0).any(2).all(1)
    chance = ((weights * votes).sum(1) // weights.sum(1)).masked_fill(fitful, CERTAIN)
    return torch.where(own == 0, chance, CERTAIN * (own < 0))


def is_pause(beats: Tensor) -> Tensor:
    """bool ``(batch,)``: whether the newest frame stood still, but one of the three before it moved."""
    return (beats[:, 0] < 0) & (beats[:, 1:4] > 0).any(1)


def is_stop(beats: Tensor) -> Tensor:
    """bool ``(batch,)``: whether the newest frame stood still, in a clip whose still frames mostly come in runs.

    The motion may then have ended a frame earlier, which nothing can tell.
    """
    return (beats[:, 0] < 0) & _rests(beats[:, 2:])


def _rests(beats: Tensor) -> Tensor:
    """Whether most frames that stood still followed one that did too."""
    still = beats < 0
    return 2 * (still[:, 1:] & still[:, :-1]).sum(1) > still.sum(1)
