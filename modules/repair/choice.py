"""Finding the video among a capture's streams, and its codec."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.codec.ffmpeg.coverage import read_units
from framemend.codec.ffmpeg.syntax import ParameterSets, Syntax
from framemend.errors import InputError
from framemend.io.capture.foreign import TRANSPORT_STREAM, is_transport_stream
from framemend.io.capture.sdp import VideoFormat
from framemend.io.capture.streams import AUDIO_TYPES, WINDOW, Capture, RtpStream
from framemend.repair.preview import Video, preview
from framemend.rtp.frames import FrameAssembler
from framemend.rtp.packet import RtpPacket, write_rtp

_MOST_CUT = 0.05
"""Up to this share of packets may be cut by the snap length. They count as lost."""
_GIVE = "Give H.264 or HEVC with no interleaving, VP8 or VP9, directly in RTP over UDP or in RTSP."
_RESENT, _RED = "resent packets (RTX)", "video wrapped in RED (RFC 2198)"
_ENCRYPTED = "video that is encrypted, as with SRTP in every WebRTC call"
_BY_ENCODING = {"RTX": _RESENT, "RED": _RED, "ULPFEC": "parity (ULPFEC)", "FLEXFEC-03": "parity (FlexFEC)"}
_PACK_START = b"\0\0\1\xba"
"""Each pack of a program stream starts so (H.222.0, clause 2.5.3.3)."""
_DYNAMIC_TYPES = range(35, 128)
"""The payload types that sessions assign by themselves (RFC 3551, section 3)."""
_FIRST_OBU_TYPES = 1, 2, 3, 5, 6
"""The sequence header, temporal delimiter, frame header, metadata and frame of AV1 (its clause 6.2.2)."""
_TURNED = 0x37
"""The bits of the orientation extension that rotate or mirror the picture (3GPP TS 26.114, clause 7.4.5)."""


class _Match(NamedTuple):
    """How well packets fit a codec: whether they hold an intra slice, and the share of frames that start as its do."""

    has_intra: bool
    share: float
    syntax: Syntax | None


def find_video(capture: Capture, ssrc: int | None, described: Sequence[VideoFormat]) -> Video:
    """``described`` are the formats of a session description that the user gave."""
    contents = [(stream, _content(stream, _format(capture, stream, described))) for stream in capture.streams]
    videos = [(stream, content) for stream, content in contents if isinstance(content, Syntax)]
    listed = "".join(f"\n  {syntax.title}, {stream}" for stream, syntax in videos)
    chosen = [video for video in videos if ssrc in (None, video[0].ssrc)]
    if not chosen:
        others = [other for other in contents if ssrc in (None, other[0].ssrc)]
        if videos and not others:
            raise capture.failure(f"has no stream with SSRC 0x{ssrc:08x}", f"Give --ssrc for one of:{listed}")
        raise _no_video(capture, others)
    if len({stream.ssrc for stream, _ in chosen}) > 1:
        raise capture.failure(f"has {len(chosen)} video streams", f"Choose one with --ssrc:{listed}")
    stream, syntax = chosen[0]
    if len(chosen) > 1:
        capture.notes.append(
            f"The stream's SSRC occurs on {len(chosen)} routes. That with the most data is used."
        )
    if stream.cut > _MOST_CUT * stream.packets:
        raise _no_video(capture, chosen)
    if stream.cut:
        capture.notes.append(f"The capture's snap length cut {stream.cut} packets short. They count as lost.")
    known = _format(capture, stream, described)
    video = preview(capture, stream, syntax, known)
    capture.notes += _left_out(stream, known, contents)
    return video


def _left_out(
    video: RtpStream, known: VideoFormat | None, contents: Sequence[tuple[RtpStream, object]]
) -> Iterator[str]:
    """Notes on what the capture has and the output has not."""
    if any(kind in AUDIO_TYPES for stream, _ in contents for kind in stream.sizes):
        yield "The capture has sound, which is left out."
    if names := sorted({content for _, content in contents if isinstance(content, str)}):
        yield f"The capture also has {' and '.join(names)}, which cannot be used."
    if known and any(number == known.orientation_id and value & _TURNED for number, value in video.signals):
        yield "The sender asks for the picture to be rotated or mirrored. That orientation is left out."


def _format(capture: Capture, stream: RtpStream, described: Sequence[VideoFormat]) -> VideoFormat | None:
    """The user's description comes first, and then one that the stream's sender gave."""
    own = capture.formats.get((stream.route.source, stream.payload_type))
    formats = [*described, *([own] if own else []), *capture.formats.values()]
    matching = [known for known in formats if known.payload_type == stream.payload_type] or described
    return max(matching, key=lambda known: bool(known.parameter_sets), default=None)


def _content(stream: RtpStream, known: VideoFormat | None) -> Syntax | str | None:
    """A stream's codec; or in words what it holds that cannot be repaired; or None for sound and the like."""
    payloads = [p.payload for p in stream.samples if p.payload_type == stream.payload_type and p.payload]
    if 2 * sum(map(is_transport_stream, payloads)) > len(payloads):
        return f"{TRANSPORT_STREAM} in RTP"
    if any(payload.startswith(_PACK_START) for payload in payloads):
        return "an MPEG program stream in RTP"  # GB28181 cameras send it.
    if stream.payload_type in AUDIO_TYPES or not payloads:
        return None
    sets = known.parameter_sets if known else ()
    plain, inner = (
        _match(packets, stream.payload_type, sets) for packets in (stream.samples, _without_red(stream))
    )
    if stream.is_resent and not (plain.has_intra and plain.share > 1 / 2):
        return _RESENT
    if not (plain.has_intra or stream.may_be_video):
        return None
    if inner.share and (inner.has_intra, inner.share) > (plain.has_intra, 2 * plain.share):
        return _RED
    encoding = known.encoding if known and known.payload_type == stream.payload_type else None
    if plain.share and (plain.has_intra or encoding not in _BY_ENCODING):
        return plain.syntax or "AV1 video"
    # A payload format has a few first bytes, and a cipher has all.
    if 3 * len({payload[0] for payload in payloads}) > min(len(payloads), 256) + 6:
        return _ENCRYPTED
    if encoding in _BY_ENCODING:
        return _BY_ENCODING[encoding]
    if known and known.encrypted:
        return _ENCRYPTED
    return f"video in another codec ({encoding or f'payload type {stream.payload_type}'})"


