"""As much of the H.264 syntax as it takes to tell which macroblocks a NAL unit carries."""

from dataclasses import dataclass

from framemend.errors import InputError

START_CODE = b"\0\0\1"
SLICE, IDR_SLICE, SEQUENCE_SET, PICTURE_SET = 1, 5, 7, 8
PARTITIONS = (2, 3, 4)
B_SLICE, I_SLICE = 1, 2
_PROFILES_WITH_FORMAT = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
_SLICE_HEADER_BYTES = 24


def split_units(stream: bytes) -> list[bytes]:
    r"""The NAL units of an Annex B byte stream, without start codes.

    Example:
        >>> split_units(b"\0\0\0\1gB\0\0\1h")
        [b'gB', b'h']
    """
    units = (unit.rstrip(b"\0") for unit in stream.split(START_CODE)[1:])
    return [unit for unit in units if unit]


def unit_type(unit: bytes) -> int:
    return unit[0] & 31


class _Reader:
    """Reads the fields of a NAL unit, after its first byte."""

    def __init__(self, unit: bytes) -> None:
        payload = unit[1:].replace(b"\0\0\3", b"\0\0")
        self._value, self._left = int.from_bytes(payload, "big"), 8 * len(payload)

    def bits(self, count: int) -> int:
        if count > self._left:
            raise InputError("An H.264 header is cut short. Give an undamaged stream.")
        self._left -= count
        field, self._value = divmod(self._value, 1 << self._left)
        return field

    def unsigned(self) -> int:
        code = self.bits(2 * (self._left - self._value.bit_length()) + 1)
        if code >> 32:
            raise InputError("An H.264 header holds a number of over 32 bits. Give an undamaged stream.")
        return code - 1

    def signed(self) -> int:
        code = self.unsigned()
        return (code + 1) // 2 if code % 2 else -code // 2


@dataclass(frozen=True)
class SliceHeader:
    """The start of a slice header.

    Attributes:
        first_macroblock: A raster index.
        kind: 0 for P, 1 for B, 2 for I, 3 for SP and 4 for SI.
    """

    first_macroblock: int
    kind: int


def parse_slice_header(unit: bytes) -> SliceHeader:
    reader = _Reader(unit[:_SLICE_HEADER_BYTES])
    return SliceHeader(reader.unsigned(), reader.unsigned() % 5)


def count_slice_groups(unit: bytes) -> int:
    """The slice groups of a picture parameter set; more than one means flexible macroblock ordering."""
    reader = _Reader(unit)
    reader.unsigned(), reader.unsigned(), reader.bits(2)  # Two ids, the entropy coder and a field flag.
    return reader.unsigned() + 1


@dataclass(frozen=True)
class SequenceSet:
    """What a sequence parameter set says about its pictures.

    Attributes:
        grid: Rows and columns of macroblocks.
        plain: True for 8-bit 4:2:0.
        interlaced: True if fields may be coded.
        crop: Luma pixels cut from the left, right, top and bottom of a plain progressive picture.
    """

    grid: tuple[int, int]
    plain: bool
    interlaced: bool
    crop: tuple[int, ...]


def parse_sequence_set(unit: bytes) -> SequenceSet:
    reader = _Reader(unit)
    profile = reader.bits(8)
    reader.bits(16), reader.unsigned()  # Constraints, level and id.
    plain = _read_format(reader) if profile in _PROFILES_WITH_FORMAT else True
    reader.unsigned()  # The width of frame_num.
    _skip_picture_order(reader)
    reader.unsigned(), reader.bits(1)  # Reference frames, and whether gaps are allowed.
    columns, rows = reader.unsigned() + 1, reader.unsigned() + 1
    interlaced = not reader.bits(1)
    reader.bits(1 + interlaced)  # Adaptive field coding and direct inference.
    crop = tuple(2 * reader.unsigned() for _ in range(4)) if reader.bits(1) else (0, 0, 0, 0)
    return SequenceSet((rows * (1 + interlaced), columns), plain, interlaced, crop)


def _read_format(reader: _Reader) -> bool:
    chroma = reader.unsigned()
    reader.bits(chroma == 3)  # Separate colour planes.
    extra_depth = reader.unsigned() + reader.unsigned()
    reader.bits(1)  # Transform bypass.
    if reader.bits(1):
        for index in range(12 if chroma == 3 else 8):
            if reader.bits(1):
                _skip_scaling_list(reader, 16 if index < 6 else 64)
    return chroma == 1 and not extra_depth


def _skip_scaling_list(reader: _Reader, length: int) -> None:
    scale = 8
    for _ in range(length):
        scale = (scale + reader.signed()) % 256
        if not scale:
            return


def _skip_picture_order(reader: _Reader) -> None:
    kind = reader.unsigned()
    if kind == 0:
        reader.unsigned()
    elif kind == 1:
        reader.bits(1), reader.signed(), reader.signed()
        for _ in range(reader.unsigned()):
            reader.signed()
