"""The packets in a TCP connection that puts a length before each: RTP over TCP (RFC 4571), and TURN."""

from collections.abc import Iterator

from framemend.io.capture.turn import relayed, turn_size
from framemend.rtp.packet import parse_rtp

MAX_STARTS = 64
"""Until a packet is found, so many places may wait to be tried."""
_LENGTH, _LOOKED_AT = 2, 10
"""The bytes of RFC 4571's prefix, and those that tell a message's kind and size."""
_DTLS = range(20, 64)
"""Its first bytes (RFC 7983, section 7)."""
_SSRC_PLACE = 8
_SMALL = 4096
"""Where a connection is joined, no packet is taken to be longer."""


class Framing:
    """Finds the packets in the bytes of a connection.

    Nothing marks a packet's start. It is sought where a segment begins, and after a hole also by the latest SSRC.
    """

    def __init__(self) -> None:
        self._buffer, self._ssrc, self._in_step = b"", b"", False
        self._starts: list[int] = []

    def push(self, data: bytes, after_hole: bool) -> Iterator[bytes]:
        """Each packet that is complete now."""
        if after_hole:
            self._buffer, self._starts, self._in_step = b"", [], False
        old, self._buffer = len(self._buffer), self._buffer + data
        if not self._in_step and not self._find_start(old):
            return
        buffer, at = self._buffer, 0
        while at + _LOOKED_AT <= len(buffer):
            if (frame := _frame(buffer, at)) is None:
                self._in_step, self._starts, at = False, [], len(buffer)
            elif frame.stop > len(buffer):
                break
            else:
                packet, at = relayed(buffer[frame]), frame.stop
                self._ssrc = packet[_SSRC_PLACE : _SSRC_PLACE + 4] if parse_rtp(packet) else self._ssrc
                yield packet
        self._buffer = buffer[at:]

    def _find_start(self, old: int) -> bool:
        """A start is believed if its packet ends with the segment, or another packet follows it."""
        buffer, starts = self._buffer, [*self._starts, old]
        if self._ssrc and (found := buffer.find(self._ssrc, max(old - 3, 0))) >= 0:
            starts += [found - _SSRC_PLACE - prefix for prefix in (_LENGTH, 2 * _LENGTH)]
        waiting: list[int] = []
        for at in sorted(at for at in set(starts) if at >= 0):
            frame = _frame(buffer, at)
            end = frame.stop if frame and frame.stop - at <= _SMALL else at
            if not waiting and end > at and (end == len(buffer) or _frame(buffer, end)):
                self._buffer, self._in_step = buffer[at:], True
                return True
            # A later start waits until those before it have proved wrong.
            if waiting or end + _LOOKED_AT > len(buffer):
                waiting.append(at)
        kept = min([*waiting[:1], max(len(buffer) - 2 * _LOOKED_AT, 0)])
        self._buffer, self._starts = buffer[kept:], [at - kept for at in waiting[:MAX_STARTS]]
        return False


def _frame(buffer: bytes, at: int) -> slice | None:
    """Where the message lies whose frame starts there; None if none does, or too little of it has come."""
    if len(start := buffer[at : at + _LOOKED_AT]) < _LOOKED_AT:
        return None
    length, first = int.from_bytes(start[:_LENGTH]), start[_LENGTH]
    if first >> 6 != 2 and (size := turn_size(start)):
        return slice(at, at + size)
    if length and (first >> 6 == 2 or first in _DTLS or turn_size(start[_LENGTH:]) == length):
        return slice(at + _LENGTH, at + _LENGTH + length)
    return None
