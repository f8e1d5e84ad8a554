"""A video that travels directly in RTP, as in a call or from a camera."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

from framemend.codec.ffmpeg.opaque import OpaqueSyntax
from framemend.codec.ffmpeg.syntax import ParameterSets, Syntax
from framemend.io.capture.sdp import AudioFormat, VideoFormat
from framemend.io.capture.streams import WINDOW, Capture, RtpStream
from framemend.repair.appearance import Appearance, turning
from framemend.repair.pictures import PictureReader, SentPicture
from framemend.repair.sound.rtp import rtp_tracks
from framemend.repair.sound.track import Track
from framemend.repair.sources.source import Source
from framemend.repair.survey import survey
from framemend.rtp.frames import MAX_FPS, FrameAssembler
from framemend.rtp.packet import CLOCK
from framemend.rtp.recovery import Recovery

_LEAST_FAILURES = 8
"""Where losses leave few frames to try, fewer failures than this say nothing of the whole stream."""
_CLOCKS = 1000, 8000, 10_000, 16_000, 44_100, 48_000, CLOCK, 10**6, 10**7, 27 * 10**6
"""The rates at which senders count time by mistake: those of sound, of system clocks and of MPEG."""
_SLOW_FPS, _FAST_FPS = 6, 120
"""A frame rate outside these is odd. 60 frames/s that are stamped in microseconds read as 5.4."""
_LOOSE, _TIGHT = 0.1, 0.01
"""How closely the capture's times must fit another clock, where the frame rate is odd and where it is not."""
_QUARTERS, _MIRRORED = 3, 4
"""The bits of the orientation extension (3GPP TS 26.114, clause 7.4.5)."""


class Call(Source):
    """One stream of a capture.

    Args:
        capture: The file.
        stream: The stream.
        syntax: Its codec.
        payload_type: That of the codec, inside RED if there is any.
        known: What a session description says of it.
        sounds: The formats of sound in a session description that the user gave.
    """

    def __init__(
        self,
        capture: Capture,
        stream: RtpStream,
        syntax: Syntax,
        payload_type: int,
        known: VideoFormat | None,
        sounds: Sequence[AudioFormat],
    ) -> None:
        super().__init__(capture.notes)
        self.path, self.syntax, self.title = capture.path, syntax, f"{syntax.title}, {stream}"
        self._capture, self._stream, self._payload_type, self._known = capture, stream, payload_type, known
        self._sets: ParameterSets = known.parameter_sets if known else ()
        self._clock: float = known.clock if known else CLOCK
        self._read()
        self._check_clock()
        # Frames before the stream's first parameter sets can now be decoded with them.
        self._sets = self.survey.parameter_sets or ()
        assembler, failed = self._assembler, self.survey.failed
        events = {
            f"{failed} frames lost no packet, but have errors inside. They are not concealed.": failed,
            f"The timestamps start anew {assembler.jumps} times. The video runs on without a pause.": assembler.jumps,
            f"{assembler.shortened} gaps are longer than the capture's own duration allows. "
            "They are closed up.": assembler.shortened,
        }
        self.notes += [note for note, times in events.items() if times]
        first = next(self.pictures()).header
        self.survey.damaged |= not (first and first.entry)
        self._tracks = rtp_tracks(capture, stream, assembler.origin, self._clock, sounds)
        self.other_streams = capture.others(stream) - len(self._tracks)

    def pictures(self) -> Iterator[SentPicture]:
        return self._pictures(Recovery(self._stream.ssrc, self._payload_type), self._new_assembler())

    def tracks(self) -> list[Track]:
        return self._tracks

    def appearance(self) -> Appearance:
        """A file has one rotation, so it gets that which the sender asked for most often."""
        own, signals = super().appearance(), self._stream.signals.most_common()
        wanted = self._known and self._known.orientation_id
        turns = list(
            dict.fromkeys(value & (_QUARTERS | _MIRRORED) for (n, value), _ in signals if n == wanted)
        )
        if len(turns) > 1:
            self.notes.append(
                "The camera was turned partway. The whole video gets its most frequent orientation."
            )
        matrix = turning(turns[0] & _QUARTERS, bool(turns[0] & _MIRRORED)) if turns else None
        return dataclasses.replace(own, matrix=matrix or own.matrix)

    def _new_assembler(self) -> FrameAssembler:
        """A capture's times can be forged too, so each packet vouches for a second at most."""
        duration = min(self._stream.duration, self._stream.packets)
        return FrameAssembler(self._payload_type, WINDOW, clock=self._clock, duration=duration)

    def _pictures(self, recovery: Recovery, assembler: FrameAssembler) -> Iterator[SentPicture]:
        reader = PictureReader(self.syntax, self._sets)
        frames = assembler.assemble(recovery.plain(self._capture.with_repairs(self._stream)))
        for sent, later in itertools.pairwise(itertools.chain(reader.read(reader.survey(frames)), [None])):
            # Where the capture ends inside a frame that only FFmpeg can read, that frame is of no use.
            if sent and (later or sent.pieces or not isinstance(self.syntax, OpaqueSyntax)):
                yield sent

    def _read(self) -> None:
        recovery, self._assembler = Recovery(self._stream.ssrc, self._payload_type), self._new_assembler()
        found = self.survey = survey(self.syntax, self._pictures(recovery, self._assembler), decodes=True)
        self.reception, self.recovered = self._assembler.reception, +recovery.recovered
        if found.parameter_sets is None:
            lacks = "its parameter sets" if self.syntax.unit_overhead else "a key frame"
            mend = "Give the session description with --sdp, or a" if self.syntax.unit_overhead else "Give a"
            raise self.failure(
                f"has {self.syntax.title} video without {lacks}", f"{mend} capture that has a key frame."
            )
        if 2 * found.failed > found.tried and found.failed >= min(_LEAST_FAILURES, len(found.times) / 2):
            raise self.undecodable(found.failed, found.tried)

    def _check_clock(self) -> None:
        """Read the stream once more if its timestamps turn out to have another clock than was stated."""
        stated, duration, seconds = self._clock, self._stream.duration, self.survey.seconds
        if (clock := _true_clock(stated, self.survey.fps, seconds, duration)) != stated:
            self._clock = clock
            self._read()
            unit = {1000: "milliseconds", 10**6: "microseconds"}.get(round(clock), f"at {clock:,.0f} Hz")
            source = "the capture's own times" if duration else "their small steps"
            self.notes.append(
                f"By {source}, the timestamps count {unit}, not {stated / 1000:g} kHz. They are read so."
            )
        elif duration > 1 and not 2 / 3 < seconds / duration < 3 / 2:
            self.notes.append(
                f"The timestamps span {seconds:.1f} s, and the capture's own times {duration:.1f} s. "
                "The timestamps are followed. If they have another clock, name it in a=rtpmap and give --sdp."
            )


def _true_clock(stated: float, fps: float, seconds: float, duration: float) -> float:
    """A file may have been sent faster or slower than it plays, so the stated clock holds unless much is against it."""
    measured = stated * seconds / duration if duration else 0
    tolerance = _TIGHT if _SLOW_FPS <= fps <= _FAST_FPS else _LOOSE
    fitting = [clock for clock in (stated, *_CLOCKS) if abs(measured / clock - 1) <= tolerance]
    if stated in fitting:
        return stated
    # Without a fit, a frame rate that no camera has is still wrong. The last guess is milliseconds.
    guesses = [*fitting, *([measured, _CLOCKS[0]] if fps > MAX_FPS else [])]
    return next((clock for clock in guesses if clock >= 1 and fps * clock / stated <= MAX_FPS), stated)
