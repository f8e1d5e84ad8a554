"""What a repair needs of its input."""

import contextlib
import io
import itertools
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av

from framemend.codec.ffmpeg.decoder import MOST_REFERENCES, padded_packet
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.errors import InputError
from framemend.repair.appearance import Appearance
from framemend.repair.pictures import SentPicture
from framemend.repair.player import PictureDecoder
from framemend.repair.sound.track import Track
from framemend.repair.survey import Survey
from framemend.rtp.jitter import Reception
from framemend.rtp.packet import CLOCK


class Coded(NamedTuple):
    """A video as a muxer takes it: a stream to describe it by, and a packet for each of ``survey.times``."""

    template: av.VideoStream
    packets: Iterator[av.Packet]


class Source(ABC):
    """A video in a file. It is read once when it is made, and can be read again any number of times.

    Attributes:
        path: The user's file.
        title: The codec and the stream, in words.
        syntax: The codec.
        survey: What the first reading found.
        reception: What became of its packets; empty if it has none that are numbered.
        recovered: How many packets each kind of repair brought back.
        shown: The first and the last time, in seconds, of the pictures that belong to the video.
        hidden: The times of those that an edit list hides.
        complete: Whether the file can be read to its end.
        metadata: Its title and the like.
        other_streams: How many RTP streams of a capture are not used.
        notes: What the user should know of it.
    """

    path: Path
    title: str
    syntax: Syntax
    survey: Survey
    shown = -math.inf, math.inf
    complete, other_streams = True, 0

    def __init__(self, notes: list[str]) -> None:
        self.notes, self.reception = notes, Reception()
        self.recovered: Counter[str] = Counter()
        self.hidden: list[float] = []
        self.metadata: dict[str, str] = {}

    @abstractmethod
    def pictures(self) -> Iterator[SentPicture]:
        """In the order of sending."""

    @abstractmethod
    def tracks(self) -> list[Track]:
        """The sound and the subtitles, whose times count as the pictures' do."""

    def appearance(self) -> Appearance:
        """That of the first picture which can be decoded."""
        decoder = PictureDecoder(self.syntax)
        for sent in itertools.chain(self.pictures(), [None]):
            for picture in decoder.decode(sent):
                return Appearance.of(picture, decoder.context.sample_aspect_ratio)
        raise self.failure("has no frame that can be decoded", "Give a file that has a whole key frame.")

    @contextlib.contextmanager
    def coded(self, size: tuple[int, int]) -> Iterator[Coded]:
        """An undamaged video. FFmpeg works out what a muxer must know of it from a small file of its first packets."""
        sample = io.BytesIO()
        with av.open(sample, "w", "nut") as container:
            stream = container.add_mux_stream(self.syntax.name, width=size[0], height=size[1])
            for number, packet in enumerate(itertools.islice(self._packets(), 2 * MOST_REFERENCES)):
                packet.stream, packet.time_base, packet.pts, packet.dts = (
                    stream,
                    Fraction(1, CLOCK),
                    number,
                    number,
                )
                container.mux(packet)
        with av.open(io.BytesIO(sample.getvalue()), "r", "nut") as container:
            yield Coded(container.streams.video[0], self._packets())

    def failure(self, cause: str, mend: str) -> InputError:
        """An error about this file, with whatever was noticed while reading it."""
        return InputError(" ".join([f"{self.path.name} {cause}.", *self.notes, mend]))

    def undecodable(self, failed: int, tried: int) -> InputError:
        return self.failure(
            f"looks like {self.syntax.title}, but {failed:,} of {tried:,} frames that arrived fail to decode",
            "They may be encrypted, or lack their key frame or parameter sets. Give --sdp, or another file.",
        )

    def _packets(self) -> Iterator[av.Packet]:
        sets = None
        for sent in self.pictures():
            entry = bool(sent.header and sent.header.entry)
            lacking = (entry or sent.sets != sets) and not set(sent.sets) & set(sent.units)
            packet = padded_packet(b"".join(self.syntax.join([*sent.sets * lacking, *sent.units])))
            packet.is_keyframe, sets = entry, sent.sets
            yield packet
