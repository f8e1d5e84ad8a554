"""The ways to decode a stream: with a concealer in the loop, with B frames too, and by FFmpeg alone."""

import dataclasses
import heapq
from collections.abc import Iterable, Iterator

import av
import torch

from framemend.codec.ffmpeg.batch import read_planes
from framemend.codec.ffmpeg.coverage import assemble
from framemend.codec.ffmpeg.decoder import MOST_REFERENCES, Arrival, open_decoder, padded_packet
from framemend.codec.ffmpeg.loop import DecodingLoop
from framemend.codec.ffmpeg.probe import probe, probe_reordering
from framemend.codec.ffmpeg.syntax import Layout, ParameterSets, Syntax
from framemend.codec.reordering.loop import ReorderingLoop
from framemend.io.convert import MATRICES
from framemend.repair.frame import RepairedFrame
from framemend.repair.pictures import SentPicture
from framemend.repair.reordered_timeline import Place, ReorderedTimeline
from framemend.repair.timeline import FrameInterval, Timeline, spread
from framemend.rtp.packet import CLOCK
from framemend.types import MACROBLOCK, AnyConcealer, Frame, VideoInfo

MAX_CONCEALED = 30
"""After this many wholly lost frames in a row the picture freezes, as no motion can be carried so far."""
MAX_WAITING = 100_000
"""The most frames whose times are kept until a key frame tells the picture's size."""


def _info(
    syntax: Syntax, width: int, height: int, interval: FrameInterval, context: av.VideoCodecContext
) -> VideoInfo:
    full_range = context.color_range == av.video.reformatter.ColorRange.JPEG
    matrix = MATRICES.get(context.colorspace, "bt601")
    return VideoInfo(syntax.title, width, height, CLOCK / interval.ticks, full_range, matrix)


def _grey(info: VideoInfo) -> Frame:
    return Frame.grey(1, MACROBLOCK * info.grid[0], MACROBLOCK * info.grid[1])


def _repeated(last: RepairedFrame, ticks: int, frozen: bool = True) -> RepairedFrame:
    lost = torch.ones_like(last.lost)
    return dataclasses.replace(last, seconds=ticks / CLOCK, lost=lost, tainted=True, frozen=frozen)


class LoopDecoder:
    """Decodes with the simulator's loop.

    Attributes:
        withheld: The pictures of which slices arrived, but which could not be decoded.
    """

    def __init__(
        self, syntax: Syntax, concealer: AnyConcealer | None, device: torch.device, interval: FrameInterval
    ) -> None:
        probe(syntax.name)
        self._syntax, self._conceals = syntax, concealer is None
        self._loop, self._timeline = DecodingLoop(syntax, 1, concealer, device), Timeline(syntax, interval)
        self._layout: Layout | None = None
        self._last: RepairedFrame | None = None
        self._waiting: list[int] = []
        self._run = self.withheld = 0
        self._fragile = False

    def push(self, sent: SentPicture) -> Iterator[RepairedFrame]:
        for ticks, arrived, reference in self._timeline(sent):
            pieces = arrived.pieces if arrived else ()
            self._layout = (pieces and pieces[0].header.layout) or self._layout
            if self._layout is None:
                self._waiting += [ticks] * (len(self._waiting) < MAX_WAITING)
                continue
            arrival = assemble(self._syntax, sent.sets, self._layout, pieces, self._conceals)
            first, decoder = arrival.first, self._loop.decoders[0]
            # With no error resilience each frame is parsed by the one before, whether or not it predicts from it.
            self._fragile = pieces[0].header.fragile if pieces else self._fragile
            hopeless = first is None and self._fragile and not self._conceals
            arrival = dataclasses.replace(arrival, reference=reference or hopeless)
            unparsable = first is not None and decoder.cannot_parse(first)
            self._run = self._run + 1 if first is None else 0
            if self._last is not None and (unparsable or hopeless or self._run > MAX_CONCEALED):
                self._loop.skip(arrival)
                self.withheld += unparsable
                self._last = _repeated(self._last, ticks)
                yield self._last
                continue
            intra = bool(pieces) and all(piece.header.intra for piece in pieces)
            decoded = self._loop.step([arrival], intra)
            withheld = bool(self._loop.withheld[0])
            self.withheld += withheld
            context, lost = decoder.context, decoded.lost[0].cpu()
            info = _info(
                self._syntax, self._layout.width, self._layout.height, self._timeline.interval, context
            )
            inherits = not (first and first.key) and (self._last is None or self._last.tainted)
            tainted, frozen = inherits or bool(lost.any()), unparsable or (withheld and self._conceals)
            self._last = RepairedFrame(decoded.frame, info, ticks / CLOCK, lost, tainted, frozen)
            if self._waiting:
                blank = dataclasses.replace(self._last, frame=_grey(info).to(decoded.lost.device))
                yield from (_repeated(blank, earlier) for earlier in self._waiting)
                self._waiting = []
            yield self._last

    def flush(self) -> Iterator[RepairedFrame]:
        return iter(())


