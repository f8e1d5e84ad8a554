"""A first pass over a video, which learns what must be known before it is repaired."""

import itertools
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field

from framemend.codec.ffmpeg.syntax import SPATIAL_LAYERS, ParameterSets, Syntax
from framemend.repair.pictures import SentPicture
from framemend.repair.player import PictureDecoder
from framemend.repair.reordered_timeline import Place, ReorderedTimeline
from framemend.repair.timeline import FrameInterval, Timeline
from framemend.rtp.frames import USUAL_TICKS
from framemend.rtp.packet import CLOCK

_PACED_FRAMES = 256
"""The frame rate of a stream with B frames is taken from its first frames."""


@dataclass
class Survey:
    """What a video's headers tell.

    Attributes:
        parameter_sets: The first with which a picture can be read; None if there is no such picture.
        reordered: Whether it has B frames.
        plain: Whether FFmpeg alone is to decode it.
        fragile: Whether it lacks error resilience, so that one loss stops its decoding.
        damaged: Whether anything of it is missing or fails to decode.
        size: The width and the height of its highest spatial layer, if it has such layers.
        fps: Its mean frame rate.
        seconds: The time of its last frame.
        times: That of each picture that arrived, in ticks and in the order of sending.
        tried: The pictures that have no reason to fail, where that was checked.
        failed: Those of them that did.
    """

    parameter_sets: ParameterSets | None = None
    reordered: bool = False
    plain: bool = False
    fragile: bool = False
    damaged: bool = False
    size: tuple[int, int] | None = None
    fps: float = CLOCK / USUAL_TICKS
    seconds: float = 0
    times: "array[int]" = field(default_factory=lambda: array("q"))
    tried: int = 0
    failed: int = 0


def survey(syntax: Syntax, pictures: Iterable[SentPicture], decodes: bool) -> Survey:
    """If it ``decodes``, it also checks the pictures that lost nothing. Which timeline holds shows only at the end."""
    found, check, layered = Survey(), _DecodingCheck(syntax), False
    timeline, reordering = (
        Timeline(syntax, FrameInterval(None)),
        ReorderedTimeline(syntax, FrameInterval(None)),
    )
    in_order, reordered = _Tally(), _Tally()
    for sent in pictures:
        header = sent.header
        if decodes:
            check.push(sent, parsable=found.parameter_sets is not None)
        if found.parameter_sets is None and header and (header.layout or header.entry):
            found.parameter_sets = sent.sets
        found.fragile |= bool(header and header.fragile)
        found.reordered |= bool(header and header.b_frame)
        found.plain |= bool(sent.obstacle)
        found.damaged |= not sent.whole or bool(sent.absent)
        layered |= sent.obstacle == SPATIAL_LAYERS
        if sent.absent is None:
            in_order.add(Place(0, ticks, own) for ticks, own, _ in timeline(sent))
            reordered.add(reordering.push(sent))
        else:
            in_order.add([Place(0, sent.ticks, sent)])
    reordered.add(reordering.flush())
    tally = reordered if found.reordered and reordered.times else in_order
    found.times, found.tried, found.failed = tally.times, check.tried, check.failed
    found.damaged |= bool(tally.missing or check.failed)
    found.size, found.seconds = check.size if layered else None, max(tally.times, default=0) / CLOCK
    if found.reordered or found.plain:
        interval = FrameInterval(None)
        interval.steps.extend(b - a for a, b in itertools.pairwise(sorted(set(tally.times[:_PACED_FRAMES]))))
        found.fps = CLOCK / interval.ticks
    elif found.seconds:
        found.fps = (len(tally.times) + tally.missing - 1) / found.seconds or found.fps
    return found


class _Tally:
    """The times of the pictures that a timeline gives, and how many frames it finds missing between them."""

    def __init__(self) -> None:
        self.times, self.missing = array("q"), 0

    def add(self, places: Iterable[Place]) -> None:
        for place in places:
            self.missing += place.sent is None
            self.times.extend([] if place.sent is None else [place.ticks])


class _DecodingCheck:
    """Decodes strictly, from each whole key frame to the first loss. Those pictures have no reason to fail.

    Attributes:
        size: The width and the height of the largest of them.
    """

    def __init__(self, syntax: Syntax) -> None:
        self._decoder = PictureDecoder(syntax, err_detect="explode", skip_loop_filter="all")
        self._clean = False
        self.tried = self.failed = 0
        self.size: tuple[int, int] | None = None

    def push(self, sent: SentPicture, parsable: bool) -> None:
        """``parsable`` says that the parameter sets are known, so that headers have no reason to fail either."""
        key = bool(sent.header and sent.header.key)
        self._clean = sent.intact and (key or (self._clean and not sent.gap))
        if sent.intact and not sent.whole:
            self.tried, self.failed = self.tried + parsable, self.failed + parsable
        elif self._clean:
            for picture in self._decoder.decode(sent):
                self.size = max(self.size or (0, 0), (picture.width, picture.height))
            self.tried, self.failed = self.tried + 1, self.failed + self._decoder.failed