def _match(packets: Sequence[RtpPacket], payload_type: int, sets: ParameterSets) -> _Match:
    """The codec that fits best, where None stands for AV1. The share is zero if none fits."""
    frames = FrameAssembler(payload_type, WINDOW).assemble(map(write_rtp, packets))
    begun = [(frame.ticks, frame.payloads) for frame in frames if frame.payloads[0]]
    count = len({ticks for ticks, _ in begun}) or 1
    matches = [
        _Match(False, len({t for t, (first, *_) in begun if first and _starts_av1(first)}) / count, None)
    ]
    for syntax in syntaxes().values():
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


def _without_red(stream: RtpStream) -> list[RtpPacket]:
    """The samples as if each began with RED's header of one byte, which is the payload type of what follows."""
    first, _ = Counter(packet.payload[:1] for packet in stream.samples if packet.payload).most_common(1)[0]
    wrapped = stream.samples if first[0] in _DYNAMIC_TYPES else []
    return [p._replace(payload=p.payload[1:] if p.payload[:1] == first else b"") for p in wrapped]


def _starts_av1(payload: bytes) -> bool:
    """Whether an aggregation header that continues nothing stands before the header of a frame's first OBU."""
    lengths = (
        0 if payload[0] >> 4 & 3 == 1 else 1 + len(list(itertools.takewhile(lambda b: b > 127, payload[1:8])))
    )
    header = int.from_bytes(payload[1 + lengths : 2 + lengths])
    return not payload[0] & 0x87 and not header & 0x81 and header >> 3 in _FIRST_OBU_TYPES


def _no_video(capture: Capture, contents: Sequence[tuple[RtpStream, object]]) -> InputError:
    if cut := next((s for s, _ in contents if s.cut > _MOST_CUT * s.packets), None):
        return capture.failure(
            f"has only the beginnings of {cut.cut:,} of {cut.packets:,} packets, as its snap length cut them short",
            "Capture again with no snap length, as with tcpdump -s 0.",
        )
    named = [f"{content}, which cannot be repaired ({stream})" for stream, content in contents if content]
    named += [f"{name}, which cannot be repaired" for name in sorted(capture.unread)]
    if named:
        mend = "Capture the stream where it is decrypted." if named[0].startswith(_ENCRYPTED) else _GIVE
        return capture.failure(f"has {named[0]}", mend)
    count = len(contents)
    held = f"only {count} RTP stream{'s' * (count > 1)} of audio or other data" if count else "no RTP"
    return capture.failure(f"holds no video, and {held}", _GIVE)
