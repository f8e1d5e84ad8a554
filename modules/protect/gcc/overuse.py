"""Telling from the packets' delays whether a queue grows, as libwebrtc's ``TrendlineEstimator`` does."""

import numpy as np

UNDERUSE, NORMAL, OVERUSE = -1, 0, 1

_GROUP_MS, _LONGEST_BURST_MS = 5, 100
"""Packets that are sent within the first time, or arrive in a burst no longer than the second, count as one."""

_WINDOW, _SMOOTHING, _GAIN, _MOST_SAMPLES = 20, 0.9, 4, 60
_FIRST_THRESHOLD, _THRESHOLDS, _RISE_PER_MS, _FALL_PER_MS = 12.5, (6, 600), 0.0087, 0.039
_SPIKE, _LONGEST_STEP_MS, _OVERUSE_MS = 15, 100, 10


class OveruseDetector:
    """Fits a line to the delays of the latest groups of packets, and holds its slope against a moving threshold.

    Attributes:
        usage: ``(trials,)``, one of ``UNDERUSE``, ``NORMAL`` and ``OVERUSE``.
    """

    def __init__(self, trials: int) -> None:
        self.usage = np.full(trials, NORMAL)
        # Each is a pair of rows, the send times and the arrival times. NaN stands for no packet yet.
        self._first, self._last, self._before = np.full((3, 2, trials), np.nan)
        self._window = np.zeros((2, trials, _WINDOW))
        self._samples, self._queue_ms, self._slope, self._over_ms, self._over_count = np.zeros((5, trials))
        self._threshold = np.full(trials, _FIRST_THRESHOLD)

    def add(self, sent_ms: np.ndarray, arrival_ms: np.ndarray) -> None:
        """Take in the next packet to arrive in each trial; one that arrives at infinity is none."""
        packet = np.stack([sent_ms, arrival_ms])
        counts = np.isfinite(arrival_ms) & ~(sent_ms < self._first[0])
        send_gap, arrival_gap = packet - self._last
        in_burst = (
            (arrival_gap <= _GROUP_MS)
            & (arrival_gap < send_gap)
            & (arrival_ms - self._first[1] < _LONGEST_BURST_MS)
        )
        begins = counts & ~(in_burst | (sent_ms - self._first[0] <= _GROUP_MS))
        if (has_pair := begins & np.isfinite(self._before[0])).any():
            self._sample(has_pair, *np.where(has_pair, self._last - self._before, 0))
        self._before, self._first = (
            np.where(begins, self._last, self._before),
            np.where(begins, packet, self._first),
        )
        self._last = np.where(counts, np.fmax(packet, self._last), self._last)

    def _sample(self, chosen: np.ndarray, send_gap: np.ndarray, arrival_gap: np.ndarray) -> None:
        self._samples, self._queue_ms = self._samples + chosen, self._queue_ms + arrival_gap - send_gap
        smoothed = _SMOOTHING * self._window[1, :, -1] + (1 - _SMOOTHING) * self._queue_ms
        moved = np.concatenate([self._window[..., 1:], np.stack([self._last[1], smoothed])[..., None]], 2)
        self._window = np.where(chosen[:, None], moved, self._window)
        x, y = self._window - self._window.mean(2, keepdims=True)
        slope = (x * y).sum(1) / np.maximum((x * x).sum(1), 1e-9) * (self._samples >= _WINDOW)
        trend = _GAIN * np.minimum(self._samples, _MOST_SAMPLES) * slope

        over = trend > self._threshold
        over_ms = (self._over_ms + send_gap / np.where(self._over_ms > 0, 1, 2)) * over
        over_count = (self._over_count + 1) * over
        signals = (over_ms > _OVERUSE_MS) & (over_count > 1) & (slope >= self._slope)
        usage = np.select([signals, over, trend < -self._threshold], [OVERUSE, self.usage, UNDERUSE], NORMAL)
        self.usage = np.where(chosen, usage, self.usage)
        self._over_ms = np.where(chosen, over_ms * ~signals, self._over_ms)
        self._over_count = np.where(chosen, over_count * ~signals, self._over_count)
        self._slope = slope

        excess = np.abs(trend) - self._threshold
        pace = np.where(excess < 0, _FALL_PER_MS, _RISE_PER_MS) * np.minimum(arrival_gap, _LONGEST_STEP_MS)
        self._threshold = (self._threshold + pace * excess * (excess <= _SPIKE)).clip(*_THRESHOLDS)
