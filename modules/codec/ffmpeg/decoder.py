"""One FFmpeg decoder, with its reference pictures laid open."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import av
import numpy as np

from framemend.codec.ffmpeg.syntax import MAX_PIXELS, PLAIN, Layout, ParameterSets, Role, Slice, Syntax
from framemend.io.source import plane_rows

MOST_REFERENCES = 16
"""No codec predicts from more pictures."""

Planes = Sequence[np.ndarray]
"""Y, U and V of one picture."""


@dataclass(frozen=True, eq=False)
class Arrival:
    """What reached the receiver of one picture.

    Attributes:
        layout: The picture's size.
        sets: The parameter sets in force.
        slices: The slices, or the beginnings of slices, that can be decoded.
        first: The header of the first of them; None if there is none.
        lost: bool ``(rows, columns)``, the macroblocks that they do not give.
        reference: False where it is known that the next picture of the lowest layer does not predict from it.
        role: Its long-term slots, where the sender tells them.
        moved: Like ``lost``, or None. A lost macroblock that is marked here lacks only its residual.
        number: Its place in the order of showing, in a stream with B frames.
    """

    layout: Layout
    sets: ParameterSets
    slices: tuple[bytes, ...]
    first: Slice | None
    lost: np.ndarray
    reference: bool = True
    role: Role = PLAIN
    moved: np.ndarray | None = None
    number: int = 0

    @property
    def skipped(self) -> bool:
        """Whether the sender coded no picture, so that the one before stays and nothing is lost."""
        return self.first is None and not self.lost.any()

    @property
    def unknown(self) -> np.ndarray:
        """The lost macroblocks that are left to the concealer."""
        return self.lost if self.moved is None else self.lost & ~self.moved


def padded_packet(data: bytes) -> av.Packet:
    """``av.Packet(data)`` would share the bytes, without the padding that FFmpeg's decoders read into."""
    packet = av.Packet(len(data))
    packet.update(data)
    return packet


def open_decoder(name: str, **options: str) -> av.VideoCodecContext:
    """A decoder that gives out damaged pictures too."""
    context = av.CodecContext.create(name, "r")
    assert isinstance(context, av.VideoCodecContext)
    # Slice threading, PyAV's default, would switch FFmpeg's concealment off.
    context.thread_count, context.thread_type = 1, "NONE"
    context.options = {
        "flags": "+output_corrupt",
        "flags2": "+showall",
        "max_pixels": str(MAX_PIXELS),
        **options,
    }
    return context


def planes_of(picture: av.VideoFrame) -> list[np.ndarray]:
    """Views of a picture's own memory."""
    return [plane_rows(picture, index)[:, : plane.width] for index, plane in enumerate(picture.planes)]


def copy_planes(targets: Planes, sources: Planes) -> None:
    """Copy the part that both have. The codecs pad their pictures to different multiples."""
    for target, source in zip(targets, sources, strict=True):
        height, width = map(min, target.shape, source.shape)
        target[:height, :width] = source[:height, :width]


