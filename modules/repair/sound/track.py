"""A track beside the video, as its packets with their times."""

import contextlib
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Literal, NamedTuple, Self

import av
from av.container import OutputContainer
from av.stream import Stream

from framemend.codec.ffmpeg.decoder import padded_packet
from framemend.io.demuxing import Media, packets_of, ticks_of
from framemend.io.mpeg.pes import Chunk

MAX_UNTIMED = 256
"""After a gap, so many packets may wait for the next time that the stream states."""
PRIMING = 0.1
"""Sound that starts up to so many seconds before the video only primes its decoder."""
_KINDS = {"audio": "sound", "subtitle": "subtitle", "video": "video"}
_ENCODERS = {"opus": "libopus"}


class Timed(NamedTuple):
    """A packet, the seconds from the video's start to its own, and its sound, which is None if it cannot be decoded."""

    seconds: float
    packet: av.Packet
    frames: list[av.AudioFrame] | None

    @property
    def duration(self) -> float:
        return _duration(self.frames)


def track_title(stream: Stream) -> str:
    facts = [stream.codec_context and stream.codec_context.codec.canonical_name, stream.language]
    known = ", ".join(fact for fact in facts if fact and fact != "und")
    return f"{_KINDS.get(stream.type, 'data')} track {stream.index}" + f" ({known})" * bool(known)


class Track(ABC):
    """A track that can be read any number of times.

    Attributes:
        title: Its name in notes.
        codec: FFmpeg's name of its codec.
        is_sound: False for subtitles.
        lossy: Whether its transport is known to have lost some of it.
        metadata: Its language and the like.
    """

    title: str
    codec: str
    is_sound, lossy = True, False
    metadata: dict[str, str]

    @abstractmethod
    def packets(self) -> Iterator[Timed]:
        """In the order of the file."""

    @abstractmethod
    def add_copy(self, container: OutputContainer) -> Stream | None:
        """A new stream that takes the packets as they are; None if none can be made."""


class ContainerTrack(Track):
    """A ``stream`` that FFmpeg demultiplexes. Each call of ``clock`` gives a function from its ticks to seconds."""

    def __init__(self, media: Media, stream: Stream, clock: Callable[[], Callable[[int], float]]) -> None:
        self._media, self._index, self._clock = media, stream.index, clock
        self.title, self.codec = track_title(stream), stream.codec_context.codec.canonical_name
        self.is_sound, self.metadata = stream.type == "audio", dict(stream.metadata)

    def packets(self) -> Iterator[Timed]:
        clock, end = self._clock(), None
        with self._media.open() as container:
            decoder = container.streams[self._index].codec_context
            for packet in packets_of(container, self._index):
                ticks = ticks_of(packet, packet.pts)
                frames = _decode(decoder, packet) if isinstance(decoder, av.AudioCodecContext) else []
                if (seconds := end if ticks is None else clock(ticks)) is not None:
                    if not packet.is_discard or -PRIMING <= seconds < 0:
                        yield Timed(seconds, packet, frames)
                    end = seconds + _duration(frames)

    def add_copy(self, container: OutputContainer) -> Stream:
        with self._media.open() as source:
            template = source.streams[self._index]
            stream = container.add_stream_from_template(template, opaque=True)
            stream.disposition = template.disposition
            return stream


