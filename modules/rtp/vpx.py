"""The payload formats of VP8 (RFC 7741) and VP9 (RFC 9628). Section 4.2 of each has its descriptor."""

import io
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence

from framemend.rtp.payload import PayloadDescriptor, PayloadFormat, Unit

_LONG_PICTURE_ID = 0x8000
"""Marks a picture id of 15 bits, and is also their modulus."""
_PICTURE_ID_BYTES = 2


class VpxFormat(PayloadFormat):
    """Each payload is a descriptor and a part of a frame."""

    def fragment_bytes(self) -> int:
        return len(self._write(True, True, False)) + _PICTURE_ID_BYTES

    @abstractmethod
    def _write(self, first: bool, last: bool, key: bool) -> bytes:
        """A descriptor, up to the picture id that ends it."""

    @abstractmethod
    def _read(self, byte: Callable[[], int]) -> PayloadDescriptor:
        """All of a descriptor but its size. Each call of ``byte`` gives the payload's next one."""

    def pack(
        self, units: Sequence[bytes], room: int, number: int, key: bool
    ) -> tuple[list[bytes], list[range]]:
        picture_id = (_LONG_PICTURE_ID | number % _LONG_PICTURE_ID).to_bytes(_PICTURE_ID_BYTES)
        step = room - self.fragment_bytes()
        payloads: list[bytes] = []
        carriers = []
        for unit in units:
            starts = range(0, len(unit), step)
            carriers.append(range(len(payloads), len(payloads) + len(starts)))
            payloads += (
                self._write(not at, at == starts[-1], key) + picture_id + unit[at : at + step]
                for at in starts
            )
        return payloads, carriers

    def unpack(self, payloads: Iterable[bytes | None]) -> list[Unit | None]:
        units: list[Unit | None] = []
        parts: list[bytes] = []
        for payload in payloads:
            size, starts, *_ = self.descriptor(payload or b"")
            if parts and (starts or not size):
                units.append(Unit(b"".join(parts), whole=starts))
                parts = []
            if payload and (parts or starts):
                parts.append(payload[size:])
            else:
                units.append(None)
        return [*units, Unit(b"".join(parts))] if parts else units

    def descriptor(self, payload: bytes) -> PayloadDescriptor:
        reader = io.BytesIO(payload)
        try:
            return self._read(lambda: reader.read(1)[0])._replace(size=reader.tell())
        except IndexError:
            return PayloadDescriptor()


class VP8Format(VpxFormat):
    def _write(self, first: bool, last: bool, key: bool) -> bytes:
        return bytes([0x80 | first << 4, 0x80])  # Extended, the start of partition 0, and a picture id.

    def _read(self, byte: Callable[[], int]) -> PayloadDescriptor:
        extended, _, _, start, _, *partition = _flags(byte())
        has_id, has_base, has_layer, has_key, *_ = _flags(byte() if extended else 0)
        picture_id = _read_picture_id(byte) if has_id else None
        base_count = byte() if has_base else None
        layer = byte() >> 6 if has_layer or has_key else 0
        return PayloadDescriptor(0, start and not any(partition), picture_id, layer * has_layer, base_count)


class VP9Format(VpxFormat):
    def _write(self, first: bool, last: bool, key: bool) -> bytes:
        return bytes([0x80 | (not key) << 6 | first << 3 | last << 2])  # The bits I, P, B and E.

    def _read(self, byte: Callable[[], int]) -> PayloadDescriptor:
        has_id, predicted, has_layers, flexible, start, _, has_structure, _ = _flags(byte())
        picture_id = _read_picture_id(byte) if has_id else None
        layers = byte() if has_layers else 0
        base_count = byte() if has_layers and not flexible else None
        distances, more = [], int(flexible and predicted)
        while more:
            distance, more = divmod(byte(), 2)
            distances.append(distance)
        if has_structure:  # The sizes of the spatial layers, and the references of a group of pictures.
            _, _, _, has_sizes, has_group, *_ = _flags(structure := byte())
            for _ in range(4 * ((structure >> 5) + 1) * has_sizes):
                byte()
            for _ in range(byte() if has_group else 0):
                for _ in range(byte() >> 2 & 3):
                    byte()
        return PayloadDescriptor(
            0, start, picture_id, layers >> 5, base_count, layers >> 1 & 7, min(distances, default=1)
        )


def _flags(byte: int) -> list[bool]:
    """The highest bit comes first."""
    return [bit == "1" for bit in f"{byte:08b}"]


def _read_picture_id(byte: Callable[[], int]) -> tuple[int, int]:
    long, value = divmod(byte(), 128)
    return (value << 8 | byte(), _LONG_PICTURE_ID) if long else (value, 128)
