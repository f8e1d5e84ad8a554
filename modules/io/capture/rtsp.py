"""The packets that RTSP interleaves with its text in a TCP connection (RFC 2326, section 10.12)."""

import re
from collections.abc import Iterator

_TEXT_BYTES = 8192
"""A session description is shorter."""
_MARK_BYTES = 4
_START = re.compile(rb"\$[\x00-\x3f]..[\x80-\xbf]", re.DOTALL)
"""A dollar, a channel, a length, and the first byte of RTP or RTCP."""
_FOLLOWER = re.compile(rb"\$|[A-Z]")
"""After a packet comes another one, or a message of RTSP."""


class Interleaving:
    """Finds the packets in the bytes of a connection, from any point on."""

    def __init__(self) -> None:
        self._buffer, self._text, self._in_step = b"", b"", False

    def push(self, data: bytes, after_hole: bool) -> Iterator[tuple[int | None, bytes]]:
        """The channel and the data of each packet that is complete now. Text that describes video has no channel."""
        self._in_step &= not after_hole
        buffer, at = data if after_hole else self._buffer + data, 0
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
