"""The packets of a transport stream (H.222.0, clause 2.4.3.2), found again wherever bytes are missing or wrong."""

import itertools
import re
from collections.abc import Iterable, Iterator

PACKET_BYTES = 188
_SYNC, _ERROR = 0x47, 0x80
_STRIDES = 188, 192, 204
"""Packets stand alone, after the time stamps of Blu-ray and AVCHD, or before the parity of DVB."""
_SURE, _LIKELY = 8, 3
"""So many sync bytes at their distance tell the format, and the next packet after a hole."""


def is_transport_stream(datagram: bytes) -> bool:
    return not len(datagram) % PACKET_BYTES and set(datagram[::PACKET_BYTES]) == {_SYNC}


def find_stride(start: bytes) -> int | None:
    """From one packet to the next, in a file that starts so; None if it is no transport stream."""
    fitting = (own for own in _STRIDES if len(_run(own, _SURE).findall(start)) * own * _SURE * 4 > len(start))
    return next(fitting, PACKET_BYTES if is_transport_stream(start) else None)


def read_packets(blocks: Iterable[bytes | int], stride: int) -> Iterator[tuple[int, bytes | int]]:
    """Each packet with its place in the file. A number stands for so many packets that cannot be read.

    A packet counts only if the next one starts where it should, since it may else have lost its own end.
    """
    buffer, place, run, in_step = b"", 0, _run(stride, _LIKELY), False
    for block in itertools.chain(blocks, [0]):
        # Where the data ends, sync bytes stand in for the packets that would follow.
        final = isinstance(block, int)
        buffer += block if isinstance(block, bytes) else b""
        data, at = buffer + bytes([_SYNC]) * (_LIKELY * stride * final), 0
        last = len(buffer) - (PACKET_BYTES if final else _LIKELY * stride)
        while at <= last:
            if in_step and data[at] == data[at + stride] == _SYNC:
                yield place + at, 1 if data[at + 1] & _ERROR else data[at : at + PACKET_BYTES]
                at += stride
                continue
            start = min(found.start() if (found := run.search(data, at)) else len(data), last + 1)
            if start > at:
                yield place + at, -((at - start) // stride)
            at, in_step = start, start <= last
        at = len(buffer) if final else at
        buffer, place = buffer[at:], place + at
        if block and isinstance(block, int):
            yield place, -(-block // stride)


def _run(stride: int, count: int) -> re.Pattern[bytes]:
    return re.compile(b"(?s)G(?:.{%d}G){%d}" % (stride - 1, count - 1))
