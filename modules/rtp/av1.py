"""The payload format of AV1, by the Alliance for Open Media's "RTP Payload Format For AV1", section 4.4."""

from collections.abc import Iterable, Iterator, Sequence

from framemend.rtp.payload import PayloadDescriptor, PayloadFormat, Unit

# The bits of the aggregation header.
_CONTINUES, _UNFINISHED, _ONE_ELEMENT, _NEW_SEQUENCE = 0x80, 0x40, 0x10, 0x08
# Those of an OBU's header, and its types (clauses 5.3.2 and 6.2.2 of AV1).
_HAS_EXTENSION, _HAS_SIZE = 4, 2
SEQUENCE_HEADER, TEMPORAL_DELIMITER, FRAME_HEADER, METADATA, FRAME = 1, 2, 3, 5, 6
_LONGEST_NUMBER = 8
"""The bytes of a number in LEB128 (clause 4.10.5)."""


def obu_type(obu: bytes) -> int:
    return obu[0] >> 3 & 15


def obu_body(obu: bytes) -> bytes:
    """What follows the header of an OBU that has no size field."""
    return obu[1 + bool(obu[0] & _HAS_EXTENSION) :]


def split_obus(data: bytes) -> Iterator[bytes]:
    """The OBUs of a temporal unit, each without its size field."""
    at = 0
    while at < len(data):
        first, start = data[at], at + 1 + bool(data[at] & _HAS_EXTENSION)
        size, body = _read_number(data, start) if first & _HAS_SIZE else (len(data), start)
        yield bytes([first & ~_HAS_SIZE]) + data[at + 1 : start] + data[body : body + size]
        at = body + size


class AV1Format(PayloadFormat):
    """A unit is a temporal unit, whose OBUs have size fields. It ends where the first packet is missing."""

    def fragment_bytes(self) -> int:
        return 1

    def pack(
        self, units: Sequence[bytes], room: int, number: int, key: bool
    ) -> tuple[list[bytes], list[range]]:
        payloads: list[bytes] = []
        carriers = []
        for unit in units:
            start = len(payloads)
            for obu in (obu for obu in split_obus(unit) if obu_type(obu) != TEMPORAL_DELIMITER):
                for at in range(0, len(obu), room - 1):
                    marks = _CONTINUES * (at > 0) | _UNFINISHED * (at + room - 1 < len(obu))
                    marks |= _NEW_SEQUENCE * (key and not payloads)
                    payloads.append(bytes([_ONE_ELEMENT | marks]) + obu[at : at + room - 1])
            carriers.append(range(start, len(payloads)))
        return payloads, carriers

    def unpack(self, payloads: Iterable[bytes | None]) -> list[Unit | None]:
        lead: list[Unit | None] = []
        obus: list[list[bytes]] = []
        unfinished = cut = False
        for payload in payloads:
            if not payload or bool(payload[0] & _CONTINUES) != unfinished:
                if cut := bool(obus):
                    break
                lead = [None]
                continue
            for element in _elements(payload):
                obus += [] if unfinished else [[]]
                obus[-1].append(element)
                unfinished = False
            unfinished = bool(obus and payload[0] & _UNFINISHED)
        whole = (b"".join(parts) for parts in obus[: len(obus) - unfinished])
        sized = b"".join(_with_size(obu) for obu in whole if obu and obu_type(obu) != TEMPORAL_DELIMITER)
        units = [Unit(_with_size(bytes([TEMPORAL_DELIMITER << 3])) + sized, not (cut or unfinished))]
        return [*lead, *units * bool(sized), *[None] * (cut or unfinished)]

    def descriptor(self, payload: bytes) -> PayloadDescriptor:
        return PayloadDescriptor(1, not payload[0] & _CONTINUES) if payload else PayloadDescriptor()


def _elements(payload: bytes) -> Iterator[bytes]:
    """Where the header counts the elements, the last one has no length before it."""
    left, at = payload[0] >> 4 & 3, 1
    while at < len(payload):
        size, start = (len(payload), at) if left == 1 else _read_number(payload, at)
        yield payload[start : start + size]
        left, at = left - 1, start + size


def _with_size(obu: bytes) -> bytes:
    if obu[0] & _HAS_SIZE:
        return obu
    body = obu_body(obu)
    groups = [len(body) >> shift & 127 for shift in range(0, max(len(body).bit_length(), 1), 7)]
    size = bytes([*(group | 128 for group in groups[:-1]), groups[-1]])
    return bytes([obu[0] | _HAS_SIZE]) + obu[1 : len(obu) - len(body)] + size + body


def _read_number(data: bytes, at: int) -> tuple[int, int]:
    """A number in LEB128, and the place after it."""
    value = count = 0
    for count, byte in enumerate(data[at : at + _LONGEST_NUMBER], 1):
        value |= (byte & 127) << 7 * (count - 1)
        if byte < 128:
            break
    return value, at + count
