"""RTP packets (RFC 3550), and putting them back in order."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

CLOCK = 90_000
"""The ticks in a second of the timestamps of video."""
MAX_PACKET_BYTES = 65535
MAX_JUMP = 3000
"""A sequence number farther than this from the expected one needs a second packet to confirm it (appendix A.1)."""
MAX_OUTAGE_SECONDS = 60
"""A confirmed jump counts as a loss if the timestamps moved on by one second to this many, and else as a restart."""

_HEADER = struct.Struct(">BBHII")
_RTCP_TYPES = range(192, 224)
"""The second bytes that tell RTCP from RTP on one port (RFC 5761, section 4)."""


class RtpPacket(NamedTuple):
    """The payload has no header extension and no padding."""

    payload_type: int
    marker: bool
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes


def parse_rtp(data: bytes) -> RtpPacket | None:
    """None for RTCP and for whatever else is no RTP."""
    if not _HEADER.size <= len(data) <= MAX_PACKET_BYTES or data[0] >> 6 != 2 or data[1] in _RTCP_TYPES:
        return None
    flags, kind, sequence, timestamp, ssrc = _HEADER.unpack_from(data)
    start = _HEADER.size + 4 * (flags & 15)
    if flags & 0x10:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if flags & 0x20 else 0)
    return RtpPacket(kind & 127, kind > 127, sequence, timestamp, ssrc, data[start : max(start, end)])


def write_rtp(packet: RtpPacket) -> bytes:
    """The inverse of :func:`parse_rtp`. The sequence number and the timestamp wrap round."""
    numbers = packet.sequence % (1 << 16), packet.timestamp % (1 << 32), packet.ssrc
    return _HEADER.pack(0x80, packet.marker << 7 | packet.payload_type, *numbers) + packet.payload


def wrapped(difference: int, bits: int) -> int:
    """The value nearest to zero of a difference between two counters that wrap round."""
    half = 1 << bits - 1
    return (difference + half) % (2 * half) - half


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

    @property
    def loss_rate(self) -> float:
        return self.lost / max(self.lost + self.received, 1)


class Sequencer:
    """Gives out one stream's packets in order, each with the number that are missing before it.

    Args:
        window: How many later packets may arrive before a missing one counts as lost. A quarter as many are
            awaited at the start, as the first to arrive need not be the first.
    """

    def __init__(self, window: int) -> None:
        self.reception, self._window = Reception(), window
        self._waiting: dict[int, RtpPacket] = {}
        self._next: int | None = None
        self._highest = self._timestamp = 0
        self._stray: RtpPacket | None = None

    def push(self, packet: RtpPacket) -> list[tuple[int, RtpPacket]]:
        if self._next is None and not self._waiting:
            self._highest, self._timestamp = packet.sequence, packet.timestamp
        ahead = wrapped(packet.sequence - self._highest, 16)
        number, elapsed = self._highest + ahead, wrapped(packet.timestamp - self._timestamp, 32) / CLOCK
        passed = self._next is not None and number < self._next
        if abs(ahead) > MAX_JUMP or (-ahead > self._window and elapsed > 0):
            return self._jump(packet, number if ahead > 0 and 1 <= elapsed <= MAX_OUTAGE_SECONDS else None)
        self._stray = None
        if passed or number in self._waiting:
            self.reception.discarded += 1
            return []
        self.reception.reordered += ahead < 0
        if ahead > 0:
            self._highest, self._timestamp = number, packet.timestamp
        self._waiting[number] = packet
        return self._release(self._window // 4 if self._next is None else self._window)

    def flush(self) -> list[tuple[int, RtpPacket]]:
        """Wait for nothing more."""
        return self._release(0)

    def _jump(self, packet: RtpPacket, number: int | None) -> list[tuple[int, RtpPacket]]:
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
        return released + self.push(stray) + self.push(packet)

    def _release(self, most: int) -> list[tuple[int, RtpPacket]]:
        released, counts = [], self.reception
        while self._next in self._waiting or len(self._waiting) > most:
            number = self._next if self._next in self._waiting else min(self._waiting)
            missing = 0 if self._next is None else number - self._next
            released.append((missing, self._waiting.pop(number)))
            self._next = number + 1
            counts.received += 1
            counts.lost += missing
            counts.bursts += missing > 0
            counts.longest_burst = max(counts.longest_burst, missing)
        return released
