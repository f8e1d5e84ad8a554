"""The parameter sets of ITU-T H.265, as far as slice headers depend on them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from framemend.codec.ffmpeg.bits import BitReader, unescape, unsigned
from framemend.codec.ffmpeg.syntax import Layout
from framemend.errors import InputError

_LAST_SEQUENCE_SET, _LAST_PICTURE_SET, MOST_REFERENCES = 15, 63, 16
_PROFILE_BITS, _LEVEL_BITS = 88, 8
_MOST_LAYERS = 8

References = tuple[int, ...]
"""A short-term reference picture set: each picture's order count less that of the current picture."""


@dataclass(frozen=True)
class SequenceSet:
    """What a sequence parameter set says (clause 7.3.2.2).

    Attributes:
        number: Its id.
        layout: Its pictures.
        obstacle: As in :class:`~framemend.codec.ffmpeg.syntax.Slice`.
        order_bits: The width of ``slice_pic_order_cnt_lsb``.
        short_term: The reference picture sets that a slice may name.
        long_term: How many long-term pictures it lists; None where slices have no such pictures.
        temporal_vectors: Whether vectors may be predicted from those of an earlier picture.
        unordered: All its bits before the stop bit, changed to allow no reordering.
    """

    number: int
    layout: Layout
    obstacle: str | None
    order_bits: int
    short_term: tuple[References, ...]
    long_term: int | None
    temporal_vectors: bool
    unordered: str


@dataclass(frozen=True)
class PictureSet:
    """What a picture parameter set says (clause 7.3.2.3).

    Attributes:
        number: Its id.
        sequence: That of its sequence parameter set.
        dependent_slices: Whether a slice may continue the one before it.
        output_flag: Whether slice headers say if their picture is shown.
        extra_bits: Reserved bits in a slice header.
        tiles: Whether the picture is divided into tiles.
    """

    number: int
    sequence: int
    dependent_slices: bool
    output_flag: bool
    extra_bits: int
    tiles: bool


@functools.lru_cache(2 * _LAST_PICTURE_SET)
def parse_picture_set(body: bytes) -> PictureSet:
    """``body`` is the unit without its header."""
    reader = BitReader(unescape(body))
    number, sequence = reader.unsigned(_LAST_PICTURE_SET), reader.unsigned(_LAST_SEQUENCE_SET)
    dependent_slices, output_flag, extra_bits = reader.bits(1), reader.bits(1), reader.bits(3)
    reader.bits(2)  # Sign hiding, and the choice of CABAC tables.
    reader.unsigned(), reader.unsigned(), reader.signed()  # The lengths of both lists, and the quantiser.
    reader.bits(2)  # Constrained intra prediction, and transform skip.
    if reader.bits(1):
        reader.unsigned()  # The size of the blocks that have their own quantiser.
    reader.signed(), reader.signed()  # The quantisers of chroma.
    reader.bits(4)  # Their change in slices, both kinds of weighted prediction, and lossless blocks.
    tiles = bool(reader.bits(1))
    return PictureSet(number, sequence, bool(dependent_slices), bool(output_flag), extra_bits, tiles)


@functools.lru_cache(2 * _LAST_SEQUENCE_SET)
def parse_sequence_set(body: bytes) -> SequenceSet:
    """``body`` is the unit without its header."""
    reader = BitReader(unescape(body))
    reader.bits(4)  # The video parameter set.
    layers = reader.bits(3) + 1
    reader.bits(1)  # Temporal nesting.
    _skip_profiles(reader, layers)
    number, chroma = reader.unsigned(_LAST_SEQUENCE_SET), reader.unsigned(3)
    reader.bits(chroma == 3)  # Separate colour planes.
    width, height = reader.unsigned(), reader.unsigned()
    left, right, top, bottom = (2 * reader.unsigned() for _ in range(4)) if reader.bits(1) else (0, 0, 0, 0)
    extra_depth = reader.unsigned() + reader.unsigned()
    order_bits = reader.unsigned(12) + 4
    each_layer = reader.bits(1)
    before, buffers = reader.text[: reader.position], ""
    for _ in range(layers if each_layer else 1):
        buffers += unsigned(reader.unsigned(MOST_REFERENCES), 0, 0)
        reader.unsigned(), reader.unsigned()  # Reordering and latency, both of which become zero.
    unordered = before + buffers + reader.text[reader.position :].rstrip("0")[:-1]
    block = 8 << reader.unsigned(3) + reader.unsigned(3)
    if not 16 <= block <= 64:
        raise InputError(f"The stream has coding tree blocks of {block} pixels. Give an undamaged stream.")
    _skip_tools(reader)
    short_term: list[References] = []
    for _ in range(reader.unsigned(64)):
        short_term.append(read_references(reader, short_term, in_slice=False))
    long_term = reader.unsigned(32) if reader.bits(1) else None
    reader.bits((long_term or 0) * (order_bits + 1))
    obstacle = "is cropped at the left or the top" if left or top else None
    return SequenceSet(
        number,
        Layout(width - left - right, height - top - bottom, block, (-(-height // block), -(-width // block))),
        "is not 8-bit 4:2:0" if chroma != 1 or extra_depth else obstacle,
        order_bits,
        tuple(short_term),
        long_term,
        bool(reader.bits(1)),
        unordered,
    )


def read_references(reader: BitReader, earlier: Sequence[References], in_slice: bool) -> References:
    """Read ``st_ref_pic_set`` (clause 7.3.7). The result is in the order of clause 7.4.8."""
    deltas = []
    if earlier and reader.bits(1):
        like = earlier[-1 - (reader.unsigned(len(earlier) - 1) if in_slice else 0)]
        shift = (1 - 2 * reader.bits(1)) * (reader.unsigned() + 1)
        # A picture stays if the current one uses it, or else if a second flag says that a later one will.
        deltas = [delta + shift for delta in (*like, 0) if reader.bits(1) or reader.bits(1)]
    else:
        for sign, count in (-1, reader.unsigned(MOST_REFERENCES)), (1, reader.unsigned(MOST_REFERENCES)):
            delta = 0
            for _ in range(count):
                delta += sign * (reader.unsigned() + 1)
                reader.bits(1)  # Whether the current picture uses it.
                deltas.append(delta)
    return tuple(sorted(filter(None, deltas), key=lambda delta: (delta > 0, abs(delta))))


def _skip_profiles(reader: BitReader, layers: int) -> None:
    """Clause 7.3.3."""
    reader.bits(_PROFILE_BITS + _LEVEL_BITS)
    stated = [_PROFILE_BITS * reader.bits(1) + _LEVEL_BITS * reader.bits(1) for _ in range(layers - 1)]
    if stated:
        reader.bits(2 * (_MOST_LAYERS - len(stated)) + sum(stated))


def _skip_tools(reader: BitReader) -> None:
    """The fields from the sizes of transforms to those of PCM blocks."""
    for _ in range(4):
        reader.unsigned()
    if reader.bits(1) and reader.bits(1):
        for size in range(4):  # The scaling lists of clause 7.3.4.
            for _ in range(2 if size == 3 else 6):
                numbers = min(64, 16 << 2 * size) + (size > 1) if reader.bits(1) else 1
                for _ in range(numbers):
                    reader.unsigned()
    reader.bits(2)  # Asymmetric partitions, and sample adaptive offsets.
    if reader.bits(1):
        reader.bits(8), reader.unsigned(), reader.unsigned(), reader.bits(1)
