"""What a session description (RFC 8866) says of video."""

import base64
import binascii
import re
from collections.abc import Iterator
from dataclasses import dataclass

_SET_KEYS = ("sprop-parameter-sets", "sprop-vps", "sprop-sps", "sprop-pps")


@dataclass(frozen=True)
class VideoFormat:
    """One payload type of a video.

    Attributes:
        payload_type: Its number in RTP.
        encoding: The codec's name, in capitals.
        parameter_sets: The NAL units that come with it.
        encrypted: Whether it travels in SRTP.
    """

    payload_type: int
    encoding: str
    parameter_sets: tuple[bytes, ...]
    encrypted: bool


def parse_sdp(text: str) -> Iterator[VideoFormat]:
    """The video formats in a text, which may have other things round its description."""
    for section in re.split(r"(?im)^[ \t]*m=", text)[1:]:
        if not section.lower().startswith("video"):
            continue
        encrypted = "SAVP" in section.partition("\n")[0].upper()
        for number, encoding in re.findall(r"(?i)a=rtpmap:\s*([0-9]{1,3})\s+([\w.-]+)/", section):
            parameters = ";".join(re.findall(rf"(?i)a=fmtp:\s*{number}\s([^\r\n]*)", section))
            values = (v for key in _SET_KEYS for v in re.findall(rf"(?i){key}\s*=\s*([^;\s]*)", parameters))
            sets = (_decoded(part) for value in values for part in value.split(","))
            yield VideoFormat(int(number), encoding.upper(), tuple(filter(None, sets)), encrypted)


def _decoded(text: str) -> bytes:
    try:
        return base64.b64decode(text.rstrip("=").encode() + b"==")
    except binascii.Error:
        return b""
