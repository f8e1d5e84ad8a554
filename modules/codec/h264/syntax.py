"""As much of ITU-T H.264 as it takes to place a slice, and to write a picture in place of a lost one."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import MappingProxyType

from framemend.codec.ffmpeg.bits import BitReader, finish, fixed, unsigned
from framemend.codec.ffmpeg.nal import NalSyntax, continued
from framemend.codec.ffmpeg.syntax import NO_START, Gap, Layout, ParameterSets, Slice, StandIn
from framemend.errors import InputError
from framemend.rtp.nal import H264_FORMAT, START_CODE
from framemend.types import MACROBLOCK

# The types of NAL unit (table 7-1) and of slice (table 7-6).
_SLICE, _IDR_SLICE, _SEQUENCE_SET, _PICTURE_SET, _END_OF_SEQUENCE = 1, 5, 7, 8, 10
_PARTITIONS, _END_OF_STREAM, _FILLER = (2, 3, 4), 11, 12
_P, _B, _I = 0, 1, 2
_IMPORTANCE = 0x60
"""The bits of a unit's header that are zero in a picture that is no reference."""
_PROFILES_WITH_FORMAT = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
_SLICE_HEADER_BYTES = 32
"""The fields up to the picture order count take less."""
_LAST_SEQUENCE_SET, _LAST_PICTURE_SET, _MOST_REFERENCES = 31, 255, 16
_GREY_MACROBLOCK = unsigned(3, 0, 0) + "1"
"""Intra 16x16 with DC prediction in all planes, the same quantiser, and no coefficient (clause 7.3.5)."""
_CODED_MACROBLOCK = unsigned(23, 0, 0) + "1" + "0101" * 16 + "01" * 2 + "0101" * 8
"""The same with no DC coefficient, and one other in each block of luma and of chroma (tables 9-5 and 9-7)."""


@dataclass(frozen=True)
class SequenceSet:
    """What a sequence parameter set says (clause 7.3.2.1).

    Attributes:
        number: Its id.
        layout: Its pictures.
        obstacle: As in :class:`Slice`.
        frame_bits: The width of ``frame_num`` in a slice header.
        order_bits: The width of ``pic_order_cnt_lsb`` there, or zero.
        order_delta: Whether the header has ``delta_pic_order_cnt`` in its place.
        references: The most reference frames.
        skips: Whether ``frame_num`` may leave numbers out on purpose.
        interlaced: Whether slice headers tell fields from frames.
    """

    number: int
    layout: Layout
    obstacle: str | None
    frame_bits: int
    order_bits: int
    order_delta: bool
    references: int
    skips: bool
    interlaced: bool


@dataclass(frozen=True)
class PictureSet:
    """What a picture parameter set says (clause 7.3.2.2).

    Attributes:
        number: Its id.
        sequence: That of its sequence parameter set.
        grouped: Whether it has several slice groups. The later fields are then not read.
        cabac: Whether slices are coded arithmetically, and not with CAVLC.
        field_order: Whether slice headers have an order count for the bottom field.
        filter_switch: Whether they can switch the deblocking filter.
        redundant: Whether they have ``redundant_pic_cnt``.
    """

    number: int
    sequence: int
    grouped: bool = False
    cabac: bool = False
    field_order: bool = False
    filter_switch: bool = True
    redundant: bool = False


@dataclass(frozen=True, kw_only=True)
class H264Slice(Slice):
    """Adds the parameter sets, ``frame_num`` and ``pic_order_cnt_lsb``, which is zero where there is none."""

    sequence: SequenceSet
    picture: PictureSet
    frame: int
    count: int


