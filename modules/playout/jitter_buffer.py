"""A playout that adapts its wait, by the rules of libwebrtc's ``VCMTiming`` and ``VideoStreamBufferController``."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from framemend.errors import check_range
from framemend.network import Clock
from framemend.playout.arrivals import Arrivals
from framemend.playout.estimators import ArrivalLine, JitterEstimator
from framemend.playout.playout import Playout

_REPAIRS_TO_WAIT = 3
_REPAIRS_KEPT_MS = 60_000
"""``JitterEstimator`` adds the round trip after so many repaired frames, and forgets them after so long with none."""


class JitterBuffer(Playout):
    """Shows each frame at its expected arrival plus a wait that follows the jitter, and never before it is ready.

    The wait falls to its target at once. It rises towards the target only by as much as frames have come too late.
    Repaired frames say nothing about the jitter, but after a few of them the target includes a round trip.

    Args:
        round_trips: How many round trips it then includes. Chromium takes 0.9; a receiver that conceals needs none.
        longest_ms: The most that they add.
        least_ms: The shortest wait, where the link's ``playout_ms`` is no longer.
    """

    def __init__(self, round_trips: float = 0, longest_ms: float = 200, least_ms: float = 0) -> None:
        super().__init__()
        check_range("round_trips", round_trips, 0, 32)
        check_range("longest_ms", longest_ms, 0, 60_000)
        check_range("least_ms", least_ms, 0, 60_000)
        self.round_trips, self.longest_ms, self.least_ms = round_trips, longest_ms, least_ms

    def extra_repr(self) -> str:
        return f"round_trips={self.round_trips}, longest_ms={self.longest_ms}, least_ms={self.least_ms}"

    def forward(self, arrivals: Arrivals, clock: Clock) -> Tensor:
        return self.due_ms(arrivals, clock, arrivals.ready_ms).maximum(arrivals.ready_ms)

    def due_ms(self, arrivals: Arrivals, clock: Clock, earliest_ms: Tensor) -> Tensor:
        """float64 ``(trials, frames)``: when each frame is due. It is shown no sooner than ``earliest_ms``.

        Each time follows from the frames that are whole by the later of the two.
        """
        trials, frames = arrivals.complete_ms.shape
        resend_ms = min(self.round_trips * clock.round_trip_ms, self.longest_ms)
        timing = _Timing(arrivals, clock, resend_ms, max(clock.playout_ms, self.least_ms))
        due_ms = np.empty((trials, frames))
        for number, known_ms in enumerate(earliest_ms.nan_to_num(posinf=0).numpy().T):
            sent_ms = number * clock.frame_ms
            own_ms = np.maximum(timing.expected_ms(sent_ms), sent_ms + clock.one_way_ms)
            while timing.learn(np.maximum(own_ms, known_ms)):
                own_ms = np.maximum(timing.expected_ms(sent_ms), sent_ms + clock.one_way_ms)
            due_ms[:, number] = np.maximum(own_ms, timing.learnt_ms * (timing.learnt_ms > known_ms))
        return torch.from_numpy(due_ms)


class _Timing:
    """What each trial's receiver has learnt from its frames, which it takes in the order in which they can be decoded.

    Attributes:
        learnt_ms: ``(trials,)``, the time of the latest of them.
    """

    def __init__(self, arrivals: Arrivals, clock: Clock, resend_ms: float, least_ms: float) -> None:
        trials, self._resend_ms, self._least_ms = len(arrivals.bits), resend_ms, least_ms
        self._freezes = arrivals.freezes
        whole_ms = arrivals.complete_ms.maximum(arrivals.ready_ms).masked_fill(arrivals.bits == 0, math.inf)
        # The table ends with a frame that never comes, so that each trial always has a next one.
        whole_ms, order = whole_ms.sort(dim=1, stable=True)
        parts = (own.gather(1, order) for own in (arrivals.complete_ms, arrivals.repaired, arrivals.bits / 8))
        table = torch.stack([whole_ms, order.double() * clock.frame_ms, *parts])
        self._frames = nn.functional.pad(table, (0, 1), value=math.inf).numpy()
        self._line = ArrivalLine(trials, clock.one_way_ms)
        self._jitter = JitterEstimator(trials, clock.frame_ms)
        self._wait_ms, self._repairs, self._last_repair_ms, self.learnt_ms = np.zeros((4, trials))
        self._trials, self._next = np.arange(trials), np.zeros(trials, int)

    def expected_ms(self, sent_ms: np.ndarray | float) -> np.ndarray:
        """When a frame of that time is to be shown."""
        return self._line.at(sent_ms) + np.maximum(self._wait_ms, self._least_ms)

    def learn(self, until_ms: np.ndarray) -> bool:
        """Take in the next frame of each trial in which it is whole by then, and tell whether there was any."""
        frame = self._frames[:, self._trials, self._next]
        if not (taken := frame[0] <= until_ms).any():
            return False
        whole_ms, sent_ms, arrival_ms, repaired, size = np.where(taken, frame, 0)
        self._next, self.learnt_ms = self._next + taken, np.maximum(self.learnt_ms, whole_ms)
        self._repairs = self._repairs * (sent_ms - self._last_repair_ms <= _REPAIRS_KEPT_MS) + repaired
        self._last_repair_ms = np.maximum(self._last_repair_ms, sent_ms * repaired)

        plain = taken & (repaired == 0)
        self._line.update(plain, sent_ms, arrival_ms)
        self._jitter.update(plain, arrival_ms - sent_ms, size)
        target_ms = self._jitter.wait_ms + self._resend_ms * (self._repairs >= _REPAIRS_TO_WAIT)
        late_ms = np.maximum(whole_ms - self.expected_ms(sent_ms), 0)
        risen_ms = np.where(self._wait_ms > 0, self._wait_ms + late_ms, target_ms)
        # A receiver that freezes feels a repair in the frames behind it. One that conceals has only the frame itself.
        self._wait_ms = np.where(
            plain if self._freezes else taken, np.minimum(risen_ms, target_ms), self._wait_ms
        )
        return True
