"""The data that a TURN relay passes on (RFC 8656)."""

_CHANNELS = range(0x40, 0x80)
"""The first byte of ChannelData (section 12.4), in the wider range of RFC 5766."""
_INDICATIONS, _DATA = (b"\0\x16", b"\0\x17"), b"\0\x13"
"""The types of the Send and the Data indication, and that of their attribute (sections 17 and 18)."""
_COOKIE, _STUN_HEADER = b"\x21\x12\xa4\x42", 20
"""RFC 8489, section 5."""
_HEADER = 4
"""Both ChannelData and an attribute start with a number and a length, and are padded to such a multiple."""


def turn_size(start: bytes) -> int | None:
    """The padded length of the message of STUN or TURN that begins with these eight bytes, if one does."""
    length = int.from_bytes(start[2:_HEADER])
    if start[4:8] == _COOKIE and start[0] < _CHANNELS.start:
        return _STUN_HEADER + length
    return _HEADER + length + -length % _HEADER if start and start[0] in _CHANNELS else None


def relayed(data: bytes) -> bytes:
    """What a message of TURN carries, or else the data as it is."""
    if data[:2] in _INDICATIONS and data[4:8] == _COOKIE:
        at = _STUN_HEADER
        while at < len(data) and data[at : at + 2] != _DATA:
            length = int.from_bytes(data[at + 2 : at + _HEADER])
            at += _HEADER + length + -length % _HEADER
    elif data and data[0] in _CHANNELS and 0 <= (turn_size(data) or 0) - len(data) < _HEADER:
        at = 0
    else:
        return data
    return data[at + _HEADER :][: int.from_bytes(data[at + 2 : at + _HEADER])]