class H264Syntax(NalSyntax):
    name, title, library = "h264", "H.264", "libx264"
    plain_options = MappingProxyType({"bf": "0"})
    exports_vectors = conceals = True
    payload_format = H264_FORMAT
    slice_types = _SLICE, _IDR_SLICE
    trailing_types = _END_OF_SEQUENCE, _END_OF_STREAM, _FILLER
    order_step = 2  # Each field counts.
    # At the end of a sequence FFmpeg gives out what it holds, but keeps its references. A parameter set that is
    # rewritten to allow no reordering would make it drop B frames.
    release = START_CODE + bytes([_END_OF_SEQUENCE])

    def identify(self, unit: bytes) -> tuple[int, int] | None:
        if self.kind(unit) == _SEQUENCE_SET:
            return _SEQUENCE_SET, parse_sequence_set(unit).number
        return (_PICTURE_SET, _parse_picture_set(unit).number) if self.kind(unit) == _PICTURE_SET else None

    def parse(self, unit: bytes, sets: ParameterSets) -> Slice | None:
        kind = self.kind(unit)
        if kind in _PARTITIONS:
            raise self.refusal("uses data partitioning")
        if kind not in self.slice_types:
            return None
        reader = self.reader(unit, _SLICE_HEADER_BYTES)
        start, slice_type, picture_set = reader.unsigned(), reader.unsigned(9) % 5, reader.unsigned()
        if picture_set not in (known := _by_picture_set(sets)):
            raise InputError(NO_START)
        sequence, picture = known[picture_set]
        obstacle = "uses slice groups" if picture.grouped else sequence.obstacle
        frame = reader.bits(sequence.frame_bits)
        field = reader.bits(sequence.interlaced) and 1 + reader.bits(1)
        idr_number, order = reader.unsigned() if kind == _IDR_SLICE else 0, reader.bits(sequence.order_bits)
        if field:
            obstacle = obstacle or "has field pictures"
        if slice_type == _B and not sequence.order_bits and sequence.order_delta:
            obstacle = obstacle or "has B frames whose order is counted in cycles"
        reference = bool(unit[0] & _IMPORTANCE)
        return H264Slice(
            layout=sequence.layout,
            start=start,
            intra=slice_type == _I,
            key=kind == _IDR_SLICE,
            field=field,
            counter=(frame, 1 << sequence.frame_bits),
            depth=sequence.references,
            order=(order, 1 << sequence.order_bits) if sequence.order_bits else None,
            restarts=kind == _IDR_SLICE,
            b_frame=slice_type == _B,
            obstacle=obstacle,
            sequence=sequence,
            picture=picture,
            frame=frame,
            count=order,
            reference=reference,
            predicted_from=reference,
            identity=(kind, reference, frame, idr_number, order, field),  # Clause 7.4.1.2.4.
        )

    def continuations(self, header: Slice, beginning: bytes, layout: Layout) -> tuple[bytes, ...]:
        """In CAVLC, a run of skipped macroblocks whose code is cut is shortest if a one and then zeros follow."""
        assert isinstance(header, H264Slice)
        shortest = () if header.picture.cabac else (continued(beginning, 0x80, 0),)
        return *shortest, *super().continuations(header, beginning, layout)

    def with_junk(self, header: Slice, unit: bytes) -> bytes:
        """A slice in CAVLC ends only with its data. If it is cut, its last macroblocks are simply missing."""
        assert isinstance(header, H264Slice)
        return super().with_junk(header, unit) if header.picture.cabac else unit

    def missed_references(self, previous: Slice, following: Slice) -> tuple[int, bool]:
        """Of a count that went on and one that started again, that with fewer losses is taken."""
        assert isinstance(previous, H264Slice) and isinstance(following, H264Slice)
        if following.key or following.sequence.skips:
            return 0, False
        lost = (following.frame - previous.frame - previous.reference) % (1 << following.sequence.frame_bits)
        return (following.frame, True) if 0 < following.frame < lost else (lost, False)

    def after_cut(self, header: Slice, address: int) -> tuple[bytes, ...]:
        """Where CAVLC fails halfway through a macroblock, FFmpeg adds its coefficients to the next coded blocks.

        One lost macroblock in which every block is coded takes them all.
        """
        assert isinstance(header, H264Slice)
        if header.picture.cabac or address >= header.sequence.layout.end:
            return ()
        data = _block(header.sequence.layout, _CODED_MACROBLOCK)
        return (_write_slice(dataclasses.replace(header, start=address, intra=True), data),)

    def stand_ins(
        self, previous: Slice | None, following: Slice, layout: Layout, missed: int
    ) -> Iterator[StandIn]:
        """``frame_num`` counts reference pictures, so it tells how many of those were among the missed."""
        assert isinstance(following, H264Slice)
        sequence, frame = following.sequence, following.frame
        modulus = 1 << sequence.frame_bits
        if isinstance(previous, H264Slice) and previous.sequence == sequence:
            gap = (frame - previous.frame - previous.reference) % modulus
            # Without an order count of their own, no two pictures in a row can both be no reference (clause 7.4.2.1).
            fewest = 0 if sequence.order_bits or sequence.order_delta or missed >= modulus else missed // 2
            if fewest <= gap <= missed:
                gap += (missed - gap) // modulus * modulus
                rise = (following.count - previous.count) % (1 << sequence.order_bits)
                for age in range(gap, 0, -1):
                    order = following.count - rise * age // (gap + 1)
                    yield StandIn(_stand_in(following, frame - age, order, key=False), age)
                return
        # The count started again, at an IDR picture that was missed.
        since = frame or modulus
        yield StandIn(_stand_in(following, 0, following.count, key=True), since)
        for age in range(min(since - 1, sequence.references), 0, -1):
            yield StandIn(_stand_in(following, frame - age, following.count, key=False), age)

    def reordered_stand_ins(self, following: Slice, gap: Gap) -> Iterator[StandIn]:
        """They are intra pictures. Over skipped blocks, the direct blocks of later B frames would all stand still."""
        assert isinstance(following, H264Slice)
        sequence, frame, previous, missed = following.sequence, following.frame, gap.previous, gap.missed

        def stand_in(number: int, age: int, key: bool = False) -> StandIn:
            return StandIn(_stand_in(following, number, following.count - gap.step * age, key, True), age)

        count, after_key = len(missed), 0 < frame <= len(missed)
        if isinstance(previous, H264Slice) and previous.sequence == sequence:
            lost = (frame - previous.frame - previous.reference) % (1 << sequence.frame_bits)
            surprise = (following.count - previous.count - gap.step * gap.age) % (1 << sequence.order_bits)
            if lost <= count and not (surprise and after_key):
                for place, age in enumerate(_likely_references(missed, lost)):
                    yield stand_in(frame - lost + place, age)
                return
        if not missed:
            yield from self.stand_ins(None, following, sequence.layout, 0)
            return
        # The count started again, at an IDR picture that was missed.
        key_age = following.count // gap.step
        known = after_key and key_age in missed
        key_age, *later = missed[missed.index(key_age) if known else 0 :]
        yield stand_in(0, key_age, key=True)
        references = _likely_references(later, frame - 1 if known else sequence.references)
        for place, age in enumerate(references):
            yield stand_in(frame - len(references) + place, age)


