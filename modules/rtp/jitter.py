"""Putting the packets of a stream back in order (RFC 3550)."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from framemend.rtp.packet import CLOCK, RtpPacket, parse_rtp, wrapped

MAX_JUMP = 3000
"""A sequence number farther than this from the expected one needs a second packet to confirm it (appendix A.1)."""
MAX_OUTAGE_SECONDS = 60
"""A confirmed jump counts as a loss if the timestamps moved on by one second to this many, and else as a restart."""


@dataclass
class Reception:
    """What became of a stream's packets.

    Attributes:
        received: Those that were used.
        lost: Those that were missing between them.
        bursts: The runs of missing packets.
        longest_burst: The packets in the longest run.
        reordered: Those that came after a later one, but in time.
        discarded: Those that came twice, or too late.
        restarts: How often the numbering started anew.
    """

    received: int = 0
    lost: int = 0
    bursts: int = 0
    longest_burst: int = 0
    reordered: int = 0
    discarded: int = 0
    restarts: int = 0

    def count(self, missing: int) -> None:
        """Count a packet that is used, and those that are ``missing`` before it."""
        self.received += 1
        self.lost += missing
        self.bursts += missing > 0
        self.longest_burst = max(self.longest_burst, missing)

    @property
    def loss_rate(self) -> float:
        return self.lost / max(self.lost + self.received, 1)


class JitterBuffer:
    """Gives out one stream's packets in order, each with the number that are missing before it.

    Args:
        window: How many later packets may arrive before a missing one counts as lost. A quarter as many are
            awaited at the start, as the first to arrive need not be the first.
        latency: How many seconds a packet may wait for earlier ones.
        clock: The ticks of the timestamps in a second.
    """

    def __init__(self, window: int, latency: float = math.inf, clock: float = CLOCK) -> None:
        self.reception, self._window, self._latency, self._clock = Reception(), window, latency, clock
        self._waiting: dict[int, tuple[float, RtpPacket]] = {}  # In the order of arrival, each with its time.
        self._now = 0.0
        self._next: int | None = None
        self._highest = self._timestamp = 0
        self._stray: RtpPacket | None = None

    def push(self, packet: RtpPacket, seconds: float | None = None) -> list[tuple[int, RtpPacket]]:
        """Take a packet that arrived at ``seconds``. With None, the timestamps tell how time passes."""
        if self._next is None and not self._waiting:
            self._highest, self._timestamp = packet.sequence, packet.timestamp
        ahead = wrapped(packet.sequence - self._highest, 16)
        number, elapsed = self._highest + ahead, wrapped(packet.timestamp - self._timestamp, 32) / self._clock
        passed = self._next is not None and number < self._next
        if abs(ahead) > MAX_JUMP or (-ahead > self._window and elapsed > 0):
            outage = ahead > 0 and 1 <= elapsed <= MAX_OUTAGE_SECONDS
            return self._jump(packet, seconds, number if outage else None)
        self._stray = None
        if passed or number in self._waiting:
            self.reception.discarded += 1
            return []
        self.reception.reordered += ahead < 0
        if ahead > 0:
            self._highest, self._timestamp = number, packet.timestamp
        now = self._now + elapsed * (ahead > 0) if seconds is None else seconds
        self._waiting[number] = now, packet
        return self.poll(now)

    def poll(self, seconds: float) -> list[tuple[int, RtpPacket]]:
        """The packets that need wait no longer at that time."""
        self._now = seconds
        return self._release(self._window // 4 if self._next is None else self._window)

    def order(self, packets: Iterable[bytes]) -> Iterator[tuple[int, RtpPacket]]:
        """All packets of a whole stream."""
        for packet in filter(None, map(parse_rtp, packets)):
            yield from self.push(packet)
        yield from self.flush()

    def flush(self) -> list[tuple[int, RtpPacket]]:
        """Wait for nothing more."""
        return self._release(0)

    def _jump(
        self, packet: RtpPacket, seconds: float | None, number: int | None
    ) -> list[tuple[int, RtpPacket]]:
        """``number`` is the packet's place if the jump is an outage."""
        stray, self._stray = self._stray, packet
        if stray is None or not 0 < abs(wrapped(packet.sequence - stray.sequence, 16)) <= self._window + 1:
            self.reception.discarded += 1
            return []
        self.reception.discarded -= 1
        released = self.flush()
        if number is None:
            self._next = None
            self.reception.restarts += 1
        else:
            self._highest, self._timestamp = number, packet.timestamp
        return released + self.push(stray, seconds) + self.push(packet, seconds)

    def _overdue(self) -> bool:
        """Rounding to microseconds lets three frames of 1/30 s make 100 ms."""
        since, _ = next(iter(self._waiting.values()), (self._now, None))
        return bool(self._waiting) and round(self._now - since, 6) >= self._latency

    def _release(self, most: int) -> list[tuple[int, RtpPacket]]:
        released = []
        while self._next in self._waiting or len(self._waiting) > most or self._overdue():
            number = self._next if self._next in self._waiting else min(self._waiting)
            missing = 0 if self._next is None else number - self._next
            released.append((missing, self._waiting.pop(number)[1]))
            self._next = number + 1
            self.reception.count(missing)
        return released
