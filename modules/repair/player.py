"""Decoding by FFmpeg alone, as a player does."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import av
import torch

from framemend.codec.ffmpeg.batch import read_planes
from framemend.codec.ffmpeg.decoder import MOST_REFERENCES, open_decoder, padded_packet
from framemend.codec.ffmpeg.syntax import ParameterSets, Syntax
from framemend.repair.decoders import MAX_WAITING
from framemend.repair.frame import PLAIN_FORMATS, RepairedFrame, decoded_info, grey_frame, repeated
from framemend.repair.inheritance import Inheritance
from framemend.repair.pictures import SentPicture
from framemend.repair.timeline import FrameInterval, spread
from framemend.rtp.packet import CLOCK

_DECODERS = {"av1": "libdav1d"}
"""FFmpeg's decoder that has the codec's name needs a GPU."""


class PictureDecoder:
    """FFmpeg's decoder as a player runs it, with further ``options``.

    Attributes:
        failed: Whether the latest call met an error, or gave a picture that FFmpeg calls corrupt.
    """

    def __init__(self, syntax: Syntax, **options: str) -> None:
        self.context = open_decoder(_DECODERS.get(syntax.name, syntax.name), **options)
        self._syntax, self.failed = syntax, False
        self._sets: ParameterSets = ()
        if syntax.extradata:
            self.context.extradata = syntax.extradata

    def decode(self, sent: SentPicture | None) -> list[av.VideoFrame]:
        """The pictures that are due, or after None all, each with its time as ``pts``."""
        packets: list[av.Packet | None] = [] if sent else [None]
        if sent is not None:
            arrived = sent.units if sent.whole else (piece.data for piece in sent.pieces)
            units = [*(sent.sets if sent.sets != self._sets else ()), *arrived]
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


class _Pending(NamedTuple):
    """A picture that FFmpeg has not given yet."""

    ticks: int
    damaged: bool
    key: bool
    inherits: bool
    absent: int | None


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
        self._pending: list[_Pending] = []
        self._inheritance = Inheritance(-math.inf, tainted=False)
        self._last: RepairedFrame | None = None
        self._missing = self.withheld = 0
        self._opens_with_key = False

    def push(self, sent: SentPicture) -> Iterator[RepairedFrame]:
        self._missing += sent.room
        if len(self._pending) < MAX_WAITING:
            entry = bool(sent.header and sent.header.entry)
            if self._last is None and not self._pending:
                self._opens_with_key = entry and sent.whole
            heapq.heappush(
                self._pending, _Pending(sent.ticks, not sent.whole, entry, self._inherits(sent), sent.absent)
            )
        yield from self._decode(sent)
        # No codec holds more pictures back than this, so the oldest will not come.
        while self._last is not None and len(self._pending) > 2 * MOST_REFERENCES:
            yield from self._show(None)

    def flush(self) -> Iterator[RepairedFrame]:
        yield from self._decode(None)
        while self._last is not None and self._pending:
            yield from self._show(None)

    def _inherits(self, sent: SentPicture) -> bool:
        """Whether a picture that was sent before this one is damaged. A B frame is shown before such a one."""
        header = sent.header
        if sent.absent is not None and sent.gap > 0:
            self._inheritance.spoil()
        if header and header.entry:
            self._inheritance.restart(sent.ticks)
        inherits = self._inheritance.reaches(sent.ticks)
        if not sent.whole and (header is None or header.predicted_from):
            self._inheritance.spoil()
        return inherits

    def _decode(self, sent: SentPicture | None) -> Iterator[RepairedFrame]:
        for picture in self._decoder.decode(sent):
            if self._last is None:
                info = decoded_info(
                    self._syntax, picture.width, picture.height, self._interval.ticks, self._decoder.context
                )
                # B frames that are shown before the first key frame are sound if they predict from it alone.
                tainted = picture.is_corrupt or not self._opens_with_key
                self._last = RepairedFrame(
                    grey_frame(info).to(self._device), info, 0, torch.ones(info.grid).bool(), tainted
                )
            while self._pending and picture.pts is not None and self._pending[0].ticks <= picture.pts:
                yield from self._show(picture if self._pending[0].ticks == picture.pts else None)

    def _show(self, picture: av.VideoFrame | None) -> Iterator[RepairedFrame]:
        """Give out the earliest frame that waits, after those that were wholly lost before it."""
        assert self._last is not None
        ticks, damaged, key, inherits, absent = heapq.heappop(self._pending)
        if self._shown is not None:
            if ticks <= self._shown:
                return
            count = (
                min(self._interval.between(self._shown, ticks), self._missing) if absent is None else absent
            )
            self._missing -= count
            self._interval.steps.extend([] if count else [ticks - self._shown])
            for time in spread(self._shown, ticks, count):
                self._last = repeated(self._last, time, frozen=False)
                yield self._last
        self._shown = ticks
        if picture is None:
            self._last = repeated(self._last, ticks)
            self.withheld += 1
        else:
            if (
                damaged and picture.width < self._last.info.width and self._syntax.adapts
            ):  # A layer is missing.
                picture = picture.reformat(
                    self._last.info.width, self._last.info.height, interpolation="BICUBIC"
                )
            info = decoded_info(
                self._syntax, picture.width, picture.height, self._interval.ticks, self._decoder.context
            )
            frame, tainted = (
                grey_frame(info),
                damaged or inherits or (self._last.tainted and not (key or picture.key_frame)),
            )
            original = None if picture.format.name in PLAIN_FORMATS else picture
            read_planes(
                picture if original is None else picture.reformat(format="yuv420p"),
                [plane[0].numpy() for plane in frame.planes],
            )
            self._last = RepairedFrame(
                frame.to(self._device),
                info,
                ticks / CLOCK,
                torch.full(info.grid, damaged),
                tainted,
                original=original,
            )
        yield self._last
