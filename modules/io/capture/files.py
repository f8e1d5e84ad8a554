"""The frames in pcap and pcapng files."""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import dpkt
from dpkt import pcapng

from framemend.errors import InputError
from framemend.io.limits import reading

MAX_RECORD_BYTES = 1 << 20
"""Capture tools keep at most 256 KiB of a packet."""

_NEXT_GENERATION = pcapng.PCAPNG_BT_SHB.to_bytes(4)
_BLOCK_START = 12
"""Every block of pcapng has its type and its length, and then at least four more bytes."""


def is_capture(start: bytes) -> bool:
    """Whether a file that starts with these bytes is pcap or pcapng."""
    return start[:4] == _NEXT_GENERATION or int.from_bytes(start[:4]) in dpkt.pcap.MAGIC_TO_PKT_HDR


class _Guarded:
    """A file that raises where dpkt would allocate whatever a header claims, or take half a record for a whole one."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, count: int) -> bytes:
        if not 0 <= count <= MAX_RECORD_BYTES:
            raise ValueError(f"a record of {count} bytes")
        if 0 < len(data := self._file.read(count)) < count:
            raise EOFError
        return data


def read_frames(path: Path, notes: list[str]) -> Iterator[tuple[int, bytes]]:
    """Each frame with its link type. A file that is damaged partway gives its start, and a note."""
    with reading(path), path.open("rb") as file:
        if not is_capture(start := file.read(4)):
            raise InputError(
                f"{path} is neither pcap nor pcapng. Save the capture in one of these formats, uncompressed."
            )
        file.seek(0)
        try:
            yield from (_pcapng if start == _NEXT_GENERATION else _pcap)(_Guarded(file))
        except EOFError:
            notes.append("The capture ends in the middle of a packet, which is left out.")
        except (ValueError, IndexError, struct.error, dpkt.Error):
            notes.append(f"The capture is damaged before byte {file.tell():,}. What follows is left out.")


def recorded_seconds(path: Path) -> float:
    """The time from the first record to the last one that can be read, by the capturing host's clock."""
    first = last = None
    # dpkt raises errors of many kinds on a damaged file. Whatever was read until then counts.
    with contextlib.suppress(Exception), path.open("rb") as file:
        reader = dpkt.pcapng.Reader if file.read(4) == _NEXT_GENERATION else dpkt.pcap.Reader
        file.seek(0)
        for last, _ in reader(_Guarded(file)):
            first = last if first is None else first
    return 0.0 if first is None or last is None else float(last - first)


def _pcap(file: _Guarded) -> Iterator[tuple[int, bytes]]:
    reader = dpkt.pcap.Reader(file)
    link = reader.datalink() & 0xFFFF  # The upper bits describe checksums.
    return ((link, frame) for _, frame in reader)


def _pcapng(file: _Guarded) -> Iterator[tuple[int, bytes]]:
    """dpkt's own reader takes the first interface's link type for all, so its blocks are read one by one."""
    links: list[int] = []
    little = True
    while block := file.read(_BLOCK_START):
        if block.startswith(_NEXT_GENERATION):
            links, little = [], int.from_bytes(block[8:]) == pcapng.BYTE_ORDER_MAGIC_LE
        kind, length = struct.unpack_from("<II" if little else ">II", block)
        block += file.read(length - _BLOCK_START)
        if kind == pcapng.PCAPNG_BT_IDB:
            links.append(_header(pcapng.InterfaceDescriptionBlock, block, little).linktype)
        elif kind == pcapng.PCAPNG_BT_EPB:
            header = _header(pcapng.EnhancedPacketBlock, block, little)
            start = header.__hdr_len__ - 4  # dpkt counts the length at the block's end as part of the header.
            yield links[header.iface_id], block[start : start + header.caplen]
        elif kind == pcapng.PCAPNG_BT_SPB:
            yield links[0], block[_BLOCK_START:-4]


def _header(kind: type, block: bytes, little: bool) -> dpkt.Packet:
    """The fixed fields alone, as a block's options may hold anything."""
    header = getattr(pcapng, kind.__name__ + "LE" * little)()
    header.unpack_hdr(block)
    return header