class ElementaryTrack(Track):
    """Sound that comes in chunks.

    Args:
        title: Its name in notes.
        codec: FFmpeg's name of its codec.
        rate: Its samples in a second, or zero where its packets tell, like ``channels``.
        extradata: What its decoder needs to know beforehand.
        chunks: Gives each chunk with its time, if it has one.
        framed: Whether each chunk is a packet. Otherwise FFmpeg's parser finds the packets.
    """

    def __init__(
        self,
        title: str,
        codec: str,
        rate: int,
        channels: int,
        extradata: bytes,
        chunks: Callable[[], Iterable[tuple[float | None, Chunk]]],
        framed: bool = True,
    ) -> None:
        self.title, self.codec, self.metadata, self._chunks, self._framed = title, codec, {}, chunks, framed
        self._rate, self._channels, self._extradata = rate, channels, extradata
        self.lossy = any(chunk.after_gap for _, chunk in chunks())

    @classmethod
    def like(cls, stream: av.AudioStream, chunks: Callable[[], Iterable[tuple[float | None, Chunk]]]) -> Self:
        """The track that FFmpeg has as ``stream``."""
        context = stream.codec_context
        name, facts = (
            context.codec.canonical_name,
            (context.sample_rate, context.channels, context.extradata or b""),
        )
        track = cls(track_title(stream), name, *facts, chunks, framed=name.startswith("pcm_"))
        track.metadata = dict(stream.metadata)
        return track

    def packets(self) -> Iterator[Timed]:
        """What follows a gap has no time of its own, and is placed so that it ends where the next time is stated."""
        decoder, end = self._context(), None
        untimed: deque[Timed] = deque(maxlen=MAX_UNTIMED)
        for stated, packets, after_gap in self._parsed():
            if after_gap:
                end = None
                untimed.clear()
            if stated is not None:
                end = stated - sum(own.duration for own in untimed)
                for own in untimed:
                    yield own._replace(seconds=end)
                    end += own.duration
                untimed.clear()
            for packet in packets:
                own = Timed(end or 0, packet, _decode(decoder, packet))
                if end is None:
                    untimed.append(own)
                else:
                    yield own
                    end += own.duration

    def add_copy(self, container: OutputContainer) -> Stream | None:
        """PyAV takes a stream's parameters only from an encoder, so one is opened that would code the same."""
        name = _ENCODERS.get(self.codec, self.codec)
        with contextlib.suppress(av.FFmpegError, ValueError, ZeroDivisionError):
            trial = self._context(name, "w")
            trial.format = next(iter(trial.codec.audio_formats or ()))
            trial.time_base = Fraction(1, self._rate)
            trial.open()
            if (trial.extradata or b"").startswith(self._extradata):
                return container.add_stream(name, self._rate, layout=trial.layout)
        return None

    def _context(self, name: str | None = None, mode: Literal["r", "w"] = "r") -> av.AudioCodecContext:
        context = av.CodecContext.create(name or self.codec, mode)
        assert isinstance(context, av.AudioCodecContext)
        if self._rate and self._channels:
            context.sample_rate, context.layout = self._rate, f"{self._channels}c"
        if self._extradata and mode == "r":
            context.extradata = self._extradata
        return context

    def _parsed(self) -> Iterator[tuple[float | None, list[av.Packet], bool]]:
        """The packets from each stated time or gap to the next. A parser must not join the two sides of a gap."""
        if self._framed:
            yield from (
                (time, [padded_packet(own.data)], own.after_gap) for time, own in self._chunks() if own.data
            )
            return
        parser, held, astray, junk = self._context(), 0, False, False
        for time, chunk in self._chunks():
            # After a gap, the parser may have taken some data for a header. It starts anew at the next time too.
            if astray and time is not None and not chunk.after_gap:
                yield None, _parse(parser, None)[junk:], False
            if chunk.after_gap or (astray and time is not None):
                parser, held, astray, junk = self._context(), 0, time is None, time is None
            packets = _parse(parser, chunk.data) if chunk.data else []
            # It may still have held a packet that started before this chunk, and so before its time.
            earlier = bool(held and packets)
            yield None, packets[junk:earlier], False
            yield time, packets[max(junk, earlier) :], chunk.after_gap
            held, junk = held + len(chunk.data) - sum(packet.size for packet in packets), junk and not packets
        yield None, _parse(parser, None)[junk:], False


def _parse(parser: av.AudioCodecContext, data: bytes | None) -> list[av.Packet]:
    with contextlib.suppress(av.FFmpegError, ValueError):
        return parser.parse(data)
    return []


def _decode(decoder: av.AudioCodecContext, packet: av.Packet) -> list[av.AudioFrame] | None:
    try:
        return [frame for frame in decoder.decode(packet) if frame.sample_rate]
    except av.FFmpegError:
        return None


def _duration(frames: list[av.AudioFrame] | None) -> float:
    return sum(frame.samples / frame.sample_rate for frame in frames or ())
