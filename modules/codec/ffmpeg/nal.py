"""What H.264 and HEVC have in common: NAL units, in a byte stream and in RTP (RFC 6184 and RFC 7798)."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence

from framemend.codec.ffmpeg.bits import BitReader, escape, unescape
from framemend.codec.ffmpeg.syntax import Layout, ParameterSets, Slice, Syntax, Unit
from framemend.errors import InputError

START_CODE = b"\0\0\1"
MAX_SET_BYTES = 4096
"""A parameter set with every scaling list and reference list still takes less."""

_FIRST_FRAGMENT, _LAST_FRAGMENT = 0x80, 0x40
_SIZE_BYTES = 2
"""The size that stands before each unit of an aggregation packet."""
_JUNK_BYTES = 32
"""The bytes that continue a cut slice. They outlast any code word, and most macroblocks."""


def continued(beginning: bytes, first: int, rest: int) -> bytes:
    """A cut unit with one byte after it, then a run of another, and then a stop bit."""
    return escape(unescape(beginning) + bytes([first, *[rest] * _JUNK_BYTES, 0x80]))


class NalSyntax(Syntax):
    """A codec of NAL units.

    Attributes:
        header_bytes: The size of a unit's header.
        type_field: The shift and the mask of the type in the header's first byte.
        aggregate: The type of an RTP payload with several units.
        fragment: The type of one with a part of a unit.
        slice_types: The types of slices.
    """

    header_bytes: int
    type_field: tuple[int, int]
    aggregate: int
    fragment: int
    slice_types: Collection[int]
    unit_overhead = len(START_CODE)

    def kind(self, unit: bytes) -> int:
        shift, mask = self.type_field
        return unit[0] >> shift & mask

    def header(self, like: bytes, kind: int) -> bytes:
        """The header of ``like`` with another type."""
        shift, mask = self.type_field
        return bytes([like[0] & ~(mask << shift) | (kind & mask) << shift]) + like[1 : self.header_bytes]

    def reader(self, unit: bytes, limit: int = MAX_SET_BYTES) -> BitReader:
        """Reads the fields after a unit's header, as far as ``limit`` bytes."""
        return BitReader(unescape(unit[self.header_bytes : limit]))

    @abstractmethod
    def identify(self, unit: bytes) -> tuple[int, int] | None:
        """The type and the number of a parameter set; None for any other unit."""

    def opens(self, unit: bytes) -> bool:
        # The forbidden bit is zero, and the first bit of a slice header is one at address zero.
        start = unit[self.header_bytes : self.header_bytes + 1]
        return unit[0] < 0x80 and self.kind(unit) in self.slice_types and start >= b"\x80"

    def split(self, data: bytes) -> list[bytes]:
        units = (unit.rstrip(b"\0") for unit in data.split(START_CODE)[1:])
        return [unit for unit in units if len(unit) >= self.header_bytes]

    def join(self, units: Iterable[bytes]) -> list[bytes]:
        return [b"".join(START_CODE + unit for unit in units)]

    def remember(self, sets: ParameterSets, unit: bytes) -> ParameterSets:
        if unit in sets or (name := self.identify(unit)) is None:
            return sets
        if len(unit) > MAX_SET_BYTES:
            raise InputError(f"A parameter set has {len(unit)} bytes. Give an undamaged stream.")
        # A unit's first bytes hold its type, and the types count up in the order in which sets refer back.
        return tuple(sorted([*(old for old in sets if self.identify(old) != name), unit], key=self.kind))

    def continuations(self, header: Slice, beginning: bytes, layout: Layout) -> tuple[bytes, ...]:
        # An arithmetic code orders its messages as numbers. What is decoded alike with the least and
        # the greatest continuation is therefore decoded alike with the true one.
        return continued(beginning, 0, 0), continued(beginning, 0xFF, 0xFF)

    def pack(self, units: Sequence[bytes], room: int, number: int) -> tuple[list[bytes], list[range]]:
        payloads: list[bytes] = []
        carriers: list[range] = []
        for group in self._groups(units, room):
            start = len(payloads)
            if len(group) > 1:
                sized = (len(unit).to_bytes(_SIZE_BYTES) + unit for unit in group)
                payloads.append(self._aggregate_header(group) + b"".join(sized))
            else:
                payloads += group if len(group[0]) <= room else self._fragments(group[0], room)
            carriers += [range(start, len(payloads))] * len(group)
        return payloads, carriers

    def _groups(self, units: Sequence[bytes], room: int) -> Iterator[list[bytes]]:
        """Runs of units that fit one packet together, and larger units alone."""
        group: list[bytes] = []
        size = self.header_bytes
        for unit in units:
            if group and size + _SIZE_BYTES + len(unit) > room:
                yield group
                group, size = [], self.header_bytes
            group.append(unit)
            size += _SIZE_BYTES + len(unit)
        yield group

    def _aggregate_header(self, units: Sequence[bytes]) -> bytes:
        """It takes H.264's highest importance, which the first byte holds, or HEVC's lowest layer."""
        like = max(units) if self.header_bytes == 1 else min(units, key=lambda unit: unit[1])
        return self.header(like, self.aggregate)

    def _fragments(self, unit: bytes, room: int) -> list[bytes]:
        step, header = room - self.header_bytes - 1, self.header(unit, self.fragment)
        starts = range(self.header_bytes, len(unit), step)
        marks = {starts[0]: _FIRST_FRAGMENT, starts[-1]: _LAST_FRAGMENT}
        return [header + bytes([marks.get(at, 0) | self.kind(unit)]) + unit[at : at + step] for at in starts]

    def unpack(self, payloads: Iterable[bytes | None]) -> list[Unit | None]:
        units: list[Unit | None] = []
        parts: list[bytes] = []

        def close(whole: bool) -> None:
            # Some cameras send several units, with start codes between them, as if they were one.
            found = self.split(b"".join([START_CODE, *parts]))
            units.extend(Unit(unit, whole or place < len(found)) for place, unit in enumerate(found, 1))
            parts.clear()

        for payload in payloads:
            if payload is None:
                close(whole=False)
                units.append(None)
            elif len(payload) <= self.header_bytes:
                continue
            elif self.kind(payload) == self.fragment:
                marks, body = payload[self.header_bytes], payload[self.header_bytes + 1 :]
                if marks & _FIRST_FRAGMENT:
                    close(whole=True)
                    parts += [self.header(payload, marks), body]
                elif parts:
                    parts.append(body)
                else:
                    units.append(None)
                if marks & _LAST_FRAGMENT:
                    close(whole=True)
            else:
                close(whole=True)
                for unit in self._aggregated(payload) if self.kind(payload) == self.aggregate else [payload]:
                    parts.append(unit)
                    close(whole=True)
        close(whole=True)
        return units

    def _aggregated(self, payload: bytes) -> Iterator[bytes]:
        end = self.header_bytes
        while (start := end + _SIZE_BYTES) < len(payload):
            end = start + int.from_bytes(payload[end:start])
            if end <= len(payload):
                yield payload[start:end]
