"""One direction of a TCP connection, put in order and cut into packets."""

from collections.abc import Iterator

import dpkt

from framemend.io.capture.framing import Framing
from framemend.io.capture.rtsp import Interleaving

MAX_WAITING_BYTES, MAX_WAITING_SEGMENTS = 1 << 20, 1024
"""With more than this behind a hole in a connection, the hole is taken as final."""
_MODULUS = 1 << 32
_HABIT = 4
"""Once so many more packets were found in one way than in the other, the other is given up."""


class Connection:
    """One direction of a connection. It may be joined at any point, and segments may be missing or repeated."""

    def __init__(self) -> None:
        self._next: int | None = None
        self._waiting: dict[int, bytes] = {}
        self._interleaving, self._framing, self._lead = Interleaving(), Framing(), 0

    def push(self, segment: dpkt.tcp.TCP) -> Iterator[tuple[int | None, bytes]]:
        """The channel and the data of each packet that is complete now. Text that describes video has no channel."""
        if segment.flags & dpkt.tcp.TH_SYN:
            yield from self.flush()
            self._next = segment.seq + 1
        elif segment.data:
            self._next = segment.seq if self._next is None else self._next
            start = self._next + (segment.seq - self._next + _MODULUS // 2) % _MODULUS - _MODULUS // 2
            self._waiting[start] = max(bytes(segment.data), self._waiting.get(start, b""), key=len)
            yield from self._advance(MAX_WAITING_SEGMENTS)

    def flush(self) -> Iterator[tuple[int | None, bytes]]:
        """Give up on all holes."""
        return self._advance(0)

    def _advance(self, most: int) -> Iterator[tuple[int | None, bytes]]:
        while self._waiting and self._next is not None:
            start = min(self._waiting)
            if hole := start > self._next:
                if len(self._waiting) <= most and sum(map(len, self._waiting.values())) <= MAX_WAITING_BYTES:
                    return
                self._next = start
            data = self._waiting.pop(start)[self._next - start :]
            self._next += len(data)
            yield from self._split(data, hole)

    def _split(self, data: bytes, after_hole: bool) -> Iterator[tuple[int | None, bytes]]:
        framed = list(self._framing.push(data, after_hole)) if self._lead < _HABIT else []
        # The data of a framed packet may look like RTSP's mark by chance, and far more often than the reverse.
        self._lead -= len(framed)
        interleaved = list(self._interleaving.push(data, after_hole)) if self._lead > -_HABIT else []
        self._lead += sum(channel is not None for channel, _ in interleaved)
        yield from (*((None, packet) for packet in framed), *interleaved)
