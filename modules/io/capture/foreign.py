"""Recognising the ways to carry video that are not read, so that a refusal can name them."""

from framemend.rtp.packet import parse_rtp

TRANSPORT_STREAM = "an MPEG transport stream"
_TS_SYNC, _TS_BYTES = b"\x47", 188
"""Each packet of a transport stream starts with that byte (H.222.0, clause 2.4.3.2)."""
_TURN_CHANNELS, _TURN_INDICATIONS = range(0x40, 0x80), (b"\0\x16", b"\0\x17")
"""The first byte of ChannelData, and the types of Send and Data (RFC 5766, sections 11.4 and 13)."""
_STUN_COOKIE = b"\x21\x12\xa4\x42"
"""RFC 5389, section 6."""


def is_transport_stream(data: bytes) -> bool:
    return not len(data) % _TS_BYTES and set(data[::_TS_BYTES]) == set(_TS_SYNC)


def foreign_transport(data: bytes) -> str | None:
    """The name of what a UDP datagram or a TCP segment carries, if that is one of these ways."""
    if is_transport_stream(data):
        return f"{TRANSPORT_STREAM} with no RTP"
    relayed = data[:2] in _TURN_INDICATIONS and data[4:8] == _STUN_COOKIE
    if relayed or (data and data[0] in _TURN_CHANNELS and _is_framed_rtp(data, 4)):
        return "packets that go through a TURN relay"
    return "RTP over TCP (RFC 4571)" if _is_framed_rtp(data, 2) else None


def _is_framed_rtp(data: bytes, prefix: int) -> bool:
    """Whether RTP follows a prefix that ends with its length, and then comes only padding or more of its stream."""
    end = prefix + int.from_bytes(data[prefix - 2 : prefix])
    if end > len(data) or (first := parse_rtp(data[prefix:end])) is None:
        return False
    return len(data) - end < prefix or first.ssrc.to_bytes(4) in data[end:]
