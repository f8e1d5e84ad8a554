"""What the readers of all kinds of file have in common."""

from collections.abc import Generator, Iterable
from typing import Protocol

import av
import numpy as np

DEFAULT_FPS = 30.0
"""The rate of sources that state none."""


class Source(Protocol):
    """Pictures as they are stored.

    Attributes:
        notes: What the user should know; reading may add to them.
    """

    notes: list[str]

    def count(self, limit: int) -> int:
        """The number of pictures. Counting may stop once it reaches ``limit``."""
        ...

    def rate(self, used: range) -> float | None:
        """Pictures a second from the first to the last of ``used``, which all exist; None where nothing tells."""
        ...

    def read(self, wanted: range) -> Generator[av.VideoFrame, None, None]:
        """The pictures with these indices, as far as they exist."""
        ...


def mean_rate(
    intervals: np.ndarray, used: range, tick: float, stated: Iterable[float], notes: list[str]
) -> float | None:
    """The rate of the pictures from the first to the last of ``used``.

    Args:
        intervals: The seconds from each picture to the next; NaN where that is unknown.
        used: The pictures that make the clip. A single one takes the rate of those around it.
        tick: The resolution of the file's clock, in seconds.
        stated: The rates in the file's header. One that fits to a tick is taken, as it is the more exact.
        notes: Gains a note if the rate varies.
    """
    own = intervals[used[0] : used[-1]] if len(used) > 1 else intervals
    own = own[~np.isnan(own)]
    if not own.sum() > 0:
        return None
    # A clock whose tick is a whole frame, as AVI's is, rounds nothing.
    rounding = 1.01 * tick if np.median(own) > 2 * tick else 1e-9
    fitting = (rate for rate in stated if abs(len(own) / rate - own.sum()) <= rounding)
    rate = next(fitting, len(own) / float(own.sum()))
    if np.ptp(own) > max(rounding, 0.1 / rate):
        notes.append(
            f"The frame rate varies. Each frame is used once, at the mean rate of {rate:.4g} a second."
        )
    return rate


def plane_rows(picture: av.VideoFrame, index: int) -> np.ndarray:
    """A uint8 view ``(height, line size)`` of one plane, with the padding that ends each row."""
    plane = picture.planes[index]
    rows = np.frombuffer(plane, np.uint8)  # type: ignore[call-overload]
    return rows[: plane.height * plane.line_size].reshape(plane.height, plane.line_size)
