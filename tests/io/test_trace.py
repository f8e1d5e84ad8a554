import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend.errors import InputError
from framemend.io import read_trace
from framemend.io.trace import parse_trace

LOSSES = [0, 1, 1, 0, 0, 0, 1, 0]
LINES = "\n".join(map(str, LOSSES))
WORDS = np.where(LOSSES, 0x6B20, 0x6B21)

FORMS = {
    "run together": b"01100010",
    "wrapped": b"011\n000\n10\n",
    "one a line": LINES.encode(),
    "commas": b"0,1,1,0, 0,0,1,0,",
    "python list": str(LOSSES).encode(),
    "crlf": LINES.replace("\n", "\r\n").encode(),
    "byte-order mark": LINES.encode("utf-8-sig"),
    "utf-16": LINES.encode("utf-16"),
    "utf-16 unmarked": LINES.encode("utf-16-be"),
    "header": f"lost\n{LINES}".encode(),
    "header with digits": f"Run 2, 1 = lost\n\n{LINES}\n# end".encode(),
    "numpy": "\n".join(f"{flag:.18e}" for flag in LOSSES).encode(),
    "pandas": (",lost\n" + "".join(f"{n},{bool(flag)}\n" for n, flag in enumerate(LOSSES))).encode(),
    "table": ("time;Lost;note\n" + "".join(f"0,{n};{flag};ok\n" for n, flag in enumerate(LOSSES))).encode(),
    "g.192": WORDS.astype("<u2").tobytes(),
    "g.192 big-endian": WORDS.astype(">u2").tobytes(),
    "g.192 bytes": WORDS.astype("u1").tobytes(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_losses(tmp_path, form):
    (tmp_path / "trace").write_bytes(FORMS[form])
    assert read_trace(tmp_path / "trace").tolist() == LOSSES


def test_the_opposite_polarity_turns_text_but_not_g192():
    assert parse_trace(b"0110", "t", lost=0).tolist() == [1, 0, 0, 1]
    assert parse_trace(FORMS["g.192"], "t", lost=0).tolist() == LOSSES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"0\n1\n2\n", "Line 3 .* '2'"),
        (b"0.1\n0.5\n", "Line 1 .* '0.1'"),
        (b"01100010x01\n0101", "Line 1"),
        (b"lost\nNaN\n1\n0\n", "Line 2 .* 'nan'"),
        (b"seq,lost\n0,1\n1,\n2,0\n", "Line 3"),
        (b"no digits here", "no line of 0s and 1s"),
        (b"sent,gone\n1,0\n1,1\n1,0\n", "several columns"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(200)), "not a text file"),
    ],
)
def test_other_content_is_refused_with_its_place(content, message):
    with pytest.raises(InputError, match=message):
        parse_trace(content, "t")


@settings(max_examples=200)
@given(
    st.lists(st.booleans(), min_size=1, max_size=60),
    st.sampled_from(["", " ", ",", ", ", ";", "\t", "\n", "\r\n", "\r"]),
    st.sampled_from(["", "lost\n", "# seed 10\n", "P\u00e9rdidas\r\n\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_what_is_written_is_read(losses, separator, header, encoding):
    text = header + separator.join(str(int(flag)) for flag in losses)
    assert parse_trace(text.encode(encoding), "t").tolist() == losses


@settings(max_examples=300)
@given(st.binary(max_size=40) | st.text("01 2.,;e#\n\r\0k!", max_size=40).map(str.encode))
def test_any_bytes_give_losses_or_a_message(content):
    try:
        losses = parse_trace(content, "the trace")
    except InputError as error:
        assert "the trace" in str(error)
    else:
        assert losses.dtype == bool
        assert 0 < len(losses) <= len(content)


def test_real_traces_have_the_rates_in_their_names(data):
    for percent in (3, 5, 10, 20):
        rate = read_trace(data / "traces" / f"q15i16_plr_{percent}.txt").double().mean()
        assert rate == pytest.approx(percent / 100, rel=0.2)
    path = data / "traces" / "itu_stl_fe10.g192"
    assert read_trace(path).sum() == path.read_bytes().count(b"\x20\x6b") > 0
