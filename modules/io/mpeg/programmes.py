"""Which streams make up each programme of a transport stream (H.222.0, clauses 2.4.4.3 and 2.4.4.8)."""

import zlib
from collections.abc import Iterator

from framemend.io.mpeg.transport import Packets, payload_of, pid_of, starts_unit

MAX_PROGRAMMES = 256
"""Further ones are passed over. A satellite's transponder carries some dozens."""

_ASSOCIATION, _MAP = 0, 2
"""The ids of the two tables. The first also has that PID."""
_HEADER, _CHECKSUM, _LONGEST = 8, 4, 1024
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def read_programmes(packets: Packets) -> tuple[dict[int, set[int]], set[int]]:
    """The PIDs of each programme, by its number; and all PIDs on which a packet of some stream or table starts."""
    tables, seen = {_ASSOCIATION}, set()
    programmes: dict[int, set[int]] = {}
    waiting: dict[int, bytes] = {}
    for _, packet in packets:
        if isinstance(packet, int):
            continue
        pid, starts = pid_of(packet), starts_unit(packet)
        if starts:
            seen.add(pid)
        if pid not in tables or not (payload := payload_of(packet)):
            continue
        parts = [waiting.pop(pid, b"") + payload[starts:]]
        for data in [*parts, payload[1 + payload[0] :]] if starts else parts:
            *sections, waiting[pid] = _sections(data)
            for section in filter(_is_intact, sections):
                body, number = section[_HEADER:-_CHECKSUM], int.from_bytes(section[3:5])
                if section[0] == pid == _ASSOCIATION:
                    entries = (body[at : at + 4] for at in range(0, len(body) - 3, 4))
                    tables |= {_field(entry, 2, 13) for entry in entries if any(entry[:2])}
                elif section[0] == _MAP and (number in programmes or len(programmes) < MAX_PROGRAMMES):
                    programmes.setdefault(number, set()).update(_streams(body))
    return programmes, seen


def _sections(data: bytes) -> Iterator[bytes]:
    """The whole sections, and last what is left."""
    while len(data) >= 3 and (size := 3 + _field(data, 1, 12)) <= len(data):
        yield data[:size]
        data = data[size:]
    yield data[:_LONGEST]


def _is_intact(section: bytes) -> bool:
    """The checksum of annex A is zlib's with all bits reversed."""
    return len(section) >= _HEADER + _CHECKSUM and zlib.crc32(section.translate(_REVERSED)) == 0xFFFFFFFF


def _streams(body: bytes) -> Iterator[int]:
    at = 4 + _field(body, 2, 12)
    while at + 5 <= len(body):
        yield _field(body, at + 1, 13)
        at += 5 + _field(body, at + 3, 12)


def _field(data: bytes, at: int, bits: int) -> int:
    return int.from_bytes(data[at : at + 2]) % (1 << bits)
