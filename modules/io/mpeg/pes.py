"""The packets of an elementary stream (H.222.0, clause 2.4.3.6), and the parts in which such a stream is read."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from framemend.io.limits import reading

PREFIX = b"\0\0\1"
STAMP_BITS = 33
"""Times count 90 kHz, and wrap round at so many bits."""
BLOCK_BYTES = 1 << 18
"""A file is read in blocks of this size, and no chunk is much longer."""

_FIXED_BYTES, _STAMP_BYTES = 9, 5

Holes = Mapping[int, int]
"""For each place in a file at which bytes are known to be missing, about how many."""


class Chunk(NamedTuple):
    """Some bytes of an elementary stream.

    Attributes:
        data: The bytes.
        pts: When the first picture or sound that starts in them is presented, at 90 kHz.
        dts: When it is decoded.
        after_gap: Whether bytes are missing just before them.
        position: About where they lie in the file.
        ends: Whether their last unit surely ends with them.
        key: Whether the container calls them a key frame.
        hidden: Whether its edit list hides them.
    """

    data: bytes
    pts: int | None = None
    dts: int | None = None
    after_gap: bool = False
    position: int = 0
    ends: bool = False
    key: bool = False
    hidden: bool = False


def read_pes(data: bytes) -> Chunk | None:
    """The payload and the times of a packet, or of its beginning; None if its header is bad or cut short."""
    if len(data) < _FIXED_BYTES or not data.startswith(PREFIX) or data[6] >> 6 != 2:
        return None
    count, end = (0, 0, 1, 2)[data[7] >> 6], _FIXED_BYTES + data[8]
    if end > len(data) or count * _STAMP_BYTES > data[8]:
        return None
    fields = (int.from_bytes(data[_FIXED_BYTES + n * _STAMP_BYTES :][:_STAMP_BYTES]) for n in range(count))
    stamps = [(bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF for bits in fields]
    return Chunk(data[end:], stamps[0], stamps[-1]) if stamps else Chunk(data[end:])


def read_blocks(path: Path, holes: Holes) -> Iterator[bytes | int]:
    """A file's bytes, with the size of each hole at its place."""
    with reading(path), path.open("rb") as file:
        for place in sorted({*holes, path.stat().st_size}):
            while block := file.read(min(BLOCK_BYTES, place - file.tell())):
                yield block
            if place in holes:
                yield holes[place]
