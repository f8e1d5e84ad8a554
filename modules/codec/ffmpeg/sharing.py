"""One decoder for all the trials that no loss has reached since the last key frame."""

from collections import Counter, deque
from collections.abc import Callable, Sequence

import numpy as np

from framemend.codec.ffmpeg.batch import read_planes, trial_planes
from framemend.codec.ffmpeg.decoder import Arrival, Decoder, Planes, planes_of
from framemend.ops.cpu import launch
from framemend.types import Frame

_LONGEST_HISTORY = 300
"""Where a decoder can be rebuilt only from the key frame on, sharing ends ten seconds after it, to bound the memory."""


class SharedDecoder:
    """Decodes the loss-free stream once. A trial gets a decoder of its own when it first loses something.

    FFmpeg cannot copy a decoder, so the new one decodes the latest pictures again. The trial gives it up at the next
    key frame that arrives whole.

    Args:
        new_decoder: Opens a decoder.
        trials: How many viewers. All must be sent the same stream.
        memory: How many of the latest pictures decide a decoder's state; None if all since the key frame may.

    Attributes:
        decoders: That of each trial.
    """

    def __init__(self, new_decoder: Callable[[], Decoder], trials: int, memory: int | None) -> None:
        self._new_decoder, self._memory, self._shared = new_decoder, memory, new_decoder()
        self.decoders = [self._shared] * trials
        self._history: deque[tuple[Arrival, Planes | None]] = deque(maxlen=memory)
        self._arrival: Arrival | None = None
        self._latest: Planes | None = None

    def part_at_losses(self, arrivals: Sequence[Arrival]) -> None:
        """Choose each trial's decoder for these arrivals. Trials that lost the same must have the same object."""
        whole = Counter(arrival for arrival in arrivals if not arrival.lost.any())
        common = self._arrival = max(whole, key=whole.__getitem__, default=None)
        lasts = len(self._history) < _LONGEST_HISTORY
        self._part([trial for trial in self._sharers() if arrivals[trial] is not common or not lasts])
        if common and common.first and common.first.key:
            self._history.clear()
            self._latest = None
            for trial, arrival in enumerate(arrivals):
                if arrival is common:
                    self.decoders[trial] = self._shared

    def part_at_changes(self, frame: Frame, before: Frame | None) -> None:
        """After concealment, part from the trials in which a concealer has changed what arrived.

        Args:
            frame: What each trial shows, on the CPU.
            before: The concealer's better version of the pictures before, if it has one.
        """
        if not (sharers := self._sharers()):
            return
        assert self._arrival is not None
        decoded = [np.empty_like(plane) for plane in trial_planes(frame, 0)]
        if (picture := self._shared.picture) is None or self._arrival.skipped:
            changed = sharers
        else:
            read_planes(picture, decoded)
            changed = [
                trial
                for trial in sharers
                if _differs(frame, trial, decoded) or _differs(before, trial, self._latest)
            ]
        self._part(changed, self._arrival)
        self._history.append((self._arrival, decoded if self._memory else None))
        self._latest = decoded

    def _sharers(self) -> list[int]:
        return [trial for trial, decoder in enumerate(self.decoders) if decoder is self._shared]

    def _part(self, trials: Sequence[int], present: Arrival | None = None) -> None:
        """Give these trials decoders that have shown the history, and then decoded the ``present`` picture."""

        def rebuild(start: int, stop: int) -> None:
            for trial in trials[start:stop]:
                decoder = self.decoders[trial] = self._new_decoder()
                for arrival, planes in self._history:
                    picture = decoder.decode(arrival)
                    if planes is None:
                        assert picture is not None  # The shared decoder gave one from the very same bytes.
                        planes = planes_of(picture)
                    decoder.show(planes)
                if present is not None:
                    decoder.decode(present)

        launch(rebuild, len(trials))


def _differs(frame: Frame | None, trial: int, planes: Planes | None) -> bool:
    if frame is None or planes is None:
        return False
    pairs = zip(trial_planes(frame, trial), planes, strict=True)
    return any(own.tobytes() != other.tobytes() for own, other in pairs)
