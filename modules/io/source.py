"""What the readers of all kinds of file have in common."""

from collections.abc import Generator
from typing import Protocol

import av
import numpy as np

DEFAULT_FPS = 30.0
"""The rate of sources that state none."""


class Source(Protocol):
    """Pictures as they are stored.

    Attributes:
        fps: The stated rate, or None.
        notes: What the user should know; reading may add to them.
    """

    fps: float | None
    notes: list[str]

    def count(self, limit: int) -> int:
        """The number of pictures. Counting may stop once it reaches ``limit``."""
        ...

    def read(self, wanted: range) -> Generator[av.VideoFrame, None, None]:
        """The pictures with these indices, as far as they exist."""
        ...


def plane_rows(picture: av.VideoFrame, index: int) -> np.ndarray:
    """A uint8 view ``(height, line size)`` of one plane, with the padding that ends each row."""
    plane = picture.planes[index]
    rows = np.frombuffer(plane, np.uint8)  # type: ignore[call-overload]
    return rows[: plane.height * plane.line_size].reshape(plane.height, plane.line_size)
