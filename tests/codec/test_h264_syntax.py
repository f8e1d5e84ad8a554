"""The header parser, against a writer made from the standard's tables and against x264."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend import InputError
from framemend.codec.ffmpeg.pictures import PictureParser
from framemend.codec.ffmpeg.syntax import Layout
from framemend.codec.h264.syntax import H264, parse_sequence_set


def ue(value):
    return f"{value + 1:b}".rjust(2 * (value + 1).bit_length() - 1, "0")


def se(value):
    return ue(2 * value - 1 if value > 0 else -2 * value)


def unit(kind, bits):
    """A NAL unit, with its stop bit and emulation prevention."""
    bits += "1" + "0" * (-(len(bits) + 1) % 8)
    payload = int(bits, 2).to_bytes(len(bits) // 8, "big")
    return bytes([0x60 | kind]) + re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", payload)


def sequence_set(rows=2, columns=3, crop=None, order=0, lists=None, chroma=1, depth=0, interlaced=False):
    high = lists is not None or chroma != 1 or depth
    bits = f"{100 if high else 66:08b}" + "0" * 16 + ue(0)
    if high:
        bits += ue(chroma) + "0" * (chroma == 3) + ue(depth) + ue(depth) + "0" + ("1" if lists else "0")
        for index, steps in enumerate(lists or []):
            whole = [(-1) ** i * steps for i in range(16 if index < 6 else 64)]
            bits += "0" if steps < 0 else "1" + "".join(map(se, whole if steps else [-8]))
    bits += ue(3) + ue(order) + [ue(2), "0" + se(-5) + se(9) + ue(2) + se(1) + se(-70), ""][order]
    bits += ue(1) + "0" + ue(columns - 1) + ue(rows - 1) + ("01" if interlaced else "1") + "1"
    return unit(7, bits + ("1" + "".join(map(ue, crop)) if crop else "0") + "0")


def picture_set(groups=1):
    return unit(8, ue(0) + ue(0) + "00" + ue(groups - 1) + ue(0) * 2 + "000" + se(0) * 3 + "100")


def slice_at(first, kind=2, rest="0" * 13):
    return unit(1, ue(first) + ue(kind) + ue(0) + rest)


def parse(*units):
    """A picture of these units, after parameter sets that they may replace."""
    return PictureParser(H264)(b"".join(b"\0\0\1" + u for u in (sequence_set(), picture_set(), *units)))


@settings(max_examples=300)
@given(
    st.integers(0, 2**32 - 2) | st.sampled_from([2**n - 1 for n in range(32)]),
    st.integers(0, 9),
    st.text("01"),
)
def test_a_slice_header_parses_back(first, kind, rest):
    header = H264.parse(slice_at(first, kind, f"{77:07b}{41:06b}{rest}"), (sequence_set(), picture_set()))
    assert (header.start, header.intra, header.frame, header.count) == (first, kind % 5 == 2, 77, 41)


@settings(max_examples=200)
@given(
    st.integers(2, 272),
    st.integers(2, 512),
    st.none() | st.tuples(*[st.integers(0, 7)] * 4),
    st.integers(0, 2),
    st.none() | st.lists(st.integers(-1, 100), min_size=8, max_size=8),
)
def test_a_sequence_set_parses_back(rows, columns, crop, order, lists):
    left, right, top, bottom = crop or [0] * 4
    written = sequence_set(rows, columns, crop, order, lists)
    parsed = parse_sequence_set(written)
    size = 16 * columns - 2 * (left + right), 16 * rows - 2 * (top + bottom)
    assert parsed.layout == Layout(*size, 16, (rows, columns))
    assert (parsed.frame_bits, parsed.order_bits, parsed.order_delta) == (7, 6 * (order == 0), order == 1)


@given(st.lists(st.tuples(st.integers(0, 2), st.text("01", max_size=60)), max_size=6))
def test_units_come_back_out_of_a_byte_stream(parts):
    units = [unit(1, bits) for _, bits in parts]
    stream = b"".join(b"\0" * zeros + b"\0\0\1" + u for (zeros, _), u in zip(parts, units, strict=True))
    assert H264.split(stream) == units


@settings(max_examples=400)
@given(st.sampled_from([1, 5, 7, 8]), st.binary(max_size=40))
def test_any_bytes_give_packets_or_a_message(kind, body):
    try:
        picture = parse(bytes([kind]) + body)
    except InputError as error:
        assert re.search("Give|Code it again|Cut it", str(error))
    else:
        assert picture is None or picture.packets().index.shape == (2, 3)


@given(st.sets(st.integers(1, 5)))
def test_each_macroblock_belongs_to_the_last_slice_that_starts_before_it(later):
    starts = [0, *sorted(later)]
    index = parse(*map(slice_at, starts)).packets().index
    assert index.flatten().tolist() == [sum(start <= block for start in starts) - 1 for block in range(6)]


@pytest.mark.parametrize(
    ("units", "cause"),
    [
        (
            [
                sequence_set(rows=1, interlaced=True),
                unit(1, ue(0) + ue(2) + ue(0) + "0" * 7 + "10" + "0" * 16),
            ],
            "field pictures",
        ),
        ([sequence_set(chroma=3)], "8-bit 4:2:0"),
        ([sequence_set(depth=2)], "8-bit 4:2:0"),
        ([sequence_set(crop=(1, 0, 0, 0))], "cropped"),
        ([sequence_set(columns=600)], "at most 8192 pixels a side"),
        ([picture_set(groups=2)], "slice groups"),
        ([unit(2, ue(0))], "partitioning"),
        ([slice_at(3), slice_at(0)], "out of order"),
        ([slice_at(2**33)], "out of range"),
        ([slice_at(0), slice_at(6)], "out of order"),
    ],
)
def test_what_cannot_be_concealed_in_the_loop_is_refused(units, cause):
    with pytest.raises(InputError, match=cause):
        parse(*units, slice_at(5))