class ReorderedLoopDecoder:
    """As :class:`LoopDecoder`, for a stream with B frames.

    Args:
        syntax: The codec.
        concealer: None leaves concealment to FFmpeg.
        device: Where the pictures go.
        timeline: Puts the pictures in order.
        shown: The time of the last picture that was given out before this decoder took over.
    """

    def __init__(
        self,
        syntax: Syntax,
        concealer: AnyConcealer | None,
        device: torch.device,
        timeline: ReorderedTimeline,
        shown: int | None = None,
    ) -> None:
        probe_reordering(syntax.name)
        self._syntax, self._conceals, self._timeline, self._shown = syntax, concealer is None, timeline, shown
        self._loop = ReorderingLoop(syntax, 1, concealer, device)
        self._layout: Layout | None = None
        self._sets: ParameterSets = ()
        self._held: tuple[Place, Arrival] | None = None
        self._waiting: dict[int, tuple[int, RepairedFrame | None, bool]] = {}
        self._last: RepairedFrame | None = None
        self._due = self._run = self.withheld = 0
        # The latest key frame, and whether a reference was damaged before it and since.
        self._key, self._tainted_before, self._tainted = 0, True, True

    def push(self, sent: SentPicture) -> Iterator[RepairedFrame]:
        return self._decode(self._timeline.push(sent))

    def flush(self) -> Iterator[RepairedFrame]:
        yield from self._decode(self._timeline.flush())
        yield from self._step(None)

    def _decode(self, places: Iterable[Place]) -> Iterator[RepairedFrame]:
        for place in places:
            pieces = place.sent.pieces if place.sent else ()
            self._sets = place.sent.sets if place.sent else self._sets
            self._layout = (pieces and pieces[0].header.layout) or self._layout
            if self._layout is not None:
                arrival = assemble(self._syntax, self._sets, self._layout, pieces, self._conceals)
                yield from self._step((place, dataclasses.replace(arrival, number=place.number)))
            elif len(self._waiting) < MAX_WAITING:
                self._waiting[place.number] = place.ticks, None, True
            else:
                self._waiting, self._due = {}, place.number + 1

    def _step(self, following: tuple[Place, Arrival] | None) -> Iterator[RepairedFrame]:
        """Decode the picture that was held back for ``following``, and give out those that are then due."""
        held, self._held = self._held, following
        if held is None:
            return
        (number, ticks, sent), arrival = held
        first, picture = arrival.first, None
        self._run = self._run + 1 if first is None else 0
        if frozen := self._run > MAX_CONCEALED and self._last is not None:
            self._loop.skip(number)
        else:
            intra = (
                first is not None and sent is not None and all(piece.header.intra for piece in sent.pieces)
            )
            decoded = self._loop.step([arrival], intra, [following[1]] if following else ())
            withheld, lost = bool(self._loop.withheld[0]), decoded.lost[0].cpu()
            layout, context = arrival.layout, self._loop.decoders[0].context
            info = _info(self._syntax, layout.width, layout.height, self._timeline.interval, context)
            picture = RepairedFrame(
                decoded.frame, info, ticks / CLOCK, lost, self._taint(arrival, bool(lost.any()))
            )
            self.withheld, frozen = self.withheld + withheld, withheld and self._conceals
            if self._last is None:
                self._last = dataclasses.replace(picture, frame=_grey(info).to(decoded.lost.device))
            if self._conceals and (withheld or first is None):  # A player keeps its picture on show.
                picture = None
        self._waiting[number] = ticks, picture, frozen
        while self._last is not None and self._due in self._waiting:
            (ticks, picture, frozen), self._due = self._waiting.pop(self._due), self._due + 1
            self._last = picture or _repeated(self._last, ticks, frozen)
            if self._shown is None or ticks > self._shown:
                yield self._last

    def _taint(self, arrival: Arrival, damaged: bool) -> bool:
        """Whether a picture may have errors. The B frames before a key frame may predict from earlier pictures."""
        first = arrival.first
        # Whether a wholly lost picture is a reference shows only when the next one is decoded.
        spoiled = self._loop.decoders[0].bridged
        if first and first.key:
            self._key, self._tainted_before, self._tainted = arrival.number, self._tainted, False
        for number in *spoiled, *([arrival.number] if damaged and first and first.predicted_from else []):
            self._tainted_before |= number < self._key
            self._tainted |= number >= self._key
        leading = arrival.number < self._key
        return damaged or self._tainted or (leading and self._tainted_before)


