"""Making the times of a recording run on where they jump, alike for all of its tracks."""

from collections.abc import Callable, Iterable

from framemend.io.mpeg.pes import STAMP_BITS
from framemend.rtp.frames import MAX_REORDER_SECONDS
from framemend.rtp.jitter import MAX_OUTAGE_SECONDS
from framemend.rtp.packet import CLOCK, wrapped


class Splices:
    """The shifts that join the parts of a recording, as its video shows them.

    Args:
        broadcast: Whether the times are those of MPEG, which wrap round and may also jump forwards.

    Attributes:
        shifts: For each part, the ticks that are added to its times.
    """

    def __init__(self, broadcast: bool) -> None:
        self._broadcast, self.shifts = broadcast, [0]

    def join(self, stamps: Iterable[int | None], interval: float) -> list[int | None]:
        """The video's times, in the order of sending."""
        joined: list[int | None] = []
        first: int | None = None
        highest: int | None = None
        for stamp in stamps:
            if stamp is None:
                joined.append(None)
                continue
            ticks = self._near(stamp + self.shifts[-1], highest)
            if highest is not None:
                leaps = self._broadcast and ticks - highest > MAX_OUTAGE_SECONDS * CLOCK
                # A part that is shorter than any reordering shows its end only by its first time coming again.
                if (
                    leaps
                    or highest - ticks > MAX_REORDER_SECONDS * CLOCK
                    or (stamp == first and ticks < highest)
                ):
                    self.shifts.append(self.shifts[-1] + highest + round(interval) - ticks)
                    ticks = highest + round(interval)
            first, highest = (
                stamp if first is None else first,
                ticks if highest is None else max(highest, ticks),
            )
            joined.append(ticks)
        return joined

    def follow(self, origin: int) -> Callable[[int], float]:
        """Turns the times of another track, one after another, into seconds after the video's ``origin``."""
        part, last = 0, origin

        def seconds(stamp: int) -> float:
            nonlocal part, last
            choices = [self._near(stamp + shift, last) for shift in self.shifts[part : part + 2]]
            last = min(choices, key=lambda ticks: abs(ticks - last))
            part += choices.index(last)
            return (last - origin) / CLOCK

        return seconds

    def _near(self, ticks: int, other: int | None) -> int:
        return other + wrapped(ticks - other, STAMP_BITS) if self._broadcast and other is not None else ticks
