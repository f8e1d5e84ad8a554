"""The payload formats of H.264 (RFC 6184) and HEVC (RFC 7798), with no interleaving."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from framemend.rtp.payload import PayloadFormat, Unit

START_CODE = b"\0\0\1"

_FIRST_FRAGMENT, _LAST_FRAGMENT = 0x80, 0x40
_SIZE_BYTES = 2
"""The size that stands before each unit of an aggregation packet."""


@dataclass(frozen=True)
class NalFormat(PayloadFormat):
    """A payload is a NAL unit, or starts with a header of the same form.

    Attributes:
        header_bytes: The size of that header.
        type_field: The shift and the mask of the type in its first byte.
        aggregate: The type of a payload with several units.
        fragment: The type of one with a part of a unit.
    """

    header_bytes: int
    type_field: tuple[int, int]
    aggregate: int
    fragment: int

    def kind(self, unit: bytes) -> int:
        shift, mask = self.type_field
        return unit[0] >> shift & mask

    def header(self, like: bytes, kind: int) -> bytes:
        """The header of ``like`` with another type."""
        shift, mask = self.type_field
        return bytes([like[0] & ~(mask << shift) | (kind & mask) << shift]) + like[1 : self.header_bytes]

    def split(self, data: bytes) -> list[bytes]:
        """The units in a byte stream."""
        units = (unit.rstrip(b"\0") for unit in data.split(START_CODE)[1:])
        return [unit for unit in units if len(unit) >= self.header_bytes]

    def pack(
        self, units: Sequence[bytes], room: int, number: int, key: bool
    ) -> tuple[list[bytes], list[range]]:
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

    def fragment_bytes(self) -> int:
        return self.header_bytes + 1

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
        step, header = room - self.fragment_bytes(), self.header(unit, self.fragment)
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
                aggregated = self.kind(payload) == self.aggregate
                for unit, whole in self._aggregated(payload) if aggregated else [Unit(payload)]:
                    parts.append(unit)
                    close(whole)
                    units += [] if whole else [None]
        close(whole=True)
        return units

    def _aggregated(self, payload: bytes) -> Iterator[Unit]:
        """The last unit may be cut short. Zeros after it are padding."""
        end, used = self.header_bytes, len(payload.rstrip(b"\0"))
        while end < used:
            start = end + _SIZE_BYTES
            end = start + int.from_bytes(payload[end:start])
            yield Unit(payload[start:end], end <= len(payload))


H264_FORMAT = NalFormat(1, (0, 31), aggregate=24, fragment=28)
"""STAP-A and FU-A (RFC 6184, section 5.2)."""
HEVC_FORMAT = NalFormat(2, (1, 63), aggregate=48, fragment=49)
"""AP and FU (RFC 7798, sections 4.4.2 and 4.4.3)."""
