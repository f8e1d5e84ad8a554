"""RTP packets (RFC 3550)."""

import itertools
import struct
from collections.abc import Iterator
from typing import NamedTuple

CLOCK = 90_000
"""The ticks in a second of the timestamps of video."""
MAX_PACKET_BYTES = 65535
HEADER_BYTES = 12
"""The fixed header (section 5.1)."""

_HEADER = struct.Struct(">BBHII")
_REPORT, _SENDER_REPORT = struct.Struct(">4xIQI"), 200
_RTCP_TYPES = range(192, 224)
"""The second bytes that tell RTCP from RTP on one port (RFC 5761, section 4)."""
_ONE_BYTE_PROFILE = b"\xbe\xde"
"""Marks an extension whose elements have their id and their length in one byte (RFC 8285, section 4.2)."""


class RtpPacket(NamedTuple):
    """The payload has no padding. ``extension`` is the header extension, from its profile on."""

    payload_type: int
    marker: bool
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes
    extension: bytes = b""


class SenderReport(NamedTuple):
    """A stream's ``timestamp`` at some ``seconds`` of a clock that all streams of its sender share."""

    ssrc: int
    seconds: float
    timestamp: int


def is_rtcp(data: bytes) -> bool:
    return len(data) > 1 and data[0] >> 6 == 2 and data[1] in _RTCP_TYPES


def parse_rtp(data: bytes) -> RtpPacket | None:
    """None for RTCP and for whatever else is no RTP."""
    if not HEADER_BYTES <= len(data) <= MAX_PACKET_BYTES or data[0] >> 6 != 2 or data[1] in _RTCP_TYPES:
        return None
    flags, kind, sequence, timestamp, ssrc = _HEADER.unpack_from(data)
    start = extension = HEADER_BYTES + 4 * (flags & 15)
    if flags & 0x10:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if flags & 0x20 else 0)
    payload = data[start : max(start, end)]
    return RtpPacket(kind & 127, kind > 127, sequence, timestamp, ssrc, payload, data[extension:start])


def parse_sender_report(data: bytes) -> SenderReport | None:
    """The report with which a compound packet of RTCP starts, if it does (section 6.4.1)."""
    if len(data) < _REPORT.size or data[0] >> 6 != 2 or data[1] != _SENDER_REPORT:
        return None
    ssrc, time, timestamp = _REPORT.unpack_from(data)
    return SenderReport(ssrc, time / (1 << 32), timestamp)


def write_rtp(packet: RtpPacket) -> bytes:
    """The inverse of :func:`parse_rtp`, with no extension. The sequence number and the timestamp wrap round."""
    numbers = packet.sequence % (1 << 16), packet.timestamp % (1 << 32), packet.ssrc
    return _HEADER.pack(0x80, packet.marker << 7 | packet.payload_type, *numbers) + packet.payload


def extension_elements(extension: bytes) -> Iterator[tuple[int, bytes]]:
    """The id and the data of each element of a header extension (RFC 8285, sections 4.2 and 4.3)."""
    rest = iter(extension[4:])
    for first in filter(None, rest):  # Zeros are padding.
        short = extension.startswith(_ONE_BYTE_PROFILE)
        number, size = (first >> 4, first % 16 + 1) if short else (first, next(rest, 0))
        yield number, bytes(itertools.islice(rest, size))


def wrapped(difference: int, bits: int) -> int:
    """The value nearest to zero of a difference between two counters that wrap round."""
    half = 1 << bits - 1
    return (difference + half) % (2 * half) - half
