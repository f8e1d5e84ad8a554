"""As much of ITU-T H.265 as it takes to place a slice, and to write a picture in place of a lost one."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from types import MappingProxyType

from framemend.codec.ffmpeg.bits import BitReader, finish, fixed, unsigned
from framemend.codec.ffmpeg.nal import NalSyntax
from framemend.codec.ffmpeg.syntax import NO_START, Gap, Layout, ParameterSets, Slice, StandIn, order_rise
from framemend.codec.hevc.sets import (
    MOST_REFERENCES,
    PictureSet,
    References,
    SequenceSet,
    parse_picture_set,
    parse_sequence_set,
    read_references,
)
from framemend.errors import InputError
from framemend.rtp.nal import HEVC_FORMAT

# The types of NAL unit (table 7-1) and of slice (table 7-7).
_TRAILING, _BROKEN_LINK, _VIDEO_SET, _SEQUENCE_SET, _PICTURE_SET = 1, 16, 32, 33, 34
_LEADING, _SKIPPED_LEADING = range(6, 10), (8, 9)
_RANDOM_ACCESS, _IDR, _CLEAN_ACCESS = range(16, 22), (19, 20), 21
_I = 2
_BASE_LAYER = b"\0\1"
"""The header of a unit of the lowest spatial and temporal layer, but for its type."""
_LAYER_BITS = 0x01F8
_SLICE_HEADER_BYTES = 128
"""The fields up to the reference pictures take less."""
_ONES = "1" * 64
"""The rest of an intra slice that has no blocks.

