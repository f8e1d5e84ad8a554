"""A first pass over a stream, which learns what must be known before it is repaired."""

import itertools
from dataclasses import dataclass

from framemend.codec.ffmpeg.syntax import SPATIAL_LAYERS, ParameterSets, Syntax
from framemend.errors import InputError
from framemend.io.capture.sdp import VideoFormat
from framemend.io.capture.streams import WINDOW, Capture, RtpStream
from framemend.repair.decoders import PictureDecoder
from framemend.repair.pictures import PictureReader, SentPicture
from framemend.repair.timeline import FrameInterval, Timeline
from framemend.rtp.frames import MAX_FPS, USUAL_TICKS, FrameAssembler
from framemend.rtp.packet import CLOCK

_PACED_FRAMES = 256
"""The frame rate of a stream with B frames is taken from its first frames."""
_LEAST_FAILURES = 8
"""Where losses leave few frames to try, fewer failures than this say nothing of the whole stream."""
_CLOCKS = 1000, 8000, 10_000, 16_000, 44_100, 48_000, CLOCK, 10**6, 10**7, 27 * 10**6
"""The rates at which senders count time by mistake: those of sound, of system clocks and of MPEG."""
_SLOW_FPS, _FAST_FPS = 6, 120
"""A frame rate outside these is odd. 60 frames/s that are stamped in microseconds read as 5.4."""
_LOOSE, _TIGHT = 0.1, 0.01
"""How closely the capture's times must fit another clock, where the frame rate is odd and where it is not."""


@dataclass(frozen=True)
class Video:
    """The stream to repair.

    Attributes:
        stream: Its packets.
        syntax: Its codec.
        parameter_sets: Those from SDP, after the first that the stream itself brings.
        reordered: Whether it has B frames, or anything else that keeps a concealer out of the loop.
        fragile: Whether it lacks error resilience, so that one loss stops its decoding.
        size: The width and the height of its highest spatial layer, if it has such layers.
        clock: The ticks of its timestamps in a second.
        fps: Its mean frame rate.
        seconds: Its length.
        notes: What the user should know of it.
    """

    stream: RtpStream
    syntax: Syntax
    parameter_sets: ParameterSets
    reordered: bool
    fragile: bool
    size: tuple[int, int] | None
    clock: float
    fps: float
    seconds: float
    notes: list[str]


def believed_duration(stream: RtpStream) -> float:
    """A capture's times can be forged too, so each packet vouches for a second at most."""
    return min(stream.duration, stream.packets)


def preview(capture: Capture, stream: RtpStream, syntax: Syntax, known: VideoFormat | None) -> Video:
    """Read the stream, and once more if its timestamps turn out to have another clock than ``known`` says."""
    sets, stated = (known.parameter_sets, known.clock) if known else ((), CLOCK)
    video = _read(capture, stream, syntax, sets, stated)
    if (clock := _true_clock(video)) != stated:
        video = _read(capture, stream, syntax, sets, clock)
        unit = {1000: "milliseconds", 10**6: "microseconds"}.get(round(clock), f"at {clock:,.0f} Hz")
        source = "the capture's own times" if stream.duration else "their small steps"
        video.notes.append(
            f"By {source}, the timestamps count {unit}, not {stated / 1000:g} kHz. They are read so."
        )
    elif stream.duration > 1 and not 2 / 3 < video.seconds / stream.duration < 3 / 2:
        video.notes.append(
            f"The timestamps span {video.seconds:.1f} s, and the capture's own times {stream.duration:.1f} s. "
            "The timestamps are followed. If they have another clock, name it in a=rtpmap and give --sdp."
        )
    capture.notes += video.notes
    return video


def undecodable(capture: Capture, syntax: Syntax, failed: int, tried: int) -> InputError:
    return capture.failure(
        f"looks like {syntax.title}, but {failed:,} of {tried:,} frames that arrived fail to decode",
        "They may be encrypted, or lack their key frame or parameter sets. Give --sdp, or another capture.",
    )


def _true_clock(video: Video) -> float:
    """A file may have been sent faster or slower than it plays, so the stated clock holds unless much is against it."""
    fast, duration = video.fps > MAX_FPS, video.stream.duration
    measured = video.clock * video.seconds / duration if duration else 0
    tolerance = _TIGHT if _SLOW_FPS <= video.fps <= _FAST_FPS else _LOOSE
    fitting = [clock for clock in (video.clock, *_CLOCKS) if abs(measured / clock - 1) <= tolerance]
    if video.clock in fitting:
        return video.clock
    # Without a fit, a frame rate that no camera has is still wrong. The last guess is milliseconds.
    guesses = [*fitting, *([measured, _CLOCKS[0]] if fast else [])]
    return next(
        (clock for clock in guesses if clock >= 1 and video.fps * clock / video.clock <= MAX_FPS), video.clock
    )


def _read(capture: Capture, stream: RtpStream, syntax: Syntax, given: ParameterSets, clock: float) -> Video:
    """Read all headers. Frames before the stream's first parameter sets can then be decoded with them."""
    assembler = FrameAssembler(stream.payload_type, WINDOW, clock=clock, duration=believed_duration(stream))
    reader, timeline = PictureReader(syntax, given), Timeline(syntax, FrameInterval(None))
    check, sets = _DecodingCheck(syntax), None
    early: list[int] = []
    count = ticks = 0
    obstacles, fragile, reordered = set(), False, False
    for sent in reader.read(reader.survey(assembler.assemble(capture.packets(stream)))):
        check.push(sent, parsable=sets is not None)
        fragile |= bool(sent.header and sent.header.fragile)
        if sets is None and any(piece.header.layout for piece in sent.pieces):
            sets = sent.sets
        obstacles |= {sent.obstacle} - {None}
        reordered |= bool(obstacles or (sent.header and sent.header.b_frame))
        early += [sent.ticks] * (len(early) < _PACED_FRAMES)
        for time, _, _ in timeline(sent):
            count, ticks = count + 1, max(ticks, sent.ticks) if reordered else time
    if sets is None:
        lacks = "its parameter sets" if syntax.unit_overhead else "a key frame"
        mend = "Give the session description with --sdp, or a" if syntax.unit_overhead else "Give a"
        raise capture.failure(
            f"has {syntax.title} video without {lacks}", f"{mend} capture that has a key frame."
        )
    if 2 * check.failed > check.tried and check.failed >= min(_LEAST_FAILURES, count / 2):
        raise undecodable(capture, syntax, check.failed, check.tried)
    events = {
        f"{check.failed} frames lost no packet, but have errors inside. They are not concealed.": check.failed,
        f"The timestamps start anew {assembler.jumps} times. The video runs on without a pause.": assembler.jumps,
        f"{assembler.shortened} gaps are longer than the capture's own duration allows. "
        "They are closed up.": assembler.shortened,
    }
    step = ticks / (count - 1) if count > 1 and ticks else USUAL_TICKS
    if reordered:
        interval = FrameInterval(None)
        interval.steps.extend(b - a for a, b in itertools.pairwise(sorted(set(early))))
        step = interval.ticks
    notes = [note for note, times in events.items() if times]
    return Video(
        stream,
        syntax,
        sets,
        reordered,
        fragile,
        check.size if SPATIAL_LAYERS in obstacles else None,
        clock,
        CLOCK / step,
        ticks / CLOCK,
        notes,
    )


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
