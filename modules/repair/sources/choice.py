"""Finding the video among a capture's streams, and its codec."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from framemend.codec.ffmpeg.coverage import read_units
from framemend.codec.ffmpeg.syntax import ParameterSets, Syntax
from framemend.errors import InputError
from framemend.io.capture.sdp import VideoFormat
from framemend.io.capture.streams import AUDIO_TYPES, WINDOW, Capture, RtpStream
from framemend.io.mpeg.packets import is_transport_stream
from framemend.io.mpeg.program import PACK_START
from framemend.repair.receiver import rtp_syntaxes
from framemend.rtp.audio import aac_sizes
from framemend.rtp.frames import FrameAssembler
from framemend.rtp.packet import RtpPacket, write_rtp
from framemend.rtp.redundancy import read_red

TRANSPORT_STREAM, PROGRAM_STREAM = "MPEG transport stream", "MPEG program stream"
_MOST_CUT = 0.05
"""Up to this share of packets may be cut by the snap length. They count as lost."""
_GIVE = "Give H.264 or HEVC with no interleaving, VP8, VP9, AV1, or a transport or program stream."
_ENCRYPTED = "video that is encrypted, as with SRTP in every WebRTC call"
_BY_ENCODING = {"RTX": "resent packets (RTX)", "ULPFEC": "parity (ULPFEC)", "FLEXFEC-03": "parity (FlexFEC)"}
_DYNAMIC_TYPES = range(35, 128)
"""The payload types that sessions assign by themselves (RFC 3551, section 3)."""
_TS_SAMPLE = 7 * 188
"""What a sample surely holds of a transport stream's datagram."""


class Video(NamedTuple):
    """A stream that can be repaired.

    Attributes:
        stream: Its packets.
        content: Its codec, or else one of the two kinds of MPEG stream.
        payload_type: That of the content, inside RED if there is any.
        known: What a session description says of it.
    """

    stream: RtpStream
    content: Syntax | str
    payload_type: int
    known: VideoFormat | None

    def __str__(self) -> str:
        return f"{self.content if isinstance(self.content, str) else self.content.title}, {self.stream}"


class _Match(NamedTuple):
    """How well packets fit a codec: whether they hold an intra slice, and the share of frames that start as its do."""

    has_intra: bool
    share: float
    syntax: Syntax | None


def find_video(capture: Capture, ssrc: int | None, described: Sequence[VideoFormat]) -> Video:
    """``described`` are the formats of a session description that the user gave."""
    contents = [(stream, _content(capture, stream, described)) for stream in capture.streams]
    videos = [content for _, content in contents if isinstance(content, Video)]
    listed = "".join(f"\n  {video}" for video in videos)
    chosen = [video for video in videos if ssrc in (None, video.stream.ssrc)]
    if not chosen:
        others = [other for other in contents if ssrc in (None, other[0].ssrc)]
        if videos and not others:
            raise capture.failure(f"has no stream with SSRC 0x{ssrc:08x}", f"Give --ssrc for one of:{listed}")
        raise _no_video(capture, others)
    if len({video.stream.ssrc for video in chosen}) > 1:
        raise capture.failure(f"has {len(chosen)} video streams", f"Choose one with --ssrc:{listed}")
    stream = chosen[0].stream
    if len(chosen) > 1:
        capture.notes.append(
            f"The stream's SSRC occurs on {len(chosen)} routes. That with the most data is used."
        )
    if stream.cut > _MOST_CUT * stream.packets:
        raise _no_video(capture, [(stream, None)])
    if stream.cut:
        capture.notes.append(f"The capture's snap length cut {stream.cut} packets short. They count as lost.")
    if names := sorted({name for other, name in contents if isinstance(name, str) and not other.is_repair}):
        capture.notes.append(f"The capture also has {' and '.join(names)}, which cannot be used.")
    return chosen[0]


def _format(
    capture: Capture, stream: RtpStream, kind: int, described: Sequence[VideoFormat]
) -> VideoFormat | None:
    """The user's description comes first, and then one that the stream's sender gave."""
    own = capture.formats.get((stream.route.source, kind))
    formats = [*described, *([own] if own else []), *capture.formats.values()]
    matching = [known for known in formats if known.payload_type == kind] or described
    return max(matching, key=lambda known: bool(known.parameter_sets), default=None)


