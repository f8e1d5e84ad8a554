"""A playout that adapts its wait, by the rules of libwebrtc's ``VCMTiming`` and ``VideoStreamBufferController``."""

import numpy as np
import torch
from torch import Tensor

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
        return self.due_ms(arrivals, clock).maximum(arrivals.ready_ms)

    def due_ms(self, arrivals: Arrivals, clock: Clock) -> Tensor:
        """float64 ``(trials, frames)``: when each frame is to be shown if it is ready by then."""
        trials, frames = arrivals.complete_ms.shape
        parts = arrivals.complete_ms, arrivals.ready_ms, arrivals.repaired, arrivals.bits / 8
        complete_ms, ready_ms, repaired, sizes = (part.numpy().T for part in parts)
        line, jitter = ArrivalLine(trials, clock.one_way_ms), JitterEstimator(trials, clock.frame_ms)
        resend_ms = min(self.round_trips * clock.round_trip_ms, self.longest_ms)
        wait_ms, repairs, last_repair_ms = np.zeros((3, trials))
        due_ms, least_ms = np.empty((frames, trials)), max(clock.playout_ms, self.least_ms)
        for number in range(frames):
            sent_ms, decoded = number * clock.frame_ms, np.isfinite(ready_ms[number])
            plain = decoded & ~repaired[number] & np.isfinite(complete_ms[number])
            arrival_ms = np.where(plain, complete_ms[number], 0)
            line.update(plain, sent_ms, arrival_ms)
            expected_ms = line.at(sent_ms) + np.maximum(wait_ms, least_ms)
            due_ms[number] = np.maximum(expected_ms, sent_ms + clock.one_way_ms)
            late_ms = np.maximum(due_ms[number], ready_ms[number]) - expected_ms

            repairs = repairs * (sent_ms - last_repair_ms <= _REPAIRS_KEPT_MS) + (decoded & repaired[number])
            last_repair_ms[decoded & repaired[number]] = sent_ms
            jitter.update(plain, arrival_ms - sent_ms, sizes[number])
            target_ms = jitter.wait_ms + resend_ms * (repairs >= _REPAIRS_TO_WAIT)
            risen_ms = np.where(wait_ms > 0, wait_ms + late_ms, target_ms)
            wait_ms = np.where(plain, np.minimum(risen_ms, target_ms), wait_ms)
        return torch.from_numpy(due_ms.T.copy())
