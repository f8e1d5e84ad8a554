"""The times of a call. All are in milliseconds since the first frame was sent."""

from dataclasses import dataclass

from torch import Tensor

from framemend.defaults import LOSS_TIMEOUT_MS

NEVER = 2**30
"""How many frames late a packet is that nothing brings."""

TOLERANCE_MS = 1e-6
"""Times that differ only by rounding are the same: three frames at 30 frames/s make a round trip of 100 ms."""


@dataclass(frozen=True)
class Clock:
    """The times that hold for a whole call.

    Attributes:
        frame_ms: The time between frames.
        round_trip_ms: That of a packet that meets no queue.
        playout_ms: How long a frame waits before it is shown; with a jitter buffer, at least so long.
        loss_timeout_ms: How long a packet may be overdue before the receiver calls it missing, if no later packet
            shows the gap sooner. With zero the receiver knows of each loss at once, as no real one does.
    """

    frame_ms: float
    round_trip_ms: float
    playout_ms: float
    loss_timeout_ms: float = LOSS_TIMEOUT_MS

    @property
    def one_way_ms(self) -> float:
        """How long a packet takes that the channel does not delay."""
        return self.round_trip_ms / 2

    def frames_late(self, number: int, arrival_ms: Tensor) -> Tensor:
        """For how many frames, its own included, each packet of frame ``number`` is missing from the screen."""
        shown_ms = number * self.frame_ms + self.one_way_ms + self.playout_ms
        return ((arrival_ms - shown_ms - TOLERANCE_MS) / self.frame_ms).ceil().clamp(0, NEVER).int()