def _content(capture: Capture, stream: RtpStream, described: Sequence[VideoFormat]) -> Video | str | None:
    """A stream's video; or in words what it holds that cannot be repaired; or None for sound and the like."""
    kind = stream.payload_type
    known = _format(capture, stream, kind, described)
    payloads = [p.payload for p in stream.samples if p.payload_type == kind and p.payload]
    if 2 * sum(is_transport_stream(payload[:_TS_SAMPLE]) for payload in payloads) > len(payloads):
        return Video(stream, TRANSPORT_STREAM, kind, known)
    if any(payload.startswith(PACK_START) for payload in payloads):
        return Video(stream, PROGRAM_STREAM, kind, known)
    aac = sum(0 < sum(sizes) == len(data) for sizes, data in map(aac_sizes, payloads))
    if kind in AUDIO_TYPES or 2 * aac >= len(payloads):
        return None
    plain = _match(stream.samples, kind, known)
    if stream.is_repair and not (plain.has_intra and plain.share > 1 / 2):
        return _BY_ENCODING["RTX"]
    if not (plain.has_intra or stream.may_be_video):
        return None
    inner_kind, unwrapped = _without_red(stream)
    inner = _match(unwrapped, inner_kind, inner_known := _format(capture, stream, inner_kind, described))
    if inner.syntax and (inner.has_intra, inner.share) > (plain.has_intra, 2 * plain.share):
        return Video(stream, inner.syntax, inner_kind, inner_known)
    encoding = known.encoding if known and known.payload_type == kind else None
    if plain.syntax and (plain.has_intra or encoding not in _BY_ENCODING):
        return Video(stream, plain.syntax, kind, known)
    # A payload format has a few first bytes, and a cipher has all.
    if 3 * len({payload[0] for payload in payloads}) > min(len(payloads), 256) + 6:
        return _ENCRYPTED
    if encoding in _BY_ENCODING:
        return _BY_ENCODING[encoding]
    if known and known.encrypted:
        return _ENCRYPTED
    return f"video in another codec ({encoding or f'payload type {kind}'})"


def _match(packets: Sequence[RtpPacket], payload_type: int, known: VideoFormat | None) -> _Match:
    """The codec that fits best. The share is zero if none fits."""
    sets: ParameterSets = known.parameter_sets if known else ()
    frames = FrameAssembler(payload_type, WINDOW).assemble(map(write_rtp, packets))
    begun = [(frame.ticks, frame.payloads) for frame in frames if frame.payloads[0]]
    count = len({ticks for ticks, _ in begun}) or 1
    matches = []
    for syntax in rtp_syntaxes().values():
        units = [
            (ticks, list(itertools.takewhile(bool, syntax.payload_format.unpack(p)))) for ticks, p in begun
        ]
        alike = {ticks for ticks, own in units if any(u and syntax.resembles_slice(u.data) for u in own)}
        _, pieces = read_units(
            syntax, (), [*syntax.payload_format.unpack(sets), *(u for _, own in units for u in own)]
        )
        matches.append(_Match(any(piece.header.intra for piece in pieces), len(alike) / count, syntax))
    fitting = [match for match in matches if match.share >= (1 / 8 if match.has_intra else 1 / 3)]
    return max(fitting, key=lambda match: match[:2], default=_Match(False, 0, None))


def _without_red(stream: RtpStream) -> tuple[int, list[RtpPacket]]:
    """The most frequent payload type inside the samples, and what they hold, if they are taken for RED."""
    inner = [
        packet._replace(payload_type=block.payload_type, payload=block.data)
        for packet in stream.samples
        for block in read_red(packet.payload)[-1:]
    ]
    kinds = Counter(packet.payload_type for packet in inner).most_common(1)
    return (kinds[0][0], inner) if kinds and kinds[0][0] in _DYNAMIC_TYPES else (0, [])


def _no_video(capture: Capture, contents: Sequence[tuple[RtpStream, object]]) -> InputError:
    if cut := next((s for s, _ in contents if s.cut > _MOST_CUT * s.packets), None):
        return capture.failure(
            f"has only the beginnings of {cut.cut:,} of {cut.packets:,} packets, as its snap length cut them short",
            "Capture again with no snap length, as with tcpdump -s 0.",
        )
    named = [f"{content}, which cannot be repaired ({stream})" for stream, content in contents if content]
    if named and named[0].startswith(_ENCRYPTED):
        mend = "The key that was given does not fit it." if capture.keys else "Give its key with --srtp-key."
        return capture.failure(f"has {named[0]}", f"{mend} Or capture the stream where it is decrypted.")
    if named:
        return capture.failure(f"has {named[0]}", _GIVE)
    count = len(contents)
    held = f"only {count} RTP stream{'s' * (count > 1)} of audio or other data" if count else "no RTP"
    return capture.failure(f"holds no video, and {held}", _GIVE)
