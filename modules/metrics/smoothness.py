"""Delay, stalls and freezes, from the times at which the frames of a call are shown."""

import numpy as np

STALL_MS = 200
"""GRACE (Cheng et al., 2024) counts a longer gap between two frames as a stall."""

_FREEZE_FRAMES, _FREEZE_FACTOR, _FREEZE_EXCESS_MS = 30, 3, 150
"""The definition of ``freezeCount`` in the W3C's Identifiers for WebRTC's Statistics API."""

_TOLERANCE_MS = 1e-6
"""A gap of six frames at 30 frames/s is no stall, however it is rounded."""

NAMES = ("delay_p50_ms", "delay_p98_ms", "stall_share", "freezes", "freeze_seconds")


def delays_ms(shown_ms: np.ndarray, frame_ms: float) -> np.ndarray:
    """``(trials, frames)``, the time from each frame's capture to its showing; NaN for one that is never shown."""
    return np.where(np.isfinite(shown_ms), shown_ms - frame_ms * np.arange(shown_ms.shape[1]), np.nan)


def smoothness(shown_ms: np.ndarray, frame_ms: float) -> dict[str, np.ndarray]:
    """The figures of :data:`NAMES` for each trial, and ``delay_ms``, which is the mean.

    Args:
        shown_ms: ``(trials, frames)`` since the first frame's capture, with infinity for a frame that is never shown.
        frame_ms: The time between frames.

    Example:
        >>> shown_ms = np.array([[50, 150, 250, 650, 650, 650, 650, 750, 850, 950]], float)
        >>> {name: round(float(own[0]), 2) for name, own in smoothness(shown_ms, 100).items() if "p98" not in name}
        {'delay_ms': 110.0, 'delay_p50_ms': 50.0, 'stall_share': 0.4, 'freezes': 1.0, 'freeze_seconds': 0.4}
    """
    rows = [_of_trial(*own, frame_ms) for own in zip(shown_ms, delays_ms(shown_ms, frame_ms), strict=True)]
    return dict(zip(("delay_ms", *NAMES), np.array(rows, float).T, strict=True))


def _of_trial(shown_ms: np.ndarray, delay_ms: np.ndarray, frame_ms: float) -> tuple[float, ...]:
    """Each trial shows other frames, so their gaps do not make one table."""
    numbers, length_ms = np.flatnonzero(np.isfinite(shown_ms)), len(shown_ms) * frame_ms
    if not len(numbers):
        return np.nan, np.nan, np.nan, 1, 1, length_ms / 1000
    # Frames that are missing at the start or the end leave a gap too, though no frame closes it.
    lead_ms, tail_ms = frame_ms * (numbers[0] + 1), frame_ms * (len(shown_ms) - numbers[-1])
    gaps_ms = np.concatenate([[lead_ms] * bool(numbers[0]), np.diff(shown_ms[numbers]), [tail_ms]])
    sums_ms, before = np.append(0, gaps_ms.cumsum()), np.arange(len(gaps_ms))
    first = np.maximum(before - _FREEZE_FRAMES, 0)
    usual_ms = np.where(before, (sums_ms[before] - sums_ms[first]) / np.maximum(before - first, 1), frame_ms)
    frozen = gaps_ms + _TOLERANCE_MS >= np.maximum(_FREEZE_FACTOR * usual_ms, usual_ms + _FREEZE_EXCESS_MS)
    # A clip of very few frames a second does not stall all the time.
    stalled = gaps_ms > max(STALL_MS, frame_ms) + _TOLERANCE_MS
    stall_share = gaps_ms[stalled].sum() / max(length_ms, gaps_ms.sum())
    median, tail = np.percentile(delay_ms[numbers], [50, 98])
    return delay_ms[numbers].mean(), median, tail, stall_share, frozen.sum(), gaps_ms[frozen].sum() / 1000
