"""The frames in pcap and pcapng files, plain or compressed with gzip."""

import contextlib
import gzip
import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import dpkt
from dpkt import pcapng

from framemend.errors import InputError
from framemend.io.limits import reading

MAX_RECORD_BYTES = 1 << 20
"""Capture tools keep at most 256 KiB of a packet."""

_NEXT_GENERATION = pcapng.PCAPNG_BT_SHB.to_bytes(4)
_BLOCK_START = 12
"""Every block of pcapng has its type and its length, and then at least four more bytes."""
_GZIP = b"\x1f\x8b"
"""RFC 1952, section 2.3.1."""
_BAD_GZIP = gzip.BadGzipFile, zlib.error


class Record(NamedTuple):
    """A frame with its link type, and its time by the capturing host's clock."""

    link: int
    frame: bytes
    seconds: float


def is_capture(start: bytes) -> bool:
    """Whether a file that starts with these bytes is pcap or pcapng."""
    return start[:4] == _NEXT_GENERATION or int.from_bytes(start[:4]) in dpkt.pcap.MAGIC_TO_PKT_HDR


class _Guarded:
    """A file that raises where dpkt would allocate whatever a header claims, or take half a record for a whole one."""

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file = file

    def read(self, count: int) -> bytes:
        if not 0 <= count <= MAX_RECORD_BYTES:
            raise ValueError(f"a record of {count} bytes")
        if 0 < len(data := self._file.read(count)) < count:
            raise EOFError
        return data


def holds_capture(path: Path) -> bool:
    """Whether a file is pcap or pcapng, if need be once it is unpacked."""
    with reading(path), _opened(path) as file, contextlib.suppress(EOFError, *_BAD_GZIP):
        return is_capture(file.read(4))
    return False


def read_frames(path: Path, notes: list[str]) -> Iterator[Record]:
    """A file that is damaged partway gives its start, and a note."""
    if not holds_capture(path):
        raise InputError(f"{path} is neither pcap nor pcapng. Save the capture in one of these formats.")
    with reading(path), _opened(path) as file:
        start = file.read(4)
        file.seek(0)
        try:
            yield from (_pcapng if start == _NEXT_GENERATION else _pcap)(_Guarded(file))
        except EOFError:
            notes.append("The capture ends in the middle of a packet, which is left out.")
        except (ValueError, IndexError, struct.error, dpkt.Error, *_BAD_GZIP):
            notes.append(f"The capture is damaged before byte {file.tell():,}. What follows is left out.")


def _opened(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        packed = file.read(len(_GZIP)) == _GZIP
    return gzip.open(path) if packed else path.open("rb")


def _pcap(file: _Guarded) -> Iterator[Record]:
    reader = dpkt.pcap.Reader(file)
    link = reader.datalink() & 0xFFFF  # The upper bits describe checksums.
    return (Record(link, frame, float(seconds)) for seconds, frame in reader)


def _pcapng(file: _Guarded) -> Iterator[Record]:
    """dpkt's own reader takes the first interface's link type for all, so its blocks are read one by one."""
    links: list[tuple[int, int]] = []
    little, seconds = True, 0.0
    while block := file.read(_BLOCK_START):
        if block.startswith(_NEXT_GENERATION):
            links, little = [], int.from_bytes(block[8:]) == pcapng.BYTE_ORDER_MAGIC_LE
        kind, length = struct.unpack_from("<II" if little else ">II", block)
        block += file.read(length - _BLOCK_START)
        if kind == pcapng.PCAPNG_BT_IDB:
            link = _header(pcapng.InterfaceDescriptionBlock, block, little).linktype
            links.append((link, _ticks_per_second(block, little)))
        elif kind == pcapng.PCAPNG_BT_EPB:
            header = _header(pcapng.EnhancedPacketBlock, block, little)
            start = header.__hdr_len__ - 4  # dpkt counts the length at the block's end as part of the header.
            link, rate = links[header.iface_id]
            seconds = (header.ts_high << 32 | header.ts_low) / rate
            yield Record(link, block[start : start + header.caplen], seconds)
        elif kind == pcapng.PCAPNG_BT_SPB:
            yield Record(links[0][0], block[_BLOCK_START:-4], seconds)


def _ticks_per_second(block: bytes, little: bool) -> int:
    """An interface counts microseconds, unless its option ``if_tsresol`` names a power of ten or of two."""
    with contextlib.suppress(dpkt.Error, ValueError, IndexError):
        for option in (pcapng.InterfaceDescriptionBlockLE if little else pcapng.InterfaceDescriptionBlock)(
            block
        ).opts:
            if option.code == pcapng.PCAPNG_OPT_IF_TSRESOL:
                binary, power = divmod(option.data[0], 128)
                return (2 if binary else 10) ** power
    return 10**6


def _header(kind: type, block: bytes, little: bool) -> dpkt.Packet:
    """The fixed fields alone, as a block's options may hold anything."""
    header = getattr(pcapng, kind.__name__ + "LE" * little)()
    header.unpack_hdr(block)
    return header
