"""One elementary stream out of a program stream with known holes (H.222.0, clause 2.5.3), as GB28181 cameras send."""

import itertools
import re
from collections.abc import Iterable, Iterator

from framemend.io.mpeg.pes import PREFIX, Chunk, read_pes

PACK_START = PREFIX + b"\xba"
_START = re.compile(rb"\0\0\x01[\xba-\xff]")
"""The start of a pack or a packet. No video codec has such a start code."""
_VIDEO = range(0xE0, 0xF0)
_PACKET_HEADER = 6


def program_chunks(blocks: Iterable[bytes | int], stream_id: int) -> Iterator[Chunk]:
    """What follows a hole is given to a video, which has start codes of its own to find its place by."""
    buffer, place, after_gap, astray = b"", 0, False, False
    for block in itertools.chain(blocks, [0]):
        final, at = isinstance(block, int), 0
        buffer += block if isinstance(block, bytes) else b""
        while True:
            found = _START.search(buffer, at)
            start = found.start() if found else len(buffer) if final else max(at, len(buffer) - len(PREFIX))
            if astray and start > at and stream_id in _VIDEO:
                yield Chunk(buffer[at:start], after_gap=after_gap, position=place + at)
                after_gap = False
            at, astray = start, astray and not found
            if not found or (not final and at + _PACKET_HEADER > len(buffer)):
                break
            # What a pack's header holds is of no use here, and cannot look like a start code.
            size = 0 if found[0] == PACK_START else int.from_bytes(buffer[at + 4 : at + _PACKET_HEADER])
            if (end := at + _PACKET_HEADER + size) > len(buffer) and not final:
                break
            if buffer[at + 3] == stream_id:
                if chunk := read_pes(buffer[at:end]):
                    yield chunk._replace(after_gap=after_gap, position=place + at)
                after_gap = chunk is None
            at = min(end, len(buffer))
        buffer, place = buffer[at:], place + at
        after_gap, astray = after_gap or final, astray or final
