"""The two ways to decode a stream: with a concealer in the loop, and by FFmpeg alone where the loop cannot run."""

import contextlib
import dataclasses
import heapq
from collections.abc import Iterator

import av
import torch

from framemend.codec.ffmpeg.coverage import assemble
from framemend.codec.ffmpeg.decoder import MOST_REFERENCES, open_decoder, padded_packet
from framemend.codec.ffmpeg.loop import DecodingLoop, read_planes
from framemend.codec.ffmpeg.probe import probe
from framemend.codec.ffmpeg.syntax import Labels, Layout, ParameterSets, Syntax
from framemend.io.capture.rtp import CLOCK
from framemend.io.convert import MATRICES
from framemend.repair.picture import Picture
from framemend.repair.timeline import Pace, SentPicture, Timeline, spread
from framemend.types import MACROBLOCK, Concealer, Frame, VideoInfo

MAX_CONCEALED = 30
"""After this many wholly lost frames in a row the picture freezes, as no motion can be carried so far."""
MAX_WAITING = 100_000
"""The most frames whose times are kept until a key frame tells the picture's size."""


def _info(syntax: Syntax, width: int, height: int, pace: Pace, context: av.VideoCodecContext) -> VideoInfo:
    full_range = context.color_range == av.video.reformatter.ColorRange.JPEG
    matrix = MATRICES.get(context.colorspace, "bt601")
    return VideoInfo(syntax.title, width, height, CLOCK / pace.ticks, full_range, matrix)


def _grey(info: VideoInfo) -> Frame:
    return Frame.grey(1, MACROBLOCK * info.grid[0], MACROBLOCK * info.grid[1])


def _repeated(last: Picture, ticks: int) -> Picture:
    return dataclasses.replace(last, seconds=ticks / CLOCK, lost=torch.ones_like(last.lost), tainted=True)


class LoopPlayer:
    """Decodes with the simulator's loop.

    Attributes:
        withheld: The pictures of which slices arrived, but which could not be decoded.
    """

    def __init__(self, syntax: Syntax, concealer: Concealer | None, device: torch.device, pace: Pace) -> None:
        probe(syntax.name)
        self._syntax, self._conceals = syntax, concealer is None
        self._loop, self._timeline = DecodingLoop(syntax, 1, concealer, device), Timeline(pace)
        self._layout: Layout | None = None
        self._last: Picture | None = None
        self._waiting: list[int] = []
        self._run = self.withheld = 0

    def push(self, sent: SentPicture, labels: Labels) -> Iterator[Picture]:
        for ticks, arrived, reference in self._timeline(sent, labels):
            pieces = arrived.pieces if arrived else ()
            self._layout = (pieces and pieces[0].header.layout) or self._layout
            if self._layout is None:
                self._waiting += [ticks] * (len(self._waiting) < MAX_WAITING)
                continue
            arrival = assemble(self._syntax, sent.sets, self._layout, pieces, self._conceals)
            first = arrival.first
            unreadable = first is None or (first.fragile and not first.key and bool(self._loop.withheld[0]))
            self._run = self._run + 1 if unreadable else 0
            if self._last is not None and self._run > MAX_CONCEALED:
                self._loop.skip(dataclasses.replace(arrival, reference=reference))
                yield _repeated(self._last, ticks)
                continue
            intra = bool(pieces) and all(piece.header.intra for piece in pieces)
            decoded = self._loop.step([dataclasses.replace(arrival, reference=reference)], intra)
            self.withheld += int(self._loop.withheld[0])
            context, lost = self._loop.decoders[0].context, decoded.lost[0].cpu()
            info = _info(self._syntax, self._layout.width, self._layout.height, self._timeline.pace, context)
            inherits = not (first and first.key) and (self._last is None or self._last.tainted)
            self._last = Picture(decoded.frame, info, ticks / CLOCK, lost, inherits or bool(lost.any()))
            if self._waiting:
                blank = dataclasses.replace(self._last, frame=_grey(info).to(decoded.lost.device))
                yield from (_repeated(blank, earlier) for earlier in self._waiting)
                self._waiting = []
            yield self._last

    def flush(self) -> Iterator[Picture]:
        return iter(())