class Decoder:
    """Decodes one viewer's pictures, each of which :meth:`show` may then replace.

    With one thread and no delay, the planes of the picture that FFmpeg returns are its reference picture, so
    later pictures predict from what is written there. A wholly lost picture has no planes. It gets them from a
    stand-in when the next picture arrives, as only that one's header tells which references are missing.

    Args:
        syntax: The codec.
        conceals: Whether FFmpeg conceals. Otherwise lost macroblocks hold anything until they are replaced.
        options: Further options of FFmpeg's decoder.

    Attributes:
        context: FFmpeg's decoder.
        picture: What it made of the latest picture that was coded, or None.
        shown: The pictures that were shown since the last decoded one, that one included, newest first.
    """

    def __init__(self, syntax: Syntax, conceals: bool, **options: str) -> None:
        self.syntax, self._conceals = syntax, conceals
        options |= {"flags": "+low_delay+output_corrupt", "flags2": "+showall+ignorecrop"}
        self.context = open_decoder(syntax.name, **({} if conceals else {"ec": "0"}) | options)
        if syntax.release:  # A decoder that holds no picture back drops those that come out of order.
            self.context.reorder_depth = 1
        self.shown: list[Planes] = []
        self._sets: ParameterSets = ()
        self._previous: Slice | None = None
        self._missed, self._missed_reference, self._is_reference = 0, False, True
        self.picture: av.VideoFrame | None = None
        self._before: av.VideoFrame | None = None
        self._reference: av.VideoFrame | None = None
        self._reference_is_stored = False
        self._stand_ins: list[av.VideoFrame] = []

    def cannot_parse(self, header: Slice) -> bool:
        """Whether a picture needs probabilities that were lost. Where FFmpeg conceals, it tries all the same."""
        lost = self._missed_reference or self._previous is None
        return lost and header.fragile and not header.key and not self._conceals

    def decode(self, arrival: Arrival) -> av.VideoFrame | None:
        """The picture, or None if nothing of it arrived or FFmpeg gives none."""
        if arrival.skipped:
            self._before, self._stand_ins = None, []
            return None
        first, self._before, self.picture = arrival.first, self.picture, None
        self._is_reference = arrival.reference
        if first is None or self.cannot_parse(first):
            self._missed += 1
            self._missed_reference |= arrival.reference
            return None
        self._stand_ins = []
        if not first.key and (not first.opens if self._previous is None else self._missed):
            self._bridge(arrival, first)
        self.picture = self._feed(arrival.sets, self.syntax.decodable(first, arrival.slices))
        if self.picture is None:
            if self.syntax.adapts:
                self._missed, self._missed_reference = int(first.shown), first.shown
            else:
                self._previous = (
                    None  # FFmpeg's references are unknown now, so stand-ins will replace them all.
                )
            return None
        self._previous, self._missed, self._missed_reference = first, 0, False
        if arrival.reference:
            self._reference, self._reference_is_stored = self.picture, bool(arrival.role.stored_in)
        return self.picture

    def show(self, planes: Planes, before: Planes | None = None) -> None:
        """Take note of what the viewer sees after :meth:`decode`, and make it the reference.

        Args:
            planes: The picture, which must not change afterwards.
            before: A better version of the picture before it.
        """
        if self.picture is None:
            # What was guessed for a picture that is no reference must not stand in for one.
            latest = planes if self._is_reference or not self.shown else self.shown[0]
            self.shown = [latest, *self.shown[:MOST_REFERENCES]]
            return
        self.shown = [planes]
        copy_planes(planes_of(self.picture), planes)
        earlier = self._stand_ins[-1] if self._stand_ins else self._before
        if before is not None and earlier is not None:
            copy_planes(planes_of(earlier), before)

    def _bridge(self, arrival: Arrival, first: Slice) -> None:
        for units, age in self.syntax.stand_ins(self._previous, first, arrival.layout, self._missed):
            # A picture in a long-term slot must stay as it is, so the guess gets a picture of its own.
            if not units and self._missed_reference and self._reference_is_stored:
                units = self.syntax.spare_reference(arrival.layout)
            if units:
                picture = self._reference = self._feed(arrival.sets, units)
                self._reference_is_stored = False
                self._sets = ()  # A stand-in may bring a parameter set that displaces one of the stream's.
            else:
                picture = self._reference if self._missed_reference else None
            if picture is not None and self.shown:
                copy_planes(planes_of(picture), self.shown[min(age, len(self.shown)) - 1])
                # Holding them keeps FFmpeg from using their memory for the next picture.
                self._stand_ins = [*self._stand_ins[-MOST_REFERENCES:], picture]

    def _feed(self, sets: ParameterSets, units: Iterable[bytes]) -> av.VideoFrame | None:
        if sets != self._sets:
            self._sets, units = sets, (*self.syntax.without_delay(sets), *units)
        pictures = []
        for data in filter(None, (*self.syntax.join(units), self.syntax.release)):
            try:
                pictures += self.context.decode(padded_packet(self.syntax.uncropped(data)))
            except av.FFmpegError:
                continue
        return pictures[-1] if pictures and pictures[-1].format.name in ("yuv420p", "yuvj420p") else None
