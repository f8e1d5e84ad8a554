"""Decoding a real stream with a concealer in the loop, with B frames or without."""

import dataclasses
from collections.abc import Iterable, Iterator

import torch

from framemend.codec.ffmpeg.coverage import assemble
from framemend.codec.ffmpeg.decoder import Arrival
from framemend.codec.ffmpeg.loop import DecodingLoop
from framemend.codec.ffmpeg.probe import probe, probe_reordering
from framemend.codec.ffmpeg.syntax import Layout, ParameterSets, Syntax
from framemend.codec.reordering.loop import ReorderingLoop
from framemend.repair.frame import RepairedFrame, decoded_info, grey_frame, repeated
from framemend.repair.inheritance import Inheritance
from framemend.repair.pictures import SentPicture
from framemend.repair.reordered_timeline import Place, ReorderedTimeline
from framemend.repair.timeline import FrameInterval, Timeline
from framemend.rtp.packet import CLOCK
from framemend.types import AnyConcealer

MAX_CONCEALED = 30
"""After this many wholly lost frames in a row the picture freezes, as no motion can be carried so far."""
MAX_WAITING = 100_000
"""The most frames whose times are kept until a key frame tells the picture's size."""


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
                self._last = repeated(self._last, ticks)
                yield self._last
                continue
            intra = bool(pieces) and all(piece.header.intra for piece in pieces)
            decoded = self._loop.step([arrival], intra)
            withheld = bool(self._loop.withheld[0])
            self.withheld += withheld
            context, lost = decoder.context, decoded.lost[0].cpu()
            info = decoded_info(
                self._syntax, self._layout.width, self._layout.height, self._timeline.interval.ticks, context
            )
            inherits = not (first and first.entry) and (self._last is None or self._last.tainted)
            tainted, frozen = inherits or bool(lost.any()), unparsable or (withheld and self._conceals)
            self._last = RepairedFrame(decoded.frame, info, ticks / CLOCK, lost, tainted, frozen)
            if self._waiting:
                blank = dataclasses.replace(self._last, frame=grey_frame(info).to(decoded.lost.device))
                yield from (repeated(blank, earlier) for earlier in self._waiting)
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
        self._loop = ReorderingLoop(syntax, 1, concealer, device, traces=False)
        self._layout: Layout | None = None
        self._sets: ParameterSets = ()
        self._held: tuple[Place, Arrival] | None = None
        self._waiting: dict[int, tuple[int, RepairedFrame | None, bool]] = {}
        self._last: RepairedFrame | None = None
        self._due = self._run = self.withheld = 0
        self._inheritance = Inheritance(0, tainted=True)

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
            info = decoded_info(
                self._syntax, layout.width, layout.height, self._timeline.interval.ticks, context
            )
            picture = RepairedFrame(
                decoded.frame, info, ticks / CLOCK, lost, self._taint(arrival, bool(lost.any()))
            )
            self.withheld, frozen = self.withheld + withheld, withheld and self._conceals
            if self._last is None:
                self._last = dataclasses.replace(picture, frame=grey_frame(info).to(decoded.lost.device))
            if self._conceals and (withheld or first is None):  # A player keeps its picture on show.
                picture = None
        self._waiting[number] = ticks, picture, frozen
        while self._last is not None and self._due in self._waiting:
            (ticks, picture, frozen), self._due = self._waiting.pop(self._due), self._due + 1
            self._last = picture or repeated(self._last, ticks, frozen)
            if self._shown is None or ticks > self._shown:
                yield self._last

    def _taint(self, arrival: Arrival, damaged: bool) -> bool:
        """Whether a picture may have errors."""
        first = arrival.first
        # Whether a wholly lost picture is a reference shows only when the next one is decoded.
        spoiled = self._loop.decoders[0].bridged
        if first and first.entry:
            self._inheritance.restart(arrival.number)
        for number in *spoiled, *([arrival.number] if damaged and first and first.predicted_from else []):
            self._inheritance.spoil(number)
        return damaged or self._inheritance.reaches(arrival.number)
