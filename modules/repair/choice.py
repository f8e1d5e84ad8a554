"""Finding the video among a capture's streams, its codec, and what must be known before it is decoded."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.codec.ffmpeg.syntax import ParameterSets, Syntax
from framemend.io.capture.rtp import CLOCK, write_rtp
from framemend.io.capture.sdp import VideoFormat
from framemend.io.capture.streams import WINDOW, Capture, RtpStream
from framemend.repair.frames import USUAL_TICKS, FrameAssembler, RtpFrame
from framemend.repair.timeline import Pace, Parser, SentPicture, Timeline

_MOST_CUT = 0.05
"""Up to this share of packets may be cut by the snap length. They count as lost."""
_PACED_FRAMES = 256
"""The frame rate of a stream with B frames is taken from its first frames."""


@dataclass(frozen=True)
class Video:
    """The stream to repair.

    Attributes:
        stream: Its packets.
        syntax: Its codec.
        parameter_sets: Those from SDP, after the first that the stream itself brings.
        reordered: Whether it has B frames, or anything else that keeps a concealer out of the loop.
        fps: Its mean frame rate.
        seconds: Its length.
    """

    stream: RtpStream
    syntax: Syntax
    parameter_sets: ParameterSets
    reordered: bool
    fps: float
    seconds: float


def find_video(capture: Capture, ssrc: int | None, described: Sequence[VideoFormat]) -> Video:
    """``described`` are the formats of a session description that the user gave."""
    videos = [(stream, syntax) for stream in capture.streams if (syntax := _codec(stream))]
    listed = "".join(f"\n  {syntax.title}, {stream}" for stream, syntax in videos)
    chosen = [video for video in videos if ssrc in (None, video[0].ssrc)]
    if not chosen:
        others = [stream for stream in capture.streams if ssrc in (None, stream.ssrc)]
        if videos and not others:
            raise capture.failure(f"has no stream with SSRC 0x{ssrc:08x}", f"Give --ssrc for one of:{listed}")
        raise _no_video(capture, others, described)
    if len({stream.ssrc for stream, _ in chosen}) > 1:
        raise capture.failure(f"has {len(chosen)} video streams", f"Choose one with --ssrc:{listed}")
    stream, syntax = chosen[0]
    if len(chosen) > 1:
        capture.notes.append(
            f"The stream's SSRC occurs on {len(chosen)} routes. That with the most data is used."
        )
    if stream.cut > _MOST_CUT * stream.packets:
        raise _no_video(capture, [stream], described)
    if stream.cut:
        capture.notes.append(f"The capture's snap length cut {stream.cut} packets short. They count as lost.")
    known = _format(capture, stream, described)
    return _preview(capture, stream, syntax, known.parameter_sets if known else ())


def _frames(assembler: FrameAssembler, packets: Iterator[bytes]) -> Iterator[RtpFrame]:
    return itertools.chain(itertools.chain.from_iterable(map(assembler.push, packets)), assembler.flush())


def _codec(stream: RtpStream) -> Syntax | None:
    """The codec in which most frames begin with the beginning of a picture. No parameter set is needed for that."""
    if not stream.may_be_video:
        return None
    frames = _frames(FrameAssembler(WINDOW, stream.payload_type), map(write_rtp, stream.samples))
    begun = [frame.payloads for frame in frames if frame.payloads[0] is not None]
    scores = {
        syntax: sum(syntax.begins_picture(list(itertools.takewhile(bool, payloads))) for payloads in begun)  # type: ignore[arg-type]
        for syntax in syntaxes().values()
    }
    best = max(scores, key=lambda syntax: scores[syntax])
    return best if scores[best] and 3 * scores[best] >= len(begun) else None


def _format(capture: Capture, stream: RtpStream, described: Sequence[VideoFormat]) -> VideoFormat | None:
    """The user's description comes first, and then one that the stream's sender gave."""
    own = capture.formats.get((stream.route.source, stream.payload_type))
    formats = [*described, *([own] if own else []), *capture.formats.values()]
    matching = [known for known in formats if known.payload_type == stream.payload_type] or described
    return max(matching, key=lambda known: bool(known.parameter_sets), default=None)


def _no_video(capture: Capture, streams: Sequence[RtpStream], described: Sequence[VideoFormat]) -> Exception:
    if cut := next((s for s in streams if s.cut > _MOST_CUT * s.packets), None):
        return capture.failure(
            f"has only the beginnings of {cut.cut:,} of {cut.packets:,} packets, as its snap length cut them short",
            "Capture again with no snap length, as with tcpdump -s 0.",
        )
    stream = next((stream for stream in streams if stream.may_be_video), None)
    if stream is None:
        held = (
            f"only {len(streams)} RTP stream{'s' * (len(streams) > 1)} of audio or other data"
            if streams
            else "no RTP"
        )
        return capture.failure(
            f"holds no video, and {held}", "Give a capture of RTP video over UDP, or in RTSP."
        )
    known, starts = _format(capture, stream, described), [packet.payload[:1] for packet in stream.samples]
    # A payload format has a few first bytes, and a cipher has all.
    if (known and known.encrypted) or 3 * len(set(starts)) > min(len(starts), 256) + 6:
        return capture.failure(
            f"has video that is encrypted, as with SRTP in every WebRTC call ({stream})",
            "It cannot be read. Capture the stream where it is decrypted.",
        )
    codec = known.encoding if known else f"payload type {stream.payload_type}"
    return capture.failure(
        f"has video in a codec that cannot be repaired ({codec}; {stream})",
        "Give H.264 or HEVC with no interleaving, VP8 or VP9, and not SRTP.",
    )


def _preview(capture: Capture, stream: RtpStream, syntax: Syntax, given: ParameterSets) -> Video:
    """Read all headers once. Frames before the stream's first parameter sets can then be decoded with them."""
    assembler = FrameAssembler(WINDOW, stream.payload_type)
    parser, timeline = Parser(syntax, given), Timeline(Pace(None))
    first: SentPicture | None = None
    early: list[int] = []
    count = ticks = 0
    reordered = False
    for sent, labels in filter(None, map(parser, _frames(assembler, capture.packets(stream)))):
        first = first or (sent if any(piece.header.layout for piece in sent.pieces) else None)
        reordered |= sent.obstacle is not None
        early += [sent.ticks] * (len(early) < _PACED_FRAMES)
        for time, _, _ in timeline(sent, labels):
            count, ticks = count + 1, max(ticks, sent.ticks) if reordered else time
    if first is None:
        lacks = "its parameter sets" if syntax.unit_overhead else "a key frame"
        mend = "Give the session description with --sdp, or a" if syntax.unit_overhead else "Give a"
        raise capture.failure(
            f"has {syntax.title} video without {lacks}", f"{mend} capture that has a key frame."
        )
    if assembler.jumps:
        capture.notes.append(
            f"The timestamps start anew {assembler.jumps} times. The video runs on without a pause."
        )
    step = ticks / (count - 1) if count > 1 else USUAL_TICKS
    if reordered:
        pace = Pace(None)
        pace.steps.extend(b - a for a, b in itertools.pairwise(sorted(set(early))))
        step = pace.ticks
    return Video(stream, syntax, first.sets, reordered, CLOCK / step, ticks / CLOCK)
