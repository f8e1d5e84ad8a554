"""Which reference each received vector points to, which FFmpeg does not say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from framemend.codec.ffmpeg.vectors import CLEARLY, prediction_errors
from framemend.ops.estimation import MotionEstimator
from framemend.ops.motion import either, scaled
from framemend.types import Frame, Motion

_DEEPEST = 3
"""Encoders seldom choose a reference that is farther down a list than this."""
_NEVER = 1 << 20
"""More than any error of an 8x8 block."""


class Neighbour(NamedTuple):
    """A decoded picture, as seen from the present one.

    Attributes:
        offset: How many frames later it is shown.
        frame: As it was concealed.
        reference: bool ``(trials,)``, True where its own header, or that of a later picture, says that it is one.
    """

    offset: int
    frame: Frame
    reference: np.ndarray


class ListMotion(NamedTuple):
    """The vectors of one list, with the int64 ``offsets`` of their references and the ``errors`` of their blocks."""

    motion: Motion
    offsets: Tensor
    errors: Tensor


def identified(exported: Motion, current: Tensor, neighbours: Sequence[Neighbour]) -> ListMotion:
    """Take each vector to point into that one of the ``neighbours``, nearest first, which predicts its block best."""
    references = np.stack([own.reference for own in neighbours])
    allowed = references & (references.cumsum(0) <= _DEEPEST)
    allowed[0] |= ~allowed.any(0)
    tried = [own for own, trials in zip(neighbours, allowed, strict=True) if trials.any()]
    handicaps = np.where(allowed, CLEARLY * (allowed.cumsum(0) > 1), _NEVER)[allowed.any(1)]
    errors = prediction_errors(exported, current, [own.frame.y for own in tried]).long()
    # The index in the lowest digits lets the nearest win a tie on every device.
    keys = (errors + errors.new_tensor(handicaps)[..., None, None]) * len(tried)
    keys = (keys + torch.arange(len(tried), device=keys.device).view(-1, 1, 1, 1)).amin(0)
    return ListMotion(
        exported, keys.new_tensor([own.offset for own in tried])[keys % len(tried)], keys // len(tried)
    )


def estimated(
    estimator: MotionEstimator, current: Tensor, received: Tensor, nearest: Neighbour
) -> ListMotion:
    """For a decoder that exports no vectors, those that the pixels show into the ``nearest`` picture."""
    motion = estimator(current, nearest.frame.y, received)
    errors = prediction_errors(motion, current, [nearest.frame.y])[0].long()
    return ListMotion(motion, torch.full_like(errors, nearest.offset), errors)


def without_unused(lists: Sequence[ListMotion]) -> list[ListMotion]:
    """FFmpeg exports a zero for each partition that does not use a list which its macroblock does."""
    if len(lists) < 2:
        return list(lists)
    return [
        own._replace(
            motion=own.motion.where(
                own.motion.vectors.any(3) | ~other.motion.inter | (own.errors <= 2 * other.errors)
            )
        )
        for own, other in zip(lists, lists[::-1], strict=True)
    ]


def towards(offset: int, lists: Sequence[ListMotion]) -> Motion:
    """Each block's vector into the frame at ``offset``, from the first of the ``lists`` that has one."""
    first, *others = (scaled(own.motion, offset, own.offsets) for own in lists)
    return either(first.inter, first, others[0]) if others else first
