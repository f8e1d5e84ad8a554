"""A frame of a stream with B frames, as the blend knows frames: once for each side that has a reference."""

from fractions import Fraction
from typing import NamedTuple

import torch
from torch import Tensor, nn

from framemend.conceal.multi_hypothesis.history import TrackedFrame, update_record
from framemend.ops.blocks import enlarge
from framemend.ops.estimation import MotionEstimator
from framemend.ops.motion import either, no_motion, scaled
from framemend.types import DamagedFrame, Frame, Motion

_RECENT = 2
"""An I or a P frame carries on the motion of the last so many frames. One alone gives too coarse a vector."""

_NOISE = 2
"""Inferred vectors of up to so many quarter pixels count as zero. In a still scene an encoder picks them to filter
noise. Both constants were chosen on the training clips."""


class Side(NamedTuple):
    """A frame whose first ``past`` frame is the reference of one side, and the weight of that side's estimate."""

    damaged: TrackedFrame
    weight: int = 1


class Sides(nn.Module):
    """Finds the motion between the references, and scales it by their distances.

    The pixels tell that motion better than the references' own vectors, which may be lost or point elsewhere.
    """

    def __init__(self) -> None:
        super().__init__()
        self.estimator = MotionEstimator()

    def forward(self, damaged: DamagedFrame) -> list[Side]:
        """``damaged`` must have a past or a future."""
        if not damaged.past:
            return [Side(TrackedFrame(damaged.frame, damaged.lost, damaged.future[:1]))]
        return self._between(damaged) if damaged.future else [Side(self._beyond(damaged))]

    def _between(self, damaged: DamagedFrame) -> list[Side]:
        """Each side's track leads to the other side, so a candidate fits where both references agree along it."""
        references = damaged.past[0], damaged.future[0]
        distances = damaged.past_distances[0], damaged.future_distances[0]
        flows, span = (
            [self._flow(*pair, damaged.lost) for pair in (references, references[::-1])],
            sum(distances),
        )
        inferred, sides = damaged.inferred_motion, []
        for own, other, received in (0, 1, damaged.motion), (1, 0, damaged.future_motion):
            along = inferred and scaled(inferred, (1 - 2 * own) * distances[own], distances[0])
            side = TrackedFrame(
                damaged.frame,
                damaged.lost,
                (references[own], references[other]),
                _completed(received, along, damaged.lost),
                scaled(flows[own], -distances[own], span),
                next_motion=scaled(flows[other], distances[own], span),
                track=Fraction(-span, distances[own]),
            )
            sides.append(Side(side, distances[other]))
        return sides

    def _beyond(self, damaged: DamagedFrame) -> TrackedFrame:
        """An I or a P frame. A B frame before it tells its own motion, and a P frame after it only a later one."""
        past, (distance, *farther), inferred = damaged.past, damaged.past_distances, damaged.inferred_motion
        gaps = {own - distance: frame for own, frame in zip(farther, past[1:], strict=True)}
        motion, before, older, record, track = damaged.motion, None, damaged.past_motion, None, None
        if gaps:
            recent, alike = (
                min(gaps, key=lambda gap: abs(gap - wanted)) for wanted in (min(distance, _RECENT), distance)
            )
            before = scaled(self._flow(past[0], gaps[recent], damaged.lost), distance, recent)
            if recent == alike and (next_gap := min((gap for gap in gaps if gap > alike), default=0)):
                older = scaled(
                    self._flow(gaps[alike], gaps[next_gap], damaged.lost), distance, next_gap - alike
                )
            record = None if older is None else update_record(None, before, older)
            past, track = (past[0], gaps[alike]), Fraction(alike, distance)
        if inferred is not None and (damaged.next_offset or 0) < 0:
            inferred = Motion(
                inferred.vectors * (inferred.vectors.abs().amax(3, keepdim=True) > _NOISE), inferred.inter
            )
            motion = _completed(motion, inferred, damaged.lost)
            before = either(inferred.inter, inferred, before or inferred)
        return TrackedFrame(
            damaged.frame, damaged.lost, past, motion, before, older, inferred, record=record, track=track
        )

    def _flow(self, current: Frame, reference: Frame, lost: Tensor) -> Motion:
        """Only the trials that have holes pay for it."""
        holed = lost.flatten(1).any(1).nonzero()[:, 0]
        own = self.estimator(current.y[holed], reference.y[holed], torch.ones_like(lost[holed]))
        flow = no_motion(lost)
        flow.vectors[holed], flow.inter[holed] = own.vectors, own.inter
        return flow


def _completed(received: Motion | None, inferred: Motion | None, lost: Tensor) -> Motion | None:
    """Inferred vectors count as if they had arrived."""
    return received if inferred is None else either(enlarge(lost, 2), inferred, received or no_motion(lost))
