"""What a session description (RFC 8866) says of video and sound."""

import base64
import binascii
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from framemend.rtp.packet import CLOCK

_SET_KEYS = ("sprop-parameter-sets", "sprop-vps", "sprop-sps", "sprop-pps")
_FORMAT_PARAMETERS = re.compile(r"(?i)a=fmtp:\s*([0-9]{1,3})\s([^\r\n]*)")
_MAPPING = re.compile(r"(?i)a=rtpmap:\s*([0-9]{1,3})\s+([\w.-]{1,32})/([0-9]{0,9})(?:/([0-9]))?")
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


@dataclass(frozen=True)
class AudioFormat:
    """One payload type of a sound. ``config`` is the parameter of that name, which sets up a decoder of AAC."""

    payload_type: int
    encoding: str
    clock: int
    channels: int = 1
    config: bytes = b""


def parse_audio(text: str) -> Iterator[AudioFormat]:
    """As :func:`parse_sdp`, for sound."""
    for section in _sections(text, "audio"):
        configs = {
            int(number): bytes.fromhex(found[1])
            for number, parameters in _FORMAT_PARAMETERS.findall(section)
            if (found := re.search(r"(?i)\bconfig\s*=\s*((?:[0-9a-f]{2}){1,64})", parameters))
        }
        for number, encoding, clock, channels in _MAPPING.findall(section):
            config = configs.get(int(number), b"")
            yield AudioFormat(int(number), encoding.upper(), int(clock or 0), int(channels or 1), config)


def parse_sdp(text: str) -> Iterator[VideoFormat]:
    """The video formats in a text, which may have other things round its description. The time is linear."""
    for section in _sections(text, "video"):
        encrypted = "SAVP" in section.partition("\n")[0].upper()
        turned = re.search(r"(?i)a=extmap:([0-9]{1,3})(?:/\w+)?\s+urn:3gpp:video-orientation", section)
        sets: defaultdict[int, list[bytes]] = defaultdict(list)
        for number, parameters in _FORMAT_PARAMETERS.findall(section):
            values = (v for key in _SET_KEYS for v in re.findall(rf"(?i){key}\s*=\s*([^;\s]*)", parameters))
            sets[int(number)] += filter(
                None, (_decoded(part) for value in values for part in value.split(","))
            )
        for number, encoding, clock, _ in _MAPPING.findall(section):
            own, orientation_id = tuple(sets[int(number)][:MAX_SETS]), int(turned[1]) if turned else None
            yield VideoFormat(
                int(number), encoding.upper(), own, encrypted, int(clock or 0) or CLOCK, orientation_id
            )


def _sections(text: str, media: str) -> list[str]:
    return [section for section in re.split(r"(?im)^[ \t]*m=", text)[1:] if section.lower().startswith(media)]


def _decoded(text: str) -> bytes:
    try:
        return base64.b64decode(text.rstrip("=").encode() + b"==")
    except binascii.Error:
        return b""