class PlainPlayer:
    """Decodes as a player does, and shows the picture before in place of each one that FFmpeg does not give.

    FFmpeg does not tell where it concealed, so all of a damaged picture counts as lost.

    Args:
        syntax: The codec.
        device: Where the pictures go.
        pace: The usual time between two frames.
        shown: The time of the last picture that was given out before this player took over.

    Attributes:
        withheld: The pictures of which something arrived, but which FFmpeg did not give.
    """

    def __init__(self, syntax: Syntax, device: torch.device, pace: Pace, shown: int | None = None) -> None:
        self._syntax, self._device, self._pace, self._shown = syntax, device, pace, shown
        self._context = open_decoder(syntax.name)
        self._sets: ParameterSets = ()
        self._pending: list[tuple[int, bool]] = []
        self._last: Picture | None = None
        self._missing = self.withheld = 0

    def push(self, sent: SentPicture, labels: Labels) -> Iterator[Picture]:
        whole = sent.units[-1:] != (None,) and None not in sent.units[1:]
        begun = bool(sent.pieces) and not sent.pieces[0].header.start
        self._missing += max(sent.gap - (not begun), 0)
        if len(self._pending) < MAX_WAITING:
            heapq.heappush(self._pending, (sent.ticks, not (whole and begun)))
        units = [*(sent.sets if sent.sets != self._sets else ()), *(piece.data for piece in sent.pieces)]
        self._sets = sent.sets
        for data in filter(None, self._syntax.join(units)):
            packet = padded_packet(data)
            packet.pts = sent.ticks
            yield from self._decode(packet)
        # No codec holds more pictures back than this, so the oldest will not come.
        while self._last is not None and len(self._pending) > 2 * MOST_REFERENCES:
            yield from self._show(None)

    def flush(self) -> Iterator[Picture]:
        yield from self._decode(None)
        while self._last is not None and self._pending:
            yield from self._show(None)

    def _decode(self, packet: av.Packet | None) -> Iterator[Picture]:
        pictures = []
        with contextlib.suppress(av.FFmpegError):
            pictures = self._context.decode(packet)
        for picture in pictures:
            if self._last is None:
                info = _info(self._syntax, picture.width, picture.height, self._pace, self._context)
                self._last = Picture(
                    _grey(info).to(self._device), info, 0, torch.ones(info.grid).bool(), True
                )
            while self._pending and picture.pts is not None and self._pending[0][0] <= picture.pts:
                yield from self._show(picture if self._pending[0][0] == picture.pts else None)

    def _show(self, picture: av.VideoFrame | None) -> Iterator[Picture]:
        """Give out the earliest frame that waits, after those that were wholly lost before it."""
        assert self._last is not None
        ticks, damaged = heapq.heappop(self._pending)
        if self._shown is not None:
            if ticks <= self._shown:
                return
            count = min(self._pace.between(self._shown, ticks), self._missing)
            self._missing -= count
            self._pace.steps.extend([] if count else [ticks - self._shown])
            for time in spread(self._shown, ticks, count):
                self._last = _repeated(self._last, time)
                yield self._last
        self._shown = ticks
        if picture is None:
            self._last = _repeated(self._last, ticks)
            self.withheld += 1
        else:
            info = _info(self._syntax, picture.width, picture.height, self._pace, self._context)
            frame, tainted = _grey(info), damaged or (self._last.tainted and not picture.key_frame)
            plain = picture if picture.format.name == "yuvj420p" else picture.reformat(format="yuv420p")
            read_planes(plain, [plane[0].numpy() for plane in frame.planes])
            self._last = Picture(
                frame.to(self._device), info, ticks / CLOCK, torch.full(info.grid, damaged), tainted
            )
        yield self._last