H264 = H264Syntax()


def _likely_references(ages: Sequence[int], count: int) -> list[int]:
    """The ``count`` among some lost pictures that others most likely predict from, in the order of sending.

    Those are the ones that are shown after all before them, and then the B frames that are sent right behind these.
    """
    leads = [age == min(ages[: place + 1]) for place, age in enumerate(ages)]
    ranked = sorted(range(len(ages)), key=lambda n: (leads[n], n > 0 and leads[n - 1], n), reverse=True)
    return [ages[place] for place in sorted(ranked[:count])]


def _stand_in(like: H264Slice, frame: int, order: int, key: bool, intra: bool = False) -> tuple[bytes, bytes]:
    """A picture parameter set for CAVLC, and a slice. Its macroblocks are grey if it is intra, and else skipped."""
    picture, layout = PictureSet(_LAST_PICTURE_SET, like.sequence.number), like.sequence.layout
    # One slice group, one reference, no weights, the usual quantisers, and a switch for the deblocking filter.
    bits = (
        unsigned(picture.number, picture.sequence)
        + "00"
        + unsigned(0, 0, 0)
        + "000"
        + unsigned(0, 0, 0)
        + "100"
    )
    header = dataclasses.replace(
        like, start=0, intra=key or intra, key=key, picture=picture, frame=frame, count=order, reference=True
    )
    data = (
        _block(layout, _GREY_MACROBLOCK) * layout.end
        if header.intra
        else unsigned(layout.end << layout.paired)
    )
    return bytes([_IMPORTANCE | _PICTURE_SET]) + finish(bits), _write_slice(header, data)


def _block(layout: Layout, macroblock: str) -> str:
    """In an intra slice, a pair of macroblocks starts with a flag that says whether they are fields (clause 7.3.4)."""
    return "0" + 2 * macroblock if layout.paired else macroblock


def _write_slice(header: H264Slice, data: str) -> bytes:
    """A CAVLC slice whose other fields are all at their defaults (clause 7.3.3)."""
    sequence, picture = header.sequence, header.picture
    bits = unsigned(header.start, _I if header.intra else _P, picture.number) + fixed(
        header.frame, sequence.frame_bits
    )
    bits += "0" * sequence.interlaced + unsigned(0) * header.key + fixed(header.count, sequence.order_bits)
    deltas = sequence.order_delta + (
        picture.field_order and bool(sequence.order_bits or sequence.order_delta)
    )
    bits += unsigned(0) * (deltas + picture.redundant)
    bits += "00" * (not header.intra)  # The usual list of references.
    bits += "0" * header.reference * (1 + header.key)  # The usual way to drop them.
    bits += unsigned(0) + unsigned(1) * picture.filter_switch  # The usual quantiser, and no deblocking.
    return bytes([_IMPORTANCE * header.reference | (_IDR_SLICE if header.key else _SLICE)]) + finish(
        bits + data
    )