class PictureDecoder:
    """FFmpeg's decoder as a player runs it, with further ``options``.

    Attributes:
        failed: Whether the latest call met an error, or gave a picture that FFmpeg calls corrupt.
    """

    def __init__(self, syntax: Syntax, **options: str) -> None:
        self.context, self._syntax, self.failed = open_decoder(syntax.name, **options), syntax, False
        self._sets: ParameterSets = ()

    def decode(self, sent: SentPicture | None) -> list[av.VideoFrame]:
        """The pictures that are due, or after None all, each with its time as ``pts``."""
        packets: list[av.Packet | None] = [] if sent else [None]
        if sent is not None:
            units = [*(sent.sets if sent.sets != self._sets else ()), *(piece.data for piece in sent.pieces)]
            self._sets = sent.sets
            for packet in map(padded_packet, filter(None, self._syntax.join(units))):
                packet.pts = sent.ticks
                packets.append(packet)
        pictures: dict[int | None, av.VideoFrame] = {}
        self.failed = False
        for each in packets:
            try:  # Of the spatial layers of one time, the last is the best.
                pictures |= {picture.pts: picture for picture in self.context.decode(each)}
            except av.FFmpegError:
                self.failed = True
        self.failed |= any(picture.is_corrupt for picture in pictures.values())
        return list(pictures.values())


class PlainDecoder:
    """Decodes as a player does, and shows the picture before in place of each one that FFmpeg does not give.

    FFmpeg does not tell where it concealed, so all of a damaged picture counts as lost.

    Args:
        syntax: The codec.
        device: Where the pictures go.
        interval: The usual time between two frames.
        shown: The time of the last picture that was given out before this decoder took over.

    Attributes:
        withheld: The pictures of which something arrived, but which FFmpeg did not give.
    """

    def __init__(
        self, syntax: Syntax, device: torch.device, interval: FrameInterval, shown: int | None = None
    ) -> None:
        self._syntax, self._device, self._interval, self._shown = syntax, device, interval, shown
        self._decoder = PictureDecoder(syntax)
        self._pending: list[tuple[int, bool, bool]] = []
        self._last: RepairedFrame | None = None
        self._missing = self.withheld = 0

    def push(self, sent: SentPicture) -> Iterator[RepairedFrame]:
        self._missing += max(sent.gap - (sent.header is None or sent.header.start > 0), 0)
        if len(self._pending) < MAX_WAITING:
            heapq.heappush(self._pending, (sent.ticks, not sent.whole, bool(sent.header and sent.header.key)))
        yield from self._decode(sent)
        # No codec holds more pictures back than this, so the oldest will not come.
        while self._last is not None and len(self._pending) > 2 * MOST_REFERENCES:
            yield from self._show(None)

    def flush(self) -> Iterator[RepairedFrame]:
        yield from self._decode(None)
        while self._last is not None and self._pending:
            yield from self._show(None)

    def _decode(self, sent: SentPicture | None) -> Iterator[RepairedFrame]:
        for picture in self._decoder.decode(sent):
            if self._last is None:
                info = _info(
                    self._syntax, picture.width, picture.height, self._interval, self._decoder.context
                )
                self._last = RepairedFrame(
                    _grey(info).to(self._device), info, 0, torch.ones(info.grid).bool(), True
                )
            while self._pending and picture.pts is not None and self._pending[0][0] <= picture.pts:
                yield from self._show(picture if self._pending[0][0] == picture.pts else None)

    def _show(self, picture: av.VideoFrame | None) -> Iterator[RepairedFrame]:
        """Give out the earliest frame that waits, after those that were wholly lost before it."""
        assert self._last is not None
        ticks, damaged, key = heapq.heappop(self._pending)
        if self._shown is not None:
            if ticks <= self._shown:
                return
            count = min(self._interval.between(self._shown, ticks), self._missing)
            self._missing -= count
            self._interval.steps.extend([] if count else [ticks - self._shown])
            for time in spread(self._shown, ticks, count):
                self._last = _repeated(self._last, time, frozen=False)
                yield self._last
        self._shown = ticks
        if picture is None:
            self._last = _repeated(self._last, ticks)
            self.withheld += 1
        else:
            if (
                damaged and picture.width < self._last.info.width and self._syntax.adapts
            ):  # A layer is missing.
                picture = picture.reformat(
                    self._last.info.width, self._last.info.height, interpolation="BICUBIC"
                )
            info = _info(self._syntax, picture.width, picture.height, self._interval, self._decoder.context)
            frame, tainted = _grey(info), damaged or (self._last.tainted and not (key or picture.key_frame))
            plain = picture if picture.format.name == "yuvj420p" else picture.reformat(format="yuv420p")
            read_planes(plain, [plane[0].numpy() for plane in frame.planes])
            self._last = RepairedFrame(
                frame.to(self._device), info, ticks / CLOCK, torch.full(info.grid, damaged), tainted
            )
        yield self._last
