"""The decoding loop of a stream with B frames."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from framemend.codec.ffmpeg.batch import DecodedBatch, decode_batch, trial_planes
from framemend.codec.ffmpeg.decoder import Arrival
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.codec.reordering.decoder import ReorderingDecoder
from framemend.codec.reordering.motion import (
    ListMotion,
    Neighbour,
    estimated,
    identified,
    towards,
    without_unused,
)
from framemend.codec.reordering.scout import infer_motion
from framemend.compat.stages import as_concealer
from framemend.ops.erasure import erase
from framemend.ops.estimation import MotionEstimator
from framemend.ops.loop import conceal
from framemend.ops.motion import no_motion, scaled
from framemend.ops.transfer import moved
from framemend.types import AnyConcealer, DecodedFrame, Frame, Motion

_KEPT = 12
"""The pictures that are kept beside the concealer's history. Three references lie among so many."""


class ReorderingLoop:
    """As :class:`~framemend.codec.ffmpeg.loop.DecodingLoop`, but each :class:`Arrival` has its ``number``.

    It never calls a concealer's ``amend``. An anchor is shown so late that the picture after it is there first, and
    what that one tells goes into the anchor's only concealment. Without ``traces``, a picture that lost nothing
    skips the concealer, and comes with no motion.
    """

    def __init__(
        self,
        syntax: Syntax,
        trials: int,
        concealer: AnyConcealer | None,
        device: torch.device,
        traces: bool = True,
    ) -> None:
        self.syntax, self.device, self._traces = syntax, device, traces
        self.concealer = None if concealer is None else as_concealer(concealer)
        self.withheld = np.zeros(trials, bool)
        self._lists = 2 * (concealer is not None and syntax.exports_vectors)
        options = {"export_side_data": "mvs"} if self._lists else {}
        self.decoders = [ReorderingDecoder(syntax, concealer is None, **options) for _ in range(trials)]
        self._pictures: dict[int, tuple[Frame, np.ndarray]] = {}
        self._latest: Callable[[int], Motion] | None = None

    def step(
        self, arrivals: Sequence[Arrival], intra: bool, following: Sequence[Arrival] = ()
    ) -> DecodedFrame:
        """Decode and conceal one picture of each trial. ``following`` is what arrives of the one that is sent next."""
        batch = decode_batch(self.decoders, arrivals, self._lists, self.device)
        decoded, self.withheld = DecodedFrame(batch.frame, batch.lost), batch.withheld
        if self.concealer is not None:
            for trial, decoder in enumerate(self.decoders):
                for number in self._pictures.keys() & decoder.bridged:
                    self._pictures[number][1][trial] = True
            decoded = self._concealed(batch, arrivals[0].number, intra, following)
            references = np.array([own.first is not None and own.first.predicted_from for own in arrivals])
            self._pictures[arrivals[0].number] = decoded.frame, references
            if len(self._pictures) > _KEPT + self.concealer.history:
                del self._pictures[min(self._pictures)]
        frame = Frame(*moved(decoded.frame.planes, "cpu"))
        for trial, decoder in enumerate(self.decoders):
            decoder.show(trial_planes(frame, trial))
        return decoded

    def skip(self, number: int) -> None:
        """Pass over a picture that every trial lost wholly. The one before it takes its place as a reference."""
        for decoder in self.decoders:
            decoder.pass_over(number)

    @functools.cached_property
    def _estimator(self) -> MotionEstimator:
        return MotionEstimator().to(self.device)

    def _concealed(
        self, batch: DecodedBatch, number: int, intra: bool, following: Sequence[Arrival]
    ) -> DecodedFrame:
        assert self.concealer is not None
        if any(frame.grid != batch.frame.grid for frame, _ in self._pictures.values()):
            self._pictures, self._latest = {}, None
        around = [Neighbour(own - number, *self._pictures[own]) for own in sorted(self._pictures)]
        past, future = (
            [own for own in around[::-1] if own.offset < 0],
            [own for own in around if own.offset > 0],
        )
        # A B frame at the very start has only later references.
        moves, latest = not intra and bool(past), self._latest
        find = functools.cache(lambda: self._motion(batch, past, future) if moves else [])
        if moves and not future:
            self._latest = lambda offset: scaled(towards(past[0].offset, find()), offset, past[0].offset)
        if not (self._traces or batch.lost.any()):
            return DecodedFrame(batch.frame, batch.lost)
        lists = find()
        motion = towards(past[0].offset, lists) if lists else None if intra else no_motion(batch.lost)
        kept = past[: max(1, self.concealer.history)]
        damaged = dataclasses.replace(
            erase(batch.frame, batch.lost, [own.frame for own in kept], motion, in_place=True),
            past_motion=latest(past[0].offset) if latest and past else None,
            past_distances=tuple(-own.offset for own in kept),
            future=tuple(own.frame for own in future),
            future_distances=tuple(own.offset for own in future),
            future_motion=towards(future[0].offset, lists[::-1]) if future and lists else None,
        )
        # Any other picture would be shown too late if it waited for the next.
        if past and following and self._lists and (not future or following[0].number < number):
            inferred = self._inferred(batch.lost, following, number, number + past[0].offset)
            damaged = dataclasses.replace(
                damaged, inferred_motion=inferred, next_offset=following[0].number - number
            )
        references = {
            offset: own.motion.where(own.offsets == offset)
            for own in lists
            for offset in own.offsets.unique().tolist()
        }
        motion = towards(-1, lists) if lists else motion
        return DecodedFrame(
            conceal(self.concealer, damaged), batch.lost, motion=motion, references=references
        )

    def _motion(
        self, batch: DecodedBatch, past: list[Neighbour], future: list[Neighbour]
    ) -> list[ListMotion]:
        sides = [side for side in (past, future) if side]
        if not batch.exported:
            return [estimated(self._estimator, batch.frame.y, ~batch.lost, side[0]) for side in sides]
        return without_unused(
            [identified(own, batch.frame.y, side) for own, side in zip(batch.exported, sides, strict=False)]
        )

    def _inferred(self, lost: Tensor, following: Sequence[Arrival], number: int, before: int) -> Motion:
        """Only the trials that have holes pay for it."""
        motion, holed = no_motion(lost), lost.flatten(1).any(1).tolist()
        wanted = [n for n, own in enumerate(following) if holed[n] and own.first and not own.first.key]
        if wanted and following[0].number > before and following[0].lost.shape == lost.shape[1:]:
            own = infer_motion(self.syntax, [following[n] for n in wanted], number, before, self.device)
            motion.vectors[wanted], motion.inter[wanted] = own.vectors, own.inter
        return motion
