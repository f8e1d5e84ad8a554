"""When packets and reports arrive.

All times are in milliseconds on the sender's clock, and date a packet by when it left. Every packet takes half a
round trip, so a frame that is shown ``playout_ms`` after its own packets came has all that left by then.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

NEVER = 2**30
"""How many frames late a packet is that nothing brings."""

TOLERANCE_MS = 1e-6
"""Times that differ only by rounding are the same: three frames at 30 frames/s make a round trip of 100 ms."""


@dataclass(frozen=True)
class Clock:
    """The time between frames, and the network's two settings."""

    frame_ms: float
    round_trip_ms: float
    playout_ms: float

    def frames_late(self, delay_ms: Tensor) -> Tensor:
        """For how many frames, its own included, a packet is missing that left so long after its frame."""
        frames = ((delay_ms - self.playout_ms - TOLERANCE_MS) / self.frame_ms).ceil()
        return frames.clamp(0, NEVER).int()


class BackChannel:
    """The receiver reports each loss at once, and again with every frame until a report gets through.

    Args:
        clock: The link's.
        dropped: bool ``(trials, frames)``, True where the reports made during that frame are lost.
    """

    def __init__(self, clock: Clock, dropped: Tensor) -> None:
        self._clock, numbers = clock, torch.arange(dropped.shape[1]).double()
        through = torch.where(dropped, torch.inf, numbers).flip(1).cummin(1).values.flip(1)
        self._repeats = through - numbers

    def heard(self, sent_ms: Tensor) -> Tensor:
        """When the sender learns the fate of ``(trials, packets)`` that it sent at these times."""
        during = (
            ((sent_ms + TOLERANCE_MS) / self._clock.frame_ms).clamp_max(self._repeats.shape[1] - 1).long()
        )
        return sent_ms + self._clock.round_trip_ms + self._repeats.gather(1, during) * self._clock.frame_ms
