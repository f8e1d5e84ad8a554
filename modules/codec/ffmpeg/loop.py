"""The loop of every FFmpeg codec: decode what arrived, conceal the rest, and make the result the reference."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from framemend.codec.ffmpeg.batch import decode_batch, trial_planes
from framemend.codec.ffmpeg.decoder import MOST_REFERENCES, Arrival, Decoder, Planes
from framemend.codec.ffmpeg.sharing import SharedDecoder
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.codec.ffmpeg.vectors import into_previous
from framemend.ops.estimation import MotionEstimator
from framemend.ops.loop import ConcealmentLoop
from framemend.ops.motion import no_motion
from framemend.ops.rows import InseparableError, Rows
from framemend.ops.transfer import moved
from framemend.types import AnyConcealer, DecodedFrame, Frame, Motion

T = TypeVar("T")

_DEEPEST = 3
"""Encoders seldom choose a reference that is older than this."""


class DecodingLoop:
    """One FFmpeg decoder for each trial, on the CPU, and one concealer for all of them, on ``device``.

    Args:
        syntax: The codec.
        trials: How many viewers.
        concealer: None leaves concealment to FFmpeg. It shows the picture before in place of a wholly lost one.
        device: Where the pictures go.
        memory: How many of the latest pictures :meth:`fork` must decode again to give a new decoder the same
            state. None means all since the last key frame, and 0 that there will be no fork.

    Attributes:
        withheld: bool ``(trials,)``, True where slices of the latest picture arrived but FFmpeg gave no picture.
    """

    def __init__(
        self,
        syntax: Syntax,
        trials: int,
        concealer: AnyConcealer | None,
        device: torch.device,
        memory: int | None = 0,
    ) -> None:
        self.syntax, self.trials, self.device, self._memory = syntax, trials, device, memory
        self.withheld = np.zeros(trials, bool)
        self._loop = None if concealer is None else ConcealmentLoop(concealer)
        self._exports = int(concealer is not None and syntax.exports_vectors)
        self._arrivals: tuple[Sequence[Arrival], ...] = ()
        self._shown: tuple[Frame, ...] = ()
        # For each trial, the pictures in its long-term slots.
        self._stored: Sequence[Mapping[int, tuple[Arrival, Planes]]] = [{}] * trials
        self._sharing: SharedDecoder | None = None

    def share(self, memory: int | None) -> None:
        """Before the first step: decode once for all trials that have lost nothing. See :class:`SharedDecoder`."""
        self._sharing = SharedDecoder(self._new_decoder, self.trials, memory)
        self.decoders = self._sharing.decoders

    def fork(self) -> Self:
        """A loop in the same state that goes its own way. It makes its decoders when it first needs them."""
        twin = copy.copy(self)
        twin._loop = copy.copy(self._loop)
        vars(twin).pop("decoders", None)
        return twin

    def select(self, rows: Rows) -> Self:
        """A fork for some trials alone."""
        twin, places = self.fork(), rows.indices.tolist()
        twin.trials, twin._shown, twin._loop = (
            len(places),
            rows.of(self._shown),
            self._loop and self._loop.select(rows),
        )
        twin._arrivals = tuple([arrivals[place] for place in places] for arrivals in self._arrivals)
        twin._stored = [self._stored[place] for place in places]
        return twin

    def with_rows(self, rows: Rows, part: Self) -> Self:
        """A loop in which those trials have the state of ``part``. It takes over FFmpeg's decoders from both."""
        if len(self._arrivals) != len(part._arrivals):
            raise InseparableError
        twin, places = self.fork(), rows.indices.tolist()

        def mixed(whole: Sequence[T], own: Sequence[T]) -> list[T]:
            return list((dict(enumerate(whole)) | dict(zip(places, own, strict=True))).values())

        twin._shown = rows.into(self._shown, part._shown)
        twin._loop = self._loop and part._loop and self._loop.with_rows(rows, part._loop)
        twin._arrivals = tuple(map(mixed, self._arrivals, part._arrivals))
        twin._stored = mixed(self._stored, part._stored)
        if "decoders" in vars(self):
            twin.decoders = mixed(self.decoders, part.decoders)
        return twin

    @functools.cached_property
    def decoders(self) -> list[Decoder]:
        """FFmpeg cannot copy a decoder. A new one decodes the latest pictures again, and is given what was shown."""
        decoders = [self._new_decoder() for _ in range(self.trials)]
        for decoder, stored in zip(decoders, self._stored, strict=True):
            for arrival, planes in dict(stored.values()).items():
                decoder.decode(arrival)
                decoder.show(planes)
        for age, arrivals in zip(range(len(self._arrivals), 0, -1), self._arrivals, strict=True):
            for trial, (decoder, arrival) in enumerate(zip(decoders, arrivals, strict=True)):
                decoder.decode(arrival)
                if age <= len(self._shown):
                    decoder.show(trial_planes(self._shown[-age], trial))
        return decoders

    @property
    def _new_decoder(self) -> Callable[[], Decoder]:
        options = {"export_side_data": "mvs"} if self._exports else {}
        return functools.partial(Decoder, self.syntax, self._loop is None, **options)

    @functools.cached_property
    def _estimator(self) -> MotionEstimator:
        return MotionEstimator().to(self.device)

    def step(self, arrivals: Sequence[Arrival], intra: bool) -> DecodedFrame:
        """Decode and conceal one picture of each trial. An ``intra`` picture has no vectors."""
        if self._sharing is not None:
            self._sharing.part_at_losses(arrivals)
        shown, lost, exported, self.withheld = decode_batch(
            self.decoders, arrivals, self._exports, self.device
        )
        motion = before = None
        if self._loop is not None:
            if self._loop.past and self._loop.past[0].grid != shown.grid:
                self._loop = ConcealmentLoop(self._loop.concealer)
            if not intra:
                motion = self._motion(arrivals, shown, lost, exported)
            if any(far := [bool(arrival.first and arrival.role.predicts_from) for arrival in arrivals]):
                self._loop.detach(torch.tensor(far))
            # A concealer corrects what it takes to be predicted from its last guess. It must therefore not
            # remember a guess from which nothing is predicted.
            aside = not any(arrival.reference or not arrival.lost.any() for arrival in arrivals)
            loop = copy.copy(self._loop) if aside else self._loop
            shown = loop.step(shown, lost, motion, in_place=True)
            if loop.amended:
                before = Frame(*moved(loop.past[1].planes, "cpu"))
        frame = Frame(*moved(shown.planes, "cpu"))
        if self._sharing is not None:
            self._sharing.part_at_changes(frame, before)
        for decoder, trial in dict(zip(self.decoders, range(self.trials), strict=True)).items():
            decoder.show(trial_planes(frame, trial), None if before is None else trial_planes(before, trial))
        self._remember(arrivals, frame, before)
        if any(arrival.moved is not None for arrival in arrivals):
            lost = lost | torch.from_numpy(np.stack([arrival.lost for arrival in arrivals])).to(lost.device)
        return DecodedFrame(shown, lost, motion=motion)

    def skip(self, arrival: Arrival) -> None:
        """Pass over a picture that every trial lost wholly, and show the one before in its place."""
        for decoder in self.decoders:
            decoder.decode(arrival)
            decoder.show(decoder.shown[0])

    def _motion(
        self, arrivals: Sequence[Arrival], frame: Frame, lost: Tensor, exported: Sequence[Motion]
    ) -> Motion:
        """The vectors of the blocks that arrived."""
        assert self._loop is not None
        past = [earlier.y for earlier in self._loop.past]
        if past and not self._exports:
            still = torch.tensor([own.skipped or bool(own.first and own.first.key) for own in arrivals])
            return self._estimator(frame.y, past[0], ~(lost | still.to(lost.device).view(-1, 1, 1)))
        motion = exported[0] if exported else no_motion(lost)
        depth = min(
            max(arrival.first.depth if arrival.first else 1 for arrival in arrivals), len(past), _DEEPEST
        )
        return into_previous(motion, frame.y, past[:depth]) if depth > 1 else motion

    def _remember(self, arrivals: Sequence[Arrival], frame: Frame, before: Frame | None) -> None:
        if self._memory == 0:
            return
        self._stored = list(self._stored)
        for trial, arrival in enumerate(arrivals):
            if arrival.first is not None and (slots := arrival.role.stored_in):
                # A new decoder takes them from the oldest to the newest.
                others = {slot: own for slot, own in self._stored[trial].items() if slot not in slots}
                self._stored[trial] = others | dict.fromkeys(slots, (arrival, trial_planes(frame, trial)))
        # FFmpeg conceals a damaged key frame from the pictures before it.
        fresh = self._loop is not None or not any(arrival.lost.any() for arrival in arrivals)
        if fresh and all(arrival.first and arrival.first.key for arrival in arrivals):
            self._arrivals, self._shown = (), ()
        if before is not None and self._shown:
            self._shown = (*self._shown[:-1], before)
        self._arrivals = (*self._arrivals, arrivals)[-(self._memory or 0) :]
        self._shown = (*self._shown, frame)[-(self._memory or MOST_REFERENCES) :]
