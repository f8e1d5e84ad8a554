"""The rate that the delays allow, as libwebrtc's ``AimdRateControl`` and ``LinkCapacityEstimator`` find it."""

import numpy as np

from framemend.protect.gcc.overuse import NORMAL, OVERUSE

_BACK_OFF, _DRAIN_KBPS, _GROWTH_PER_SECOND = 0.85, 5, 1.08
_HEADROOM, _HEADROOM_KBPS = 1.5, 10
"""The rate never grows beyond this multiple of what has been arriving, plus so much."""

_PACKET_KBITS, _DETECTION_MS, _LEAST_GROWTH_KBPS = 9.6, 100, 4
_PAUSES_MS = 10, 200
"""The least and the most time between two decreases, which is otherwise a round trip."""

_CAPACITY_WEIGHT, _VARIANCES, _SIGMAS = 0.05, (0.4, 2.5), 3


class Aimd:
    """Backs off below the arriving rate on overuse. It grows by 8% a second, or slowly where it met overuse before.

    Attributes:
        kbps: ``(trials,)``, the rate.
    """

    def __init__(self, trials: int, kbps: float) -> None:
        self.kbps = np.full(trials, float(kbps))
        self._capacity, self._variance = np.full(trials, np.nan), np.full(trials, _VARIANCES[0])
        self._changed_ms = np.zeros(trials)

    def update(
        self,
        heard: np.ndarray,
        now_ms: float,
        usage: np.ndarray,
        acked_kbps: np.ndarray,
        round_trip_ms: np.ndarray,
    ) -> None:
        """One step for the trials that have ``heard`` from their receivers."""
        elapsed_ms, margin = now_ms - self._changed_ms, _SIGMAS * np.sqrt(self._variance * self._capacity)
        may_fall = (elapsed_ms >= round_trip_ms.clip(*_PAUSES_MS)) | (acked_kbps < self.kbps / 2)
        falls, grows = heard & (usage == OVERUSE) & may_fall, heard & (usage == NORMAL)
        has_moved = (falls & (acked_kbps < self._capacity - margin)) | (
            grows & (acked_kbps > self._capacity + margin)
        )

        lower = _BACK_OFF * acked_kbps
        lower -= _DRAIN_KBPS * (lower > _DRAIN_KBPS)
        lower = np.fmin(self.kbps, np.where(lower > self.kbps, _BACK_OFF * self._capacity, lower))
        self._capacity[has_moved] = np.nan
        higher = self.kbps + self._growth(np.minimum(elapsed_ms / 1000, 1), round_trip_ms)
        higher = np.maximum(self.kbps, np.minimum(higher, _HEADROOM * acked_kbps + _HEADROOM_KBPS))
        self.kbps = np.select([falls, grows], [lower, higher], self.kbps)
        self._changed_ms[falls | (heard & (usage != OVERUSE))] = now_ms
        self._note_capacity(falls, acked_kbps)

    def _growth(self, seconds: np.ndarray, round_trip_ms: np.ndarray) -> np.ndarray:
        """Near a known capacity, that is one packet in twice the time that overuse takes to show."""
        frame_kbits = self.kbps / 30
        packet_kbits = frame_kbits / np.ceil(frame_kbits / _PACKET_KBITS)
        slow = np.maximum(500 * packet_kbits / (round_trip_ms + _DETECTION_MS), _LEAST_GROWTH_KBPS) * seconds
        return np.where(np.isnan(self._capacity), self.kbps * (_GROWTH_PER_SECOND**seconds - 1), slow)

    def _note_capacity(self, chosen: np.ndarray, acked_kbps: np.ndarray) -> None:
        known = np.where(np.isnan(self._capacity), acked_kbps, self._capacity)
        capacity = known + _CAPACITY_WEIGHT * (acked_kbps - known)
        sample = (capacity - acked_kbps) ** 2 / np.maximum(capacity, 1)
        variance = (self._variance + _CAPACITY_WEIGHT * (sample - self._variance)).clip(*_VARIANCES)
        self._capacity = np.where(chosen, capacity, self._capacity)
        self._variance = np.where(chosen, variance, self._variance)
