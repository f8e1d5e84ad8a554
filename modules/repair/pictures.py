"""From RTP's frames to coded pictures. Some senders mark or stamp each slice, so the bitstream decides."""

import dataclasses
import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from framemend.codec.ffmpeg.coverage import Piece, assemble, read_units
from framemend.codec.ffmpeg.syntax import SPATIAL_LAYERS, ParameterSets, Slice, Syntax
from framemend.rtp.frames import MAX_FRAME_BYTES, MAX_FRAME_PACKETS, RtpFrame
from framemend.rtp.payload import PayloadDescriptor, Unit

_CHECKED = 4
"""The marker bit is checked by decoding in this many pictures at the start, and in every key frame."""
_SURVEYED = 32
"""So many frames hold several slices of one picture, in spite of losses."""
_NO_DESCRIPTOR = PayloadDescriptor()


@dataclass(frozen=True)
class SentPicture:
    """A picture that was sent, with what arrived of it.

    Attributes:
        ticks: Its time.
        gap: As in :class:`~framemend.rtp.frames.RtpFrame`.
        sets: The parameter sets in force.
        pieces: Its slices, as far as they can be parsed.
        intact: Whether nothing is missing within it or at its end.
        descriptor: That of its last payload.
        units: All that arrived of it, with the units that are no slices.
        absent: How many frames are missing just before it in the order of showing. With None, the times tell.
    """

    ticks: int
    gap: int
    sets: ParameterSets
    pieces: tuple[Piece, ...]
    intact: bool
    descriptor: PayloadDescriptor = _NO_DESCRIPTOR
    units: tuple[bytes, ...] = ()
    absent: int | None = None

    @property
    def header(self) -> Slice | None:
        """That of its first slice."""
        return self.pieces[0].header if self.pieces else None

    @property
    def room(self) -> int:
        """How many whole pictures may be missing before it. Its own missing start accounts for one of the ``gap``."""
        return max(self.gap - (self.header is None or self.header.start > 0), 0)

    @property
    def whole(self) -> bool:
        """Whether all of it arrived, and could be parsed."""
        return (
            self.intact
            and self.header is not None
            and not self.header.start
            and all(piece.end is not None for piece in self.pieces)
        )

    @property
    def reference(self) -> bool:
        """Whether the next picture of the lowest temporal layer may predict from it."""
        return not self.descriptor.temporal_layer and (self.header is None or self.header.reference)

    @property
    def obstacle(self) -> str | None:
        """Why no concealer can run in the loop."""
        layered = SPATIAL_LAYERS if self.descriptor.spatial_layer else None
        return next((piece.header.obstacle for piece in self.pieces if piece.header.obstacle), layered)


def read_picture(
    syntax: Syntax, sets: ParameterSets, units: Sequence[Unit | None], key: bool = False
) -> SentPicture:
    """A picture with no time yet. An intra one opens a group if it brings parameter sets, or is called a ``key``."""
    sets, pieces = read_units(syntax, sets, units)
    arrived = tuple(unit.data for unit in units if unit)
    first = [piece.header for piece in pieces if piece.header.field == pieces[0].header.field]
    if (key and syntax.adapts) or (
        first and all(own.intra for own in first) and (key or set(sets[:1]) & set(arrived))
    ):
        pieces = [piece._replace(header=dataclasses.replace(piece.header, opens=True)) for piece in pieces]
    # What is missing before it held other pictures, unless its own start is missing too.
    begun = bool(pieces) and not pieces[0].header.start
    intact = None not in units[1:] and (begun or None not in units[:1])
    return SentPicture(0, 0, sets, tuple(pieces), intact, units=arrived)


