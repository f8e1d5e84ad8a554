"""What a session description (RFC 8866) says of video."""

import base64
import binascii
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from framemend.rtp.packet import CLOCK

_SET_KEYS = ("sprop-parameter-sets", "sprop-vps", "sprop-sps", "sprop-pps")
MAX_SETS = 64
"""Further parameter sets of a format are passed over. Senders give two to four."""


@dataclass(frozen=True)
class VideoFormat:
    """One payload type of a video.

    Attributes:
        payload_type: Its number in RTP.
        encoding: The codec's name, in capitals.
        parameter_sets: The NAL units that come with it.
        encrypted: Whether it travels in SRTP.
        clock: The ticks of its timestamps in a second.
        orientation_id: The id of the header extension that tells how the camera is turned (3GPP TS 26.114).
    """

    payload_type: int
    encoding: str
    parameter_sets: tuple[bytes, ...]
    encrypted: bool
    clock: int
    orientation_id: int | None


def parse_sdp(text: str) -> Iterator[VideoFormat]:
    """The video formats in a text, which may have other things round its description. The time is linear."""
    for section in re.split(r"(?im)^[ \t]*m=", text)[1:]:
        if not section.lower().startswith("video"):
            continue
        encrypted = "SAVP" in section.partition("\n")[0].upper()
        turned = re.search(r"(?i)a=extmap:([0-9]{1,3})(?:/\w+)?\s+urn:3gpp:video-orientation", section)
        sets: defaultdict[int, list[bytes]] = defaultdict(list)
        for number, parameters in re.findall(r"(?i)a=fmtp:\s*([0-9]{1,3})\s([^\r\n]*)", section):
            values = (v for key in _SET_KEYS for v in re.findall(rf"(?i){key}\s*=\s*([^;\s]*)", parameters))
            sets[int(number)] += filter(
                None, (_decoded(part) for value in values for part in value.split(","))
            )
        for number, encoding, clock in re.findall(
            r"(?i)a=rtpmap:\s*([0-9]{1,3})\s+([\w.-]{1,32})/([0-9]{0,9})", section
        ):
            own, orientation_id = tuple(sets[int(number)][:MAX_SETS]), int(turned[1]) if turned else None
            yield VideoFormat(
                int(number), encoding.upper(), own, encrypted, int(clock or 0) or CLOCK, orientation_id
            )


def _decoded(text: str) -> bytes:
    try:
        return base64.b64decode(text.rstrip("=").encode() + b"==")
    except binascii.Error:
        return b""