@functools.lru_cache(16)
def _by_picture_set(sets: ParameterSets) -> dict[int, tuple[SequenceSet, PictureSet]]:
    parsed = (parse_sequence_set(unit) for unit in sets if H264.kind(unit) == _SEQUENCE_SET)
    sequences = {sequence.number: sequence for sequence in parsed}
    pictures = (_parse_picture_set(unit) for unit in sets if H264.kind(unit) == _PICTURE_SET)
    return {p.number: (sequences[p.sequence], p) for p in pictures if p.sequence in sequences}


@functools.lru_cache(2 * _LAST_PICTURE_SET)
def _parse_picture_set(unit: bytes) -> PictureSet:
    reader = H264.reader(unit)
    number, sequence = reader.unsigned(_LAST_PICTURE_SET), reader.unsigned(_LAST_SEQUENCE_SET)
    cabac, field_order = bool(reader.bits(1)), bool(reader.bits(1))
    if reader.unsigned():
        return PictureSet(number, sequence, grouped=True)
    (
        reader.unsigned(),
        reader.unsigned(),
        reader.bits(3),
    )  # The lengths of both lists, and weighted prediction.
    reader.signed(), reader.signed(), reader.signed()  # Quantisers.
    filter_switch, _, redundant = (bool(reader.bits(1)) for _ in range(3))
    return PictureSet(number, sequence, False, cabac, field_order, filter_switch, redundant)


@functools.lru_cache(2 * _LAST_SEQUENCE_SET)
def parse_sequence_set(unit: bytes) -> SequenceSet:
    reader = H264.reader(unit)
    profile = reader.bits(8)
    reader.bits(16)  # Constraints and level.
    number = reader.unsigned(_LAST_SEQUENCE_SET)
    plain = _read_format(reader) if profile in _PROFILES_WITH_FORMAT else True
    frame_bits = reader.unsigned(12) + 4
    order_bits, order_delta = _read_picture_order(reader)
    references = reader.unsigned(_MOST_REFERENCES)
    skips = bool(reader.bits(1))
    columns, rows = reader.unsigned() + 1, reader.unsigned() + 1
    interlaced = not reader.bits(1)
    paired = bool(reader.bits(interlaced))
    reader.bits(1)  # Direct inference.
    left, right, top, bottom = (2 * reader.unsigned() for _ in range(4)) if reader.bits(1) else (0, 0, 0, 0)
    rows, top, bottom = (value * (1 + interlaced) for value in (rows, top, bottom))
    width, height = MACROBLOCK * columns - left - right, MACROBLOCK * rows - top - bottom
    layout = Layout(width, height, MACROBLOCK, (rows >> paired, columns), paired)
    causes = {
        "is not 8-bit 4:2:0": not plain,
        "is cropped at the left or the top": left or top,
    }
    obstacle = next((cause for cause, holds in causes.items() if holds), None)
    return SequenceSet(
        number, layout, obstacle, frame_bits, order_bits, order_delta, references, skips, interlaced
    )


def _read_format(reader: BitReader) -> bool:
    """Whether the pictures are 8-bit 4:2:0."""
    chroma = reader.unsigned()
    reader.bits(chroma == 3)  # Separate colour planes.
    extra_depth = reader.unsigned() + reader.unsigned()
    reader.bits(1)  # Transform bypass.
    if reader.bits(1):
        for index in range(12 if chroma == 3 else 8):
            if reader.bits(1):
                _skip_scaling_list(reader, 16 if index < 6 else 64)
    return chroma == 1 and not extra_depth


def _skip_scaling_list(reader: BitReader, length: int) -> None:
    scale = 8
    for _ in range(length):
        scale = (scale + reader.signed()) % 256
        if not scale:
            return


def _read_picture_order(reader: BitReader) -> tuple[int, bool]:
    kind = reader.unsigned(2)
    if kind != 1:
        return 0 if kind else reader.unsigned(12) + 4, False
    always_zero = reader.bits(1)
    reader.signed(), reader.signed()
    for _ in range(reader.unsigned(255)):
        reader.signed()
    return 0, not always_zero