class PictureReader:
    """Joins the frames that hold parts of one picture, and keeps the parameter sets that they bring."""

    def __init__(self, syntax: Syntax, parameter_sets: Iterable[bytes]) -> None:
        self._syntax, self._format = syntax, syntax.payload_format
        self._sets, _ = read_units(syntax, (), self._format.unpack(parameter_sets))
        self._open: RtpFrame | None = None
        self._open_sets = self._sets
        self._last: Slice | None = None
        self._missing = self._marks_slices = False
        self._stamps_slices: bool | None = None
        self._ticks_per_block = 0.0  # It gives the time of a picture whose first stamped slices are lost.
        self._ticks = self._gap = self._bytes = self._count = 0

    def read(self, frames: Iterable[RtpFrame]) -> Iterator[SentPicture]:
        """All pictures up to the end of the stream. Each is given when the next one begins."""
        for frame in frames:
            yield from self.push(frame)
        yield from self._close()

    def survey(self, frames: Iterator[RtpFrame]) -> Iterator[RtpFrame]:
        """The same frames, after learning from the first of them how the sender stamps slices.

        A loss in the very first picture would otherwise split it.
        """
        start, scout = list(itertools.islice(frames, _SURVEYED)), PictureReader(self._syntax, self._sets)
        deque(scout.read(start), maxlen=0)
        if self._stamps_slices is None:
            self._stamps_slices, self._ticks_per_block = scout._stamps_slices, scout._ticks_per_block
        yield from itertools.chain(start, frames)

    def ready(self) -> Iterator[SentPicture]:
        """The open picture, if its marker bit can be trusted, so that it need not wait for the next one."""
        if self._open is not None and self._is_complete(self._open):
            yield from self._close()

    def push(self, frame: RtpFrame) -> Iterator[SentPicture]:
        """The picture that ends where this frame begins."""
        units, before = self._format.unpack(frame.payloads), self._sets
        self._sets, pieces = read_units(self._syntax, before, units)
        self._gap, self._missing = self._gap + frame.gap, self._missing or frame.payloads[0] is None
        sliced = any(unit and self._syntax.resembles_slice(unit.data) for unit in units)
        if not (pieces or sliced or units[-1:] == [None] or (units and self._syntax.adapts)):
            return  # It has only parameter sets or the like.
        header = pieces[0].header if pieces else None
        if continues := self._continues(frame, header):
            self._join(frame, header)
        else:
            if self._open is not None and self._missing and not self._is_complete(self._open):
                self._open.payloads.append(None)
            yield from self._close()
            ticks = frame.ticks - round(self._ticks_per_block * header.start if header else 0)
            lead = [None] * (self._missing and frame.payloads[0] is not None)
            self._open, self._open_sets = RtpFrame(ticks, self._gap, [*lead, *frame.payloads]), before
            self._gap, self._bytes, self._last = 0, _size(frame), None
        self._ticks, self._missing = frame.ticks, continues and header is None and None in frame.payloads
        self._last = pieces[-1].header if pieces else self._last

    def _continues(self, frame: RtpFrame, header: Slice | None) -> bool:
        """Whether a frame that starts with ``header`` holds more of the latest picture."""
        last, same_time = self._last, frame.ticks == self._ticks and bool(self._count or self._open)
        if header is None:
            return same_time or bool(self._stamps_slices and None in frame.payloads)
        if last is None:
            return same_time or bool(
                self._open and None in self._open.payloads and header.start and not self._missing
            )
        if self._syntax.adapts:
            return same_time and self._descriptor(frame.payloads).spatial_layer > 0
        alike = header.identity == last.identity or not (header.identity and last.identity)
        # After a loss the headers may agree by chance, so a new timestamp then counts where it always did.
        return (
            alike
            and header.start > last.start
            and (same_time or not self._missing or self._stamps_slices is not False)
        )

    def _join(self, frame: RtpFrame, header: Slice | None) -> None:
        stamped = frame.ticks != self._ticks
        if (
            stamped and header is None
        ):  # It may as well be the rest of a lost picture, so it counts as missing.
            self._gap += 1
            return
        self._gap, self._marks_slices = 0, self._marks_slices or not self._missing
        if self._open is None:
            return
        if header and stamped and self._last:
            self._stamps_slices, self._ticks_per_block = True, (frame.ticks - self._open.ticks) / header.start
        payloads, self._open_sets, self._bytes = self._open.payloads, self._sets, self._bytes + _size(frame)
        fits = self._bytes <= MAX_FRAME_BYTES and len(payloads) < MAX_FRAME_PACKETS
        payloads += [None] * (payloads[-1] is not None and (self._missing or not fits))
        payloads += frame.payloads if fits else ()

    def _is_complete(self, frame: RtpFrame) -> bool:
        """Whether nothing of the open picture can follow its latest slice."""
        last = self._last
        if self._marks_slices or last is None or last.layout is None or last.obstacle or self._syntax.adapts:
            return not self._marks_slices
        if self._count >= _CHECKED and not last.key:
            return True
        picture = self._picture(frame)
        pieces = [*picture.pieces[:-1], *(piece._replace(end=None) for piece in picture.pieces[-1:])]
        return not assemble(self._syntax, picture.sets, last.layout, pieces).lost[-1, -1]

    def _close(self) -> Iterator[SentPicture]:
        if self._open is not None:
            picture = self._picture(self._open)
            if len(picture.pieces) > 1 and self._stamps_slices is None:
                self._stamps_slices = False
            self._open, self._count = None, self._count + 1
            yield picture

    def _picture(self, frame: RtpFrame) -> SentPicture:
        units = self._format.unpack(frame.payloads)
        picture = read_picture(self._syntax, self._open_sets, units)
        layer_missing = None in units[:1] and self._descriptor(frame.payloads).spatial_layer > 0
        return dataclasses.replace(
            picture,
            ticks=frame.ticks,
            gap=frame.gap,
            intact=picture.intact and not layer_missing,
            descriptor=self._descriptor(reversed(frame.payloads)),
        )

    def _descriptor(self, payloads: Iterable[bytes | None]) -> PayloadDescriptor:
        return self._format.descriptor(next(filter(None, payloads), b""))


def _size(frame: RtpFrame) -> int:
    return sum(map(len, filter(None, frame.payloads)))
