"""From the chunks of a recorded stream to its pictures. The bitstream says where each one starts."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from framemend.codec.ffmpeg.coverage import read_units
from framemend.codec.ffmpeg.nal import NalSyntax
from framemend.codec.ffmpeg.syntax import ParameterSets, Slice, Syntax
from framemend.io.mpeg.pes import Chunk
from framemend.repair.pictures import SentPicture, read_picture
from framemend.rtp.frames import MAX_FRAME_BYTES, MAX_FRAME_PACKETS
from framemend.rtp.nal import START_CODE
from framemend.rtp.payload import Unit

_UNLABELLED = Chunk(b"")


class Found(NamedTuple):
    """A picture with no time yet. ``label`` has what the container says of it, and whether a gap lies before it."""

    picture: SentPicture
    label: Chunk


def find_pictures(syntax: Syntax, chunks: Iterable[Chunk]) -> Iterator[Found]:
    """Only those of which a slice can be read."""
    if isinstance(syntax, NalSyntax):
        return _Grouping(syntax).group(_units(syntax, chunks))
    return _one_each(syntax, chunks)


def _one_each(syntax: Syntax, chunks: Iterable[Chunk]) -> Iterator[Found]:
    """Each chunk is a picture, and is damaged if a gap lies before the next."""
    held = None
    for chunk in chunks:
        if held is not None:
            units = [Unit(held.data, not chunk.after_gap), *[None] * chunk.after_gap]
            yield Found(read_picture(syntax, (), units, held.key), held._replace(data=b""))
        held = chunk
    if held is not None:
        yield Found(read_picture(syntax, (), [Unit(held.data)], held.key), held._replace(data=b""))


def _units(syntax: NalSyntax, chunks: Iterable[Chunk]) -> Iterator[Unit | Chunk | None]:
    """The units, with None for each gap, and each chunk's label before the first unit that starts in it."""
    buffer = bytearray()

    def close(end: int, whole: bool) -> list[Unit | None]:
        units = [Unit(bytes(unit), whole) for unit in syntax.split(bytes(buffer[:end]))]
        del buffer[:end]
        return [*units, *[None] * (not whole)]

    for chunk in chunks:
        if chunk.after_gap or len(buffer) > MAX_FRAME_BYTES:
            yield from close(len(buffer), whole=False)
        searched, label = max(len(buffer) - len(START_CODE) + 1, 0), [chunk._replace(data=b"")]
        buffer += chunk.data
        while (start := buffer.find(START_CODE, searched)) >= 0:
            yield from (*close(start, whole=True), *label)
            searched, label = len(START_CODE), []
        if chunk.ends:
            yield from close(len(buffer), whole=True)
    yield from close(len(buffer), whole=True)


class _Grouping:
    """Collects units into pictures. Its buffers are bounded as those of an RTP frame are."""

    def __init__(self, syntax: NalSyntax) -> None:
        self._syntax = syntax
        self._sets: ParameterSets = ()
        # The open picture: the sets before it, its label, its units and the headers of its slices.
        self._before: ParameterSets = ()
        self._own = _UNLABELLED
        self._units: list[Unit | None] = []
        self._headers: list[Slice] = []
        # What has come since its latest slice.
        self._waiting: list[Unit | None] = []
        self._label, self._after_gap, self._bytes = _UNLABELLED, False, 0

    def group(self, items: Iterable[Unit | Chunk | None]) -> Iterator[Found]:
        for item in items:
            if isinstance(item, Chunk):
                self._label = item
            elif item is None:
                self._lose()
            else:
                yield from self._add(item)
        # A file that ends between two fields has no last frame.
        if {own.field for own in self._headers} not in ({1}, {2}):
            yield from self._close()

    def _add(self, unit: Unit) -> Iterator[Found]:
        self._sets, pieces = read_units(self._syntax, self._sets, [unit])
        self._bytes += len(unit.data)
        fits = self._bytes <= MAX_FRAME_BYTES and len(self._units) + len(self._waiting) < MAX_FRAME_PACKETS
        if not pieces and (self._syntax.resembles_slice(unit.data) or not unit.whole):
            self._waiting = []
            self._lose()
        elif not pieces:
            trails = self._units and not self._waiting and self._syntax.trails(unit.data)
            (self._units if trails else self._waiting).extend([unit] * fits)
        elif self._headers and _continues(self._headers, header := pieces[0].header):
            if fits:
                self._take(unit, header)
            else:
                self._lose()
        elif pieces[0].header.dependent:
            self._lose()
        else:
            yield from self._close()
            self._before, self._own = self._sets, self._label._replace(after_gap=self._after_gap)
            self._units, self._headers, self._bytes = [], [], len(unit.data)
            self._waiting = [own for own in self._waiting if own]
            self._take(unit, pieces[0].header)

    def _take(self, unit: Unit, header: Slice) -> None:
        self._units += [*self._waiting, unit]
        self._headers.append(header)
        self._waiting, self._label, self._after_gap = [], _UNLABELLED, False

    def _lose(self) -> None:
        """After a gap, the latest label may be that of a picture which is lost."""
        self._label, self._after_gap = _UNLABELLED, True
        latest = self._waiting or self._units
        latest += [None] * (latest[-1:] not in ([], [None]))

    def _close(self) -> Iterator[Found]:
        if self._units:
            yield Found(read_picture(self._syntax, self._before, self._units, self._own.key), self._own)


def _continues(headers: list[Slice], header: Slice) -> bool:
    """Whether a slice belongs to the same frame as those before it. The two fields of a frame stay together."""
    first, last = headers[0], headers[-1]
    if first.field and header.field == 3 - first.field and last.field == first.field:
        return header.counter == first.counter
    identity = next(own.identity for own in reversed(headers) if own.identity)
    # Tiles have their slices in another order than their addresses.
    rises = header.start > last.start or bool(header.obstacle and header.start)
    return rises and header.identity in (identity, ())
