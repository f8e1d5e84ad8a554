"""The packets that RTSP interleaves with its text in a TCP connection (RFC 2326, section 10.12)."""

import re
from collections.abc import Iterator

import dpkt

MAX_WAITING_BYTES, MAX_WAITING_SEGMENTS = 1 << 20, 1024
"""With more than this behind a hole in a connection, the hole is taken as final."""
_TEXT_BYTES = 8192
"""A session description is shorter."""
_MARK_BYTES = 4
_START = re.compile(rb"\$[\x00-\x3f]..[\x80-\xbf]", re.DOTALL)
"""A dollar, a channel, a length, and the first byte of RTP or RTCP."""
_FOLLOWER = re.compile(rb"\$|[A-Z]")
"""After a packet comes another one, or a message of RTSP."""
_MODULUS = 1 << 32


class Connection:
    """One direction of a connection. It may be joined at any point, and segments may be missing or repeated."""

    def __init__(self) -> None:
        self._next: int | None = None
        self._waiting: dict[int, bytes] = {}
        self._buffer, self._text, self._in_step = b"", b"", False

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
            if start > self._next:
                if len(self._waiting) <= most and sum(map(len, self._waiting.values())) <= MAX_WAITING_BYTES:
                    return
                self._next, self._buffer, self._in_step = start, b"", False
            data = self._waiting.pop(start)[self._next - start :]
            self._next += len(data)
            self._buffer += data
            yield from self._split()

    def _split(self) -> Iterator[tuple[int | None, bytes]]:
        buffer, at = self._buffer, 0
        while at < len(buffer):
            found = _START.search(buffer, at)
            # A mark may be cut by the end of the segment.
            start = found.start() if found else buffer.find(b"$", max(at, len(buffer) - _MARK_BYTES))
            if start != at:
                start = len(buffer) if start < 0 else start
                self._text = (self._text + buffer[at:start])[-_TEXT_BYTES:]
                at, self._in_step = start, False
                if b"m=video" in self._text:
                    yield None, b"\n" + self._text  # No RTP packet starts with a line break.
            end = at + _MARK_BYTES + int.from_bytes(buffer[at + 2 : at + _MARK_BYTES])
            if not found or end > len(buffer):
                break
            if self._in_step or end == len(buffer) or _FOLLOWER.match(buffer, end):
                yield buffer[at + 1], buffer[at + _MARK_BYTES : end]
                at, self._text, self._in_step = end, b"", True
            else:
                at += 1
        self._buffer = buffer[at:]
