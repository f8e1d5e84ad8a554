"""The contract of a playout, and what the screen makes of its times."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from framemend.contracts import Stage
from framemend.errors import InputError
from framemend.network.clock import NEVER, TOLERANCE_MS, Clock
from framemend.playout.arrivals import Arrivals, earliest_later

_MOST_GUESSED = 3
"""After so many frames with no data, concealment has nothing to go on, and the picture holds still."""


class Playout(Stage):
    """Chooses when each frame is decoded and shown. A subclass writes ``forward(arrivals, clock)``.

    A frame's time must follow from what has arrived by then. The link keeps the frames in order. It conceals what
    is missing at that time, or, where the receiver freezes, waits on until the picture is whole.

    Shape:
        - Input: the call's :class:`Arrivals` and its :class:`~framemend.network.Clock`.
        - Output: float64 ``(trials, frames)``, in milliseconds since the first frame was sent. With infinity, a frame
          is decoded but not shown.

    Attributes:
        adapts: Whether it finds its own wait. If not, and the link has no ``playout_ms``, the clock's wait is long
            enough for all repairs.
    """

    adapts = True


class Deadline(Playout):
    """Shows each frame a fixed time after it was captured: half the round trip, and the link's ``playout_ms``."""

    adapts = False

    def forward(self, arrivals: Arrivals, clock: Clock) -> Tensor:
        return (_captured_ms(arrivals, clock) + clock.one_way_ms + clock.playout_ms).expand_as(
            arrivals.first_ms
        )


def play(playout: Playout, arrivals: Arrivals, clock: Clock) -> tuple[Tensor, Tensor]:
    """Two float64 ``(trials, frames)``: when the receiver is done with each frame, and when it shows it.

    The first never fall. The second are the same, with infinity for each frame that is never shown.
    """
    due_ms, shape = playout(arrivals, clock), tuple(arrivals.first_ms.shape)
    fits = isinstance(due_ms, Tensor) and due_ms.dtype == torch.float64 and due_ms.shape == shape
    if not fits or not (due_ms >= _captured_ms(arrivals, clock) - TOLERANCE_MS).all():
        raise InputError(
            f"{playout.name} must return float64 {shape} times, none earlier than its frame was sent. "
            "Count them from the first frame, as the arrivals do."
        )
    if arrivals.freezes:
        due_ms = due_ms.maximum(arrivals.ready_ms)
        # A key frame that is due first takes the place of the frames that are still awaited.
        overtaken = arrivals.ready_ms > earliest_later(due_ms) + TOLERANCE_MS
        due_ms = due_ms.masked_fill(overtaken, math.inf)
    decode_ms = due_ms.where(due_ms.isfinite(), earliest_later(due_ms)).cummax(1).values
    needed_ms = arrivals.ready_ms if arrivals.freezes else concealable_ms(arrivals)
    return decode_ms, decode_ms.masked_fill(due_ms.isinf() | (needed_ms > decode_ms + TOLERANCE_MS), math.inf)


def in_order_of_showing(decode_ms: Tensor, shown_ms: Tensor, numbers: Sequence[int], clock: Clock) -> Tensor:
    """The second result of :func:`play` for B frames, where the pictures as they are sent show the frames ``numbers``.

    Each frame waits for as many later pictures as any is sent late. The regular time of that wait is left out, as
    the link adds it with the codec's other delay.
    """
    places, shows = torch.arange(len(numbers)), torch.tensor(numbers)
    awaited = (places + (places - shows).max()).clamp_max(len(numbers) - 1)
    times_ms = decode_ms[:, awaited] - (awaited - places).double() * clock.frame_ms
    return times_ms.masked_fill(shown_ms[:, shows.argsort()].isinf(), math.inf)


def concealable_ms(arrivals: Arrivals) -> Tensor:
    """float64 ``(trials, frames)``: when a packet of each frame is there, or of one of the few before it."""
    earlier = nn.functional.pad(arrivals.first_ms, (_MOST_GUESSED, 0), value=math.inf)
    return earlier.unfold(1, _MOST_GUESSED + 1, 1).amin(2)


def frames_late(decode_ms: Tensor, received_ms: Sequence[Tensor]) -> list[Tensor]:
    """For how many frames, its own included, each packet is missing from the screen."""
    times_ms, widths = torch.cat(list(received_ms), 1), [own.shape[1] for own in received_ms]
    numbers = torch.arange(len(widths)).repeat_interleave(torch.tensor(widths))
    late = (torch.searchsorted(decode_ms.contiguous(), times_ms - TOLERANCE_MS) - numbers).clamp_min(0)
    return list(late.masked_fill(times_ms.isinf(), NEVER).int().split(widths, 1))


def _captured_ms(arrivals: Arrivals, clock: Clock) -> Tensor:
    return torch.arange(arrivals.first_ms.shape[1], dtype=torch.float64) * clock.frame_ms
