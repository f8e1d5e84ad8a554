"""What a jitter buffer learns from the frames that needed no repair. Each estimator serves a batch of trials.

The rules and the constants are those of libwebrtc's ``modules/video_coding/timing``.
"""

import numpy as np

_UNKNOWN = 1e10
_ALARM_MS, _DRIFT_MS, _LARGEST_ERROR_MS = 60_000 / 90, 6600 / 90, 7000 / 90
"""``TimestampExtrapolator`` gives these for its detector of lasting changes in ticks of RTP's 90 kHz."""

_SIZE_MEMORY, _PEAK_MEMORY, _NOISE_FRAMES = 0.97, 0.9999, 400
_CLAMPED_SIGMAS, _OUTLIER_SIGMAS, _LARGE_FRAME_SIGMAS, _USUAL_FRAME_SIGMAS = 3.5, 15, 3, 2
_NOISE_SIGMAS, _NOISE_OFFSET_MS, _SYSTEM_JITTER_MS = 2.33, 30, 10
_QUEUED_SHARE = 0.25
"""A frame that is smaller than the one before by this share of the largest has queued behind it."""

_FIRST_SLOPE, _FIRST_COVARIANCE, _PROCESS_NOISE = 8 / 512e3, (1e-4, 1e2), (2.5e-10, 1e-10)
_SMALL_STEP_DOUBT = 300
"""Two frames of nearly the same size say little about the time that a byte takes, so they count so much less."""


class _LineFit:
    """A Kalman filter for the slope and the offset of a line, for each trial."""

    def __init__(self, trials: int, line: tuple[float, float], variances: tuple[float, float]) -> None:
        self.line, self.covariance = np.tile(line, (trials, 1)), np.tile(np.diag(variances), (trials, 1, 1))

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.line[:, 0] * x + self.line[:, 1]

    def update(
        self, chosen: np.ndarray, x: np.ndarray, residual: np.ndarray, noise: np.ndarray | float
    ) -> None:
        spread = self.covariance[:, :, 0] * x[:, None] + self.covariance[:, :, 1]
        gain = spread * (chosen / (spread[:, 0] * x + spread[:, 1] + noise))[:, None]
        self.line += gain * residual[:, None]
        self.covariance -= gain[:, :, None] * spread[:, None]


class ArrivalLine:
    """When a frame is expected: a least-squares line through all arrivals, whose offset restarts after a jump."""

    def __init__(self, trials: int, delay_ms: float) -> None:
        self._fit = _LineFit(trials, (1.0, -delay_ms), (1.0, _UNKNOWN))
        self._sums = np.zeros((2, trials))

    def update(self, chosen: np.ndarray, sent_ms: np.ndarray, arrival_ms: np.ndarray) -> None:
        residual = sent_ms - self._fit.at(arrival_ms)
        error = residual.clip(-_LARGEST_ERROR_MS, _LARGEST_ERROR_MS)
        self._sums = np.where(
            chosen, np.maximum(self._sums + np.stack([error, -error]) - _DRIFT_MS, 0), self._sums
        )
        alarm = (self._sums > _ALARM_MS).any(0)
        self._sums[:, alarm], self._fit.covariance[alarm, 1, 1] = 0, _UNKNOWN
        self._fit.update(chosen, arrival_ms, residual, 1)

    def at(self, sent_ms: np.ndarray | float) -> np.ndarray:
        return (sent_ms - self._fit.line[:, 1]) / np.maximum(self._fit.line[:, 0], 1e-3)


class JitterEstimator:
    """Splits the change of delay from frame to frame into a part that follows their sizes, and noise."""

    def __init__(self, trials: int, frame_ms: float) -> None:
        self._fit, self._pace = _LineFit(trials, (_FIRST_SLOPE, 0.0), _FIRST_COVARIANCE), 30 * frame_ms / 1000
        firsts = np.array([500, 100, 500, 0, 4, 1, 0, 0], float)[:, None].repeat(trials, 1)
        (
            self._mean,
            self._variance,
            self._peak,
            self._noise_mean,
            self._noise,
            self._count,
            self._size,
            self._delay,
        ) = firsts

    @property
    def wait_ms(self) -> np.ndarray:
        """How much longer than a usual frame the largest one takes, and a margin for the noise."""
        noise_ms = np.maximum(_NOISE_SIGMAS * np.sqrt(self._noise) - _NOISE_OFFSET_MS, 1)
        return self._fit.line[:, 0] * (self._peak - self._mean) + noise_ms + _SYSTEM_JITTER_MS

    def update(self, chosen: np.ndarray, delay_ms: np.ndarray, size: np.ndarray) -> None:
        """Take in one frame of so many bytes for the ``chosen`` trials."""
        follows, growth, change_ms = chosen & (self._size > 0), size - self._size, delay_ms - self._delay
        self._size, self._delay = np.where(chosen, size, self._size), np.where(chosen, delay_ms, self._delay)
        self._note_size(chosen, size)

        sigma = np.sqrt(self._noise)
        limit_ms = _CLAMPED_SIGMAS * sigma + 0.5
        residual = change_ms.clip(-limit_ms, limit_ms) - self._fit.at(growth)
        is_large = size > self._mean + _LARGE_FRAME_SIGMAS * np.sqrt(self._variance)
        outlier = (np.abs(residual) >= _OUTLIER_SIGMAS * sigma) & ~is_large
        usable = follows & ~outlier & (growth > -_QUEUED_SHARE * self._peak)
        self._note_noise(
            usable | (follows & outlier),
            np.where(outlier, np.sign(residual) * _OUTLIER_SIGMAS * sigma, residual),
        )

        doubt = (_SMALL_STEP_DOUBT * np.exp(-np.abs(growth) / self._peak) + 1) * np.sqrt(self._noise)
        self._fit.covariance += usable[:, None, None] * np.diag(_PROCESS_NOISE)
        self._fit.update(usable, growth, residual, doubt)
        self._fit.line[:, 0] = np.maximum(self._fit.line[:, 0], 1e-6)

    def _note_size(self, chosen: np.ndarray, size: np.ndarray) -> None:
        mean = _SIZE_MEMORY * self._mean + (1 - _SIZE_MEMORY) * size
        is_usual = size < self._mean + _USUAL_FRAME_SIGMAS * np.sqrt(self._variance)
        variance = np.maximum(_SIZE_MEMORY * self._variance + (1 - _SIZE_MEMORY) * (size - mean) ** 2, 1)
        self._mean = np.where(chosen & is_usual, mean, self._mean)
        self._variance = np.where(chosen, variance, self._variance)
        self._peak = np.where(chosen, np.maximum(_PEAK_MEMORY * self._peak, size), self._peak)

    def _note_noise(self, chosen: np.ndarray, residual: np.ndarray) -> None:
        kept = np.where(chosen, ((self._count - 1) / self._count) ** self._pace, 1)
        self._noise = np.maximum(kept * self._noise + (1 - kept) * (residual - self._noise_mean) ** 2, 1)
        self._noise_mean = kept * self._noise_mean + (1 - kept) * residual
        self._count = np.minimum(self._count + chosen, _NOISE_FRAMES)
