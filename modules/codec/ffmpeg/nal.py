"""What H.264 and HEVC have in common: NAL units and parameter sets."""

from abc import abstractmethod
from collections.abc import Collection, Iterable

from framemend.codec.ffmpeg.bits import BitReader, escape, unescape
from framemend.codec.ffmpeg.syntax import Layout, ParameterSets, Slice, Syntax
from framemend.errors import InputError
from framemend.rtp.nal import START_CODE, NalFormat

MAX_SET_BYTES = 4096
"""A parameter set with every scaling list and reference list still takes less."""

_JUNK_BYTES = 32
"""The bytes that continue a cut slice. They outlast any code word, and most macroblocks."""


def continued(beginning: bytes, first: int, rest: int) -> bytes:
    """A cut unit with one byte after it, then a run of another, and then a stop bit."""
    return escape(unescape(beginning) + bytes([first, *[rest] * _JUNK_BYTES, 0x80]))


class NalSyntax(Syntax):
    """A codec of NAL units, of which those with ``slice_types`` are slices."""

    payload_format: NalFormat
    slice_types: Collection[int]
    trailing_types: Collection[int]
    unit_overhead = len(START_CODE)

    def kind(self, unit: bytes) -> int:
        return self.payload_format.kind(unit)

    def reader(self, unit: bytes, limit: int = MAX_SET_BYTES) -> BitReader:
        """Reads the fields after a unit's header, as far as ``limit`` bytes."""
        return BitReader(unescape(unit[self.payload_format.header_bytes : limit]))

    @abstractmethod
    def identify(self, unit: bytes) -> tuple[int, int] | None:
        """The type and the number of a parameter set; None for any other unit."""

    def resembles_slice(self, unit: bytes) -> bool:
        return unit[0] < 0x80 and self.kind(unit) in self.slice_types  # The forbidden bit is zero.

    def trails(self, unit: bytes) -> bool:
        return self.kind(unit) in self.trailing_types

    def with_junk(self, header: Slice, unit: bytes) -> bytes:
        return unit + b"\xff" * _JUNK_BYTES

    def split(self, data: bytes) -> list[bytes]:
        return self.payload_format.split(data)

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