Ones are valid for every later field of its header, whatever the parameter sets: each flag is on, and each
number is zero. As slice data they are forbidden (clause 9.3.2.5), so the decoder stops before the first block.
"""
_TEMPORAL_VECTORS = (
    "The stream predicts vectors from those of earlier pictures, so a loss also spoils vectors that arrive, "
    "which no concealer can mend. x265 codes without that under temporal-mvp=0."
)


@dataclass(frozen=True, kw_only=True)
class HEVCSlice(Slice):
    """Adds what all slices of a picture have in common.

    Attributes:
        header: That of the NAL unit.
        sequence: Its sequence parameter set.
        picture: Its picture parameter set.
        count: ``slice_pic_order_cnt_lsb``.
        references: The short-term reference pictures.
        short_term_bits: The bits that list them.
        long_term_bits: Those that list the long-term ones.
    """

    header: bytes
    sequence: SequenceSet
    picture: PictureSet
    count: int = 0
    references: References = ()
    short_term_bits: str = ""
    long_term_bits: str = ""


class HEVCSyntax(NalSyntax):
    name, title, library = "hevc", "HEVC", "libx265"
    reads_stale_buffers = True
    plain_options = MappingProxyType({"x265-params": "bframes=0:temporal-mvp=0:log-level=error"})
    payload_format = HEVC_FORMAT
    slice_types = (*range(10), *_RANDOM_ACCESS)
    trailing_types = 36, 37, 38, 40  # The ends of a sequence and of the stream, filler, and a suffix of SEI.

    def resembles_slice(self, unit: bytes) -> bool:
        return super().resembles_slice(unit) and not int.from_bytes(unit[:2]) & _LAYER_BITS and unit[1] > 0

    def identify(self, unit: bytes) -> tuple[int, int] | None:
        kind, body = self.kind(unit), unit[HEVC_FORMAT.header_bytes :]
        if int.from_bytes(unit[:2]) & _LAYER_BITS:
            return None
        if kind == _SEQUENCE_SET:
            return kind, parse_sequence_set(body).number
        if kind == _PICTURE_SET:
            return kind, parse_picture_set(body).number
        return (kind, self.reader(unit).bits(4)) if kind == _VIDEO_SET else None

    def without_delay(self, sets: ParameterSets) -> ParameterSets:
        return tuple(
            unit[:2] + finish(parse_sequence_set(unit[2:]).unordered)
            if self.kind(unit) == _SEQUENCE_SET
            else unit
            for unit in sets
        )

    def parse(self, unit: bytes, sets: ParameterSets) -> Slice | None:
        """Clause 7.3.6.1."""
        kind = self.kind(unit)
        if kind not in self.slice_types or int.from_bytes(unit[:2]) & _LAYER_BITS:
            return None
        reader = self.reader(unit, _SLICE_HEADER_BYTES)
        first = reader.bits(1)
        reader.bits(kind in _RANDOM_ACCESS)  # Whether earlier pictures are still shown.
        if (number := reader.unsigned()) not in (known := _by_picture_set(sets)):
            raise InputError(NO_START)
        sequence, picture = known[number]
        dependent = not first and bool(reader.bits(picture.dependent_slices))
        obstacle = sequence.obstacle or ("uses tiles" if picture.tiles else None)
        described = functools.partial(
            HEVCSlice,
            layout=sequence.layout,
            start=0 if first else reader.bits((sequence.layout.end - 1).bit_length()),
            intra=True,
            key=kind in _RANDOM_ACCESS,
            dependent=dependent,
            restarts=kind in _RANDOM_ACCESS and kind != _CLEAN_ACCESS,
            # The even types below those of key frames are no reference within their temporal layer.
            reference=kind in _RANDOM_ACCESS or (kind % 2 == 1 and unit[1] == _BASE_LAYER[1]),
            predicted_from=kind in _RANDOM_ACCESS or kind % 2 == 1,
            obstacle=obstacle,
            header=unit[: HEVC_FORMAT.header_bytes],
            sequence=sequence,
            picture=picture,
        )
        if dependent:
            return described()
        reader.bits(picture.extra_bits)
        intra = reader.unsigned(_I) == _I
        reader.bits(picture.output_flag)
        if kind in _IDR:
            zero = 0, 1 << sequence.order_bits
            return described(identity=(kind,), counter=zero, order=zero)
        order, start = reader.bits(sequence.order_bits), reader.position
        references, middle = _read_short_term(reader, sequence), reader.position
        _skip_long_term(reader, sequence)
        end = reader.position
        return described(
            intra=intra,
            identity=(kind, order),
            counter=(order, 1 << sequence.order_bits),
            order=(order, 1 << sequence.order_bits),
            b_frame=kind in _LEADING or (kind not in _RANDOM_ACCESS and max(references, default=0) > 0),
            caveat=_TEMPORAL_VECTORS if reader.bits(sequence.temporal_vectors) and not intra else None,
            count=order,
            references=references,
            short_term_bits=reader.text[start:middle],
            long_term_bits=reader.text[middle:end],
        )

    def missed_references(self, previous: Slice, following: Slice) -> tuple[int, bool]:
        """A picture lists all that later ones may predict from, so it can add only the picture before it."""
        assert isinstance(previous, HEVCSlice) and isinstance(following, HEVCSlice)
        if following.key or (rise := order_rise(previous, following)) is None:
            return 0, False
        missing = [delta for delta in following.references if delta + rise not in (0, *previous.references)]
        return len(missing), len(missing) == len(following.references) and -following.count in missing

    def decodable(self, first: Slice, slices: tuple[bytes, ...]) -> tuple[bytes, ...]:
        """FFmpeg drops a picture whose first slice is missing, and a leading picture that follows a stand-in."""
        assert isinstance(first, HEVCSlice)
        if first.start:
            slices = _empty_slice(first, first.header, first.count, first.short_term_bits), *slices
        if (kind := self.kind(first.header)) in _SKIPPED_LEADING:
            trailing = HEVC_FORMAT.header(first.header, kind % 2)
            slices = tuple(trailing + unit[len(trailing) :] for unit in slices)
        return slices

    def stand_ins(
        self, previous: Slice | None, following: Slice, layout: Layout, missed: int
    ) -> Iterator[StandIn]:
        """Each slice lists the pictures that the decoder must hold, by their distance in order counts."""
        assert isinstance(following, HEVCSlice)
        modulus, rise = 1 << following.sequence.order_bits, 0
        if isinstance(previous, HEVCSlice) and previous.sequence == following.sequence:
            rise = (following.count - previous.count) % modulus
        # Any other rise means that the count started again, at a key frame that was missed.
        continues = missed < rise < modulus // 2
        for units, distance in _missing_references(following, previous, rise if continues else None):
            yield StandIn(units, max(1, round(distance * (missed + 1) / rise) if continues else distance))

    def reordered_stand_ins(self, following: Slice, gap: Gap) -> Iterator[StandIn]:
        assert isinstance(following, HEVCSlice)
        previous, rise = gap.previous, None
        if isinstance(previous, HEVCSlice) and previous.sequence == following.sequence:
            rise = order_rise(previous, following)
        # Any other rise means that the count started again, at a key frame that was missed.
        continues = rise == gap.step * gap.age or not gap.missed
        for units, distance in _missing_references(following, previous, rise if continues else None):
            yield StandIn(units, round(distance / gap.step))


HEVC = HEVCSyntax()


def _missing_references(following: HEVCSlice, previous: Slice | None, rise: int | None) -> Iterator[StandIn]:
    """A picture for each reference of ``following`` that the decoder lacks, with its age in order counts.

    ``rise`` is that of the order count since ``previous``. With None, the decoder first forgets all that it holds.
    """
    held = []
    if isinstance(previous, HEVCSlice) and rise is not None:
        held = [delta for delta in following.references if delta + rise in (0, *previous.references)]
    missing = sorted(set(following.references) - set(held))
    if missing and rise is None:
        # An IDR picture empties the decoder, and a broken link after it can set any order count.
        yield StandIn(
            (_empty_slice(following, HEVC_FORMAT.header(_BASE_LAYER, _IDR[0]), 0, ""),), -missing[0]
        )
    for delta in missing:
        order, opens = (
            (following.count + delta) % (1 << following.sequence.order_bits),
            rise is None and not held,
        )
        sides = [sorted(sign * (own - delta) for own in held if sign * (own - delta) > 0) for sign in (-1, 1)]
        bits = "0" + "0" * bool(following.sequence.short_term) + unsigned(*map(len, sides))
        for side in sides:
            bits += "".join(unsigned(far - near - 1) + "1" for near, far in itertools.pairwise([0, *side]))
        if order or not opens:
            header = HEVC_FORMAT.header(_BASE_LAYER, _BROKEN_LINK if opens else _TRAILING)
            yield StandIn((_empty_slice(following, header, order, bits),), -delta)
        held.append(delta)


def _empty_slice(like: HEVCSlice, header: bytes, order: int, short_term_bits: str) -> bytes:
    """The first slice of a picture, which makes the decoder set the picture up and decode nothing."""
    kind, picture = HEVC.kind(header), like.picture
    bits = "1" + "0" * (kind in _RANDOM_ACCESS) + unsigned(picture.number) + "0" * picture.extra_bits
    bits += unsigned(_I) + "1" * picture.output_flag
    if kind not in _IDR:
        bits += fixed(order, like.sequence.order_bits) + short_term_bits + like.long_term_bits
    return header + finish(bits + _ONES)


def _read_short_term(reader: BitReader, sequence: SequenceSet) -> References:
    listed = sequence.short_term
    if not reader.bits(1):
        return read_references(reader, listed, in_slice=True)
    if (index := reader.bits((len(listed) - 1).bit_length())) >= len(listed):
        raise InputError("A slice names reference pictures that are not listed. Give an undamaged stream.")
    return listed[index]


def _skip_long_term(reader: BitReader, sequence: SequenceSet) -> None:
    if sequence.long_term is None:
        return
    listed = reader.unsigned(sequence.long_term) if sequence.long_term else 0
    for index in range(listed + reader.unsigned(MOST_REFERENCES)):
        reader.bits((sequence.long_term - 1).bit_length() if index < listed else sequence.order_bits + 1)
        if reader.bits(1):
            reader.unsigned()


@functools.lru_cache(16)
def _by_picture_set(sets: ParameterSets) -> dict[int, tuple[SequenceSet, PictureSet]]:
    parsed = (parse_sequence_set(unit[2:]) for unit in sets if HEVC.kind(unit) == _SEQUENCE_SET)
    sequences = {sequence.number: sequence for sequence in parsed}
    pictures = (parse_picture_set(unit[2:]) for unit in sets if HEVC.kind(unit) == _PICTURE_SET)
    return {p.number: (sequences[p.sequence], p) for p in pictures if p.sequence in sequences}
