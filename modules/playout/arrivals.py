"""From the arrival of packets to that of frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from torch import Tensor, nn

from framemend.network import Clock


@dataclass(frozen=True)
class Arrivals:
    """When the receiver has the frames of a call. The tensors are ``(trials, frames)`` and on the CPU.

    Times are float64 milliseconds since the first frame was sent, and infinity is never.

    Attributes:
        first_ms: When the first packet of a frame is there.
        complete_ms: When all of them are, with repairs.
        ready_ms: When there is no more reason to wait. A receiver that ``freezes`` then has all packets since the
            key frame. One that conceals has the whole frame, or a packet of a later one.
        repaired: bool, True where the receiver missed a packet of the frame, whether or not it came after all.
        bits: int64, the frame's size. One that the sender skipped has none, and no first packet.
        freezes: Whether the receiver shows only whole pictures.
        restarts: bool, True for a key frame, and for one that predicts from a confirmed long-term reference.
        packets_ms: ``(trials, frames, packets)``, when each packet is there; NaN fills the rows.
    """

    first_ms: Tensor
    complete_ms: Tensor
    ready_ms: Tensor
    repaired: Tensor
    bits: Tensor
    freezes: bool
    restarts: Tensor
    packets_ms: Tensor

    @classmethod
    def of(
        cls,
        received_ms: Sequence[Tensor],
        bits: Sequence[Tensor],
        restarts: Tensor,
        repaired: Tensor,
        freezes: bool,
        clock: Clock,
    ) -> Self:
        """From each frame's ``(trials, packets)`` times and sizes, and the attributes of the other names."""
        times = _padded(received_ms)
        sizes = _padded([own.expand_as(like) for own, like in zip(bits, received_ms, strict=True)])
        first_ms, complete_ms = times.masked_fill(sizes == 0, math.inf).amin(2), times.amax(2)
        if freezes:
            ready_ms = _decodable_ms(complete_ms, restarts)
        else:
            # The sender says that the call is over when its next frame would be due.
            last_ms = first_ms.masked_fill(repaired | first_ms.isinf(), 0).amax(1, keepdim=True)
            end_ms = last_ms.clamp_min(len(bits) * clock.frame_ms + clock.one_way_ms)
            ready_ms = complete_ms.minimum(earliest_later(first_ms)).minimum(end_ms)
        packets_ms = times.masked_fill(sizes == 0, math.nan)
        return cls(first_ms, complete_ms, ready_ms, repaired, sizes.sum(2), freezes, restarts, packets_ms)


def earliest_later(times_ms: Tensor) -> Tensor:
    """For each frame of ``(trials, frames)``, the least time among the frames after it."""
    return nn.functional.pad(times_ms.flip(1).cummin(1).values.flip(1)[:, 1:], (0, 1), value=math.inf)


def _padded(frames: Sequence[Tensor]) -> Tensor:
    """``(trials, frames, packets)``, filled up with zeros."""
    return nn.utils.rnn.pad_sequence([own.T for own in frames], batch_first=True).permute(2, 0, 1)


def _decodable_ms(complete_ms: Tensor, key: Tensor) -> Tensor:
    """The latest completion since each frame's key frame. Ranks make that one running maximum, with no rounding."""
    values, ranks = complete_ms.unique(return_inverse=True)
    return values[(ranks + len(values) * key.cumsum(1)).cummax(1).values % len(values)]
