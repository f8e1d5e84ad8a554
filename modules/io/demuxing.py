"""The packets of one stream of a file, as FFmpeg's demuxer gives them."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from framemend.io.media import read_media
from framemend.io.mpeg.pes import Chunk
from framemend.rtp.nal import START_CODE
from framemend.rtp.packet import CLOCK

_DEMUXERS = "mov,matroska,flv,h264,hevc,mpeg,mpegts,mpegvideo,m4v,avi,asf,ivf,obu,nut,dhav"
"""Those of recordings. Playlists, which open other files, are not among them."""
_LENGTH_FIELDS = {"h264": 4, "hevc": 21}
"""Where the configuration record tells the size of the length before each unit (ISO/IEC 14496-15, 5.3.3 and 8.3.3)."""


class Media(NamedTuple):
    """A file, and FFmpeg's name of its format if that is known."""

    path: Path
    demuxer: str | None = None

    def open(self) -> InputContainer:
        return read_media(self.path, self.demuxer, {"format_whitelist": _DEMUXERS})


def packets_of(
    container: InputContainer, index: int | None, errors: list[str] | None = None
) -> Iterator[av.Packet]:
    """Those of one stream or of all, as far as the file can be read. ``errors`` gets what stopped it."""
    # PyAV raises IndexError at the end of a file in which a stream appeared late.
    with contextlib.suppress(IndexError):
        try:
            yield from (
                packet
                for packet in container.demux(*[] if index is None else [container.streams[index]])
                if packet.size
            )
        except av.FFmpegError as error:
            if errors is not None:
                errors.append(str(error.strerror))


def ticks_of(packet: av.Packet, stamp: int | None) -> int | None:
    return None if stamp is None else round(stamp * packet.time_base * CLOCK)


def video_chunks(media: Media, index: int, errors: list[str]) -> Iterator[Chunk]:
    """A chunk for each packet. H.264 and HEVC get start codes, and their parameter sets before the first picture."""
    with media.open() as container:
        context = container.streams[index].codec_context
        nal, width, position = context.name in _LENGTH_FIELDS, 0, 0
        stamped, record = container.format.name not in _LENGTH_FIELDS, context.extradata
        for packet in packets_of(container, index, errors):
            data, sets = bytes(packet), b""
            if packet.has_sidedata("new_extradata"):
                record = bytes(packet.get_sidedata("new_extradata"))
            if nal and record:
                (width, sets), record = _read_record(context.name, record), None
            pts, dts = (ticks_of(packet, stamp) if stamped else None for stamp in (packet.pts, packet.dts))
            # AVI has only times of decoding. FFmpeg guesses the others, and wrongly for H.264.
            pts = dts if pts is None or (nal and container.format.name == "avi") else pts
            position = packet.pos or position
            data = sets + (_with_start_codes(data, width) if width else data)
            yield Chunk(data, pts, dts, False, position, True, packet.is_keyframe, packet.is_discard)


def _read_record(codec: str, record: bytes) -> tuple[int, bytes]:
    """The size of the lengths, and the parameter sets. FFmpeg's own filter for this fails on a unit that is cut."""
    at = _LENGTH_FIELDS[codec]
    if record[0] != 1 or len(record) < at + 2:
        return 0, record * record.startswith(b"\0\0")
    width, units, hevc = 1 + record[at] % 4, [], codec == "hevc"
    groups, at = (record[at + 1], at + 2) if hevc else (2, at + 1)
    for group in range(groups):
        start = at + (3 if hevc else 1)
        count, at = int.from_bytes(record[at + hevc : start]) % (1 << 16 if hevc or group else 32), start
        for _ in range(min(count, len(record) - at)):
            end = at + 2 + int.from_bytes(record[at : at + 2])
            units.append(record[at + 2 : end])
            at = end
    return width, b"".join(START_CODE + unit for unit in units)


def _with_start_codes(data: bytes, width: int) -> bytes:
    parts, at = [], 0
    while size := int.from_bytes(data[at : at + width]):
        parts += [START_CODE, data[at + width : at + width + size]]
        at += width + size
    return b"".join(parts)
