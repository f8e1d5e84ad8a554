import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend.errors import InputError
from framemend.io import read_trace
from framemend.io.trace import parse_trace

LOSSES = [0, 1, 1, 0, 0, 0, 1, 0]
LINES = "\n".join(map(str, LOSSES))
ARRIVED = "\n".join(str(1 - flag) for flag in LOSSES)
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
    "unnamed series": (",0\n" + "".join(f"{n},{flag}\n" for n, flag in enumerate(LOSSES))).encode(),
    "printed series": (
        "".join(f"{n}    {flag}\n" for n, flag in enumerate(LOSSES)) + "dtype: int64"
    ).encode(),
    **{
        f"headed {heading}": f"{heading}\n{ARRIVED}".encode()
        for heading in ("received", "Delivered", "ARRIVED", "ok", "is_received", "packetReceived", "not lost")
    },
    "received below a title": f"Lost packets, run 2\n\nReceived?\n{ARRIVED}".encode(),
    "received below a title that says loss": f"Packet loss\nreceived\n{ARRIVED}".encode(),
    "a title as wide as the rows": b"Packet loss in run two here now ok\n0 1 1 0 0 0 1 0",
    "words alone": "\n".join("lost" if flag else "ok" for flag in LOSSES).encode(),
    "a title like a legend": f"Trial 0: loss trace, lost=0 at first\n{LINES}".encode(),
    "printed series with a name": (
        "".join(f"{n}    {not flag}\n" for n, flag in enumerate(LOSSES)) + "Name: received, dtype: bool"
    ).encode(),
    "series with no index": ("0\n" + "".join(f"{bool(flag)}\n" for flag in LOSSES)).encode(),
    "rows in order of arrival": (
        "seq,lost\n" + "".join(f"{(65533 + n) % 65536},{LOSSES[n]}\n" for n in (0, 4, 3, 5, 7, 1, 2, 6))
    ).encode(),
    "numbers that restart in each frame": (
        "seq,lost\n" + "".join(f"{n % 3},{flag}\n" for n, flag in enumerate(LOSSES))
    ).encode(),
    "legend with colons": f"lost: 0, ok: 1\n{ARRIVED}".encode(),
    "legend": f"# 1 = received, 0 = lost\n{ARRIVED}".encode(),
    "legend in a heading": f"status (0 = lost)\n{ARRIVED}".encode(),
    "received in a table": (
        "seq recv_time rx\n" + "".join(f"{n} 0.{n} {1 - f}\n" for n, f in enumerate(LOSSES))
    ).encode(),
    "words": (
        "seq,status\n" + "".join(f"{n},{'lost' if f else 'OK'}\n" for n, f in enumerate(LOSSES))
    ).encode(),
    "g.192": WORDS.astype("<u2").tobytes(),
    "g.192 big-endian": WORDS.astype(">u2").tobytes(),
    "g.192 bytes": WORDS.astype("u1").tobytes(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_losses(tmp_path, form):
    (tmp_path / "trace").write_bytes(FORMS[form])
    assert read_trace(tmp_path / "trace").tolist() == LOSSES


def test_the_opposite_polarity_turns_text_but_not_g192():
    assert parse_trace(b"0110", "t", lost=0).lost.tolist() == [1, 0, 0, 1]
    assert parse_trace(FORMS["g.192"], "t", lost=0).lost.tolist() == LOSSES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"0\n1\n2\n", "Line 3 .* '2'"),
        (b"0.1\n0.5\n", "Line 1 .* '0.1'"),
        (b"01100010x01\n0101", "Line 1"),
        (b"lost\nNaN\n1\n0\n", "Line 2 .* 'nan'"),
        (b"seq,lost\n0,1\n1,\n2,0\n", "Line 3"),
        (b"received\n#N/A\n1\n0\n", "Line 2 .* 'n/a'"),
        (b"time,lost\n0.1,0\n0.2,#DIV/0!\n0.3,1\n", "Line 3"),
        (b'lost\n0\n""\n1\n0\n', "Line 3 .* empty cell"),
        (b"seq\nn/a\n2\n3\n5\n6\n7\n", "Line 2 .* 'n/a' under 'seq'"),
        (b"seq,lost\n1,0\n2,1\n\n4,0\n5,0\n6,0\n", "has no row for"),
        (b"received", "no line of 0s and 1s"),
        (b"no digits here", "no line of 0s and 1s"),
        (b"sent,gone\n1,0\n1,1\n1,0\n", "several columns"),
        (b"Packets received at B\n1\n1\n0\n1", "channel.lost=0"),
        (b"lost\n3\n4\n5\n6\n9\n", "Line 2"),
        (b"3\n4\n11\n40\n41\n42\n", "Line 1"),
        (b"seq\n1\n2\n3\n20000\n20001", "jump by 19997"),
        (b"seq\n1\n900\n2\n901\n3\n902", "several streams"),
        (b"seq,time\n1,0.1\n2,\n3,0.3", "column 'time' may tell of losses"),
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
    assert parse_trace(text.encode(encoding), "t").lost.tolist() == losses


@settings(max_examples=300)
@given(st.binary(max_size=40) | st.text("01 2.,;e#\n\r\0k!", max_size=40).map(str.encode))
def test_any_bytes_give_losses_or_a_message(content):
    try:
        losses = parse_trace(content, "the trace").lost
    except InputError as error:
        assert "the trace" in str(error)
    else:
        assert losses.dtype == bool
        assert len(losses)


def test_real_traces_have_the_rates_in_their_names(data):
    for percent in (3, 5, 10, 20):
        rate = read_trace(data / "traces" / f"q15i16_plr_{percent}.txt").double().mean()
        assert rate == pytest.approx(percent / 100, rel=0.2)
    path = data / "traces" / "itu_stl_fe10.g192"
    assert read_trace(path).sum() == path.read_bytes().count(b"\x20\x6b") > 0


SENT = [(65530 + place) % 65536 for place in range(20)]
GONE = [3, 4, 11]
KEPT = [number for place, number in enumerate(SENT) if place not in GONE]
SHUFFLED = [KEPT[1], KEPT[0], *KEPT[2:6], KEPT[2], *KEPT[7:], KEPT[6]]
INFO = '"{0}","0.1","RTP","PT=DynamicRTP-Type-96, SSRC={1:#X}, Seq={0}, Time=90"'
TCPDUMP = "1.5 IP (tos 0x0, ttl 64, id {}, offset 0, flags [DF], proto UDP (17), length 80)\n  a > b: UDP, length 52"


def listed(form, numbers=SHUFFLED, head=""):
    return (head + "\n".join(map(form.format, numbers))).encode()


SEQUENCES = {
    "bare": listed("{}"),
    "column": listed('"1","0.1","{}"', head='"No.","Time","rtp.seq"\n"1","0.0",""\n'),
    "grouped thousands": listed('0.1,"{:,}"', head="Time,Sequence number\n"),
    "stream analysis": listed("7,{},20.0,,OK", head="Packet,Sequence,Delta (ms),Marker,Status\n"),
    "packet list": "\n".join([INFO.format(5, 0xB), *(INFO.format(n, 0xA) for n in SHUFFLED)]).encode(),
    "two streams": listed("0xa\t{}", head="rtp.ssrc\trtp.seq\n0xb\t30000\n0xb\t30001\n"),
    "flags of the received alone": listed("{},1", head="seq,received\n"),
    "extended": listed("{}", [65530 + n for n in range(20) if n not in GONE], "seq\n"),
    "evalvid": listed("0.040000         id {:<16} udp 1000"),
    "evalvid with lost lines": "\n".join(
        f"0.1 id {n} {'udp' if n in KEPT else 'lost'} 9" for n in SENT
    ).encode(),
    "tcpdump": listed(TCPDUMP),
}


@pytest.mark.parametrize("form", SEQUENCES)
def test_sequence_numbers_may_wrap_repeat_and_come_late(form):
    lost = parse_trace(SEQUENCES[form], "t").lost
    assert (len(lost), np.flatnonzero(lost).tolist()) == (20, GONE)


def test_the_senders_dump_shows_the_losses_at_both_ends():
    sent, received = listed(TCPDUMP, SENT), listed(TCPDUMP, SENT[7:18])
    assert parse_trace(received, "t", sent=sent).lost.tolist() == [1] * 7 + [0] * 11 + [1] * 2
    with pytest.raises(InputError, match="not among those sent"):
        parse_trace(sent, "t", sent=received)


def test_an_empty_line_among_flags_is_no_packet_and_is_told():
    trace = parse_trace(b"Run 1\n\nlost\n0\n\n1\n0\n\n", "t")
    assert trace.lost.tolist() == [0, 1, 0]
    assert "no packet for its 1 empty line:" in trace.summary("t")


def test_a_stream_can_be_chosen():
    assert len(parse_trace(SEQUENCES["two streams"], "t", ssrc=0xB).lost) == 2
    with pytest.raises(InputError, match="0xb, 0xa"):
        parse_trace(SEQUENCES["two streams"], "t", ssrc=1)


def test_the_summary_tells_how_the_file_was_read():
    summary = parse_trace(SEQUENCES["bare"], "t").summary("t")
    assert "1 repeated and 2 out of order" in summary
    assert "20 packets, of which 15.00% are lost, in bursts of 1.50" in summary
    assert parse_trace(FORMS["headed ok"], "t", lost=0).lost.tolist() == LOSSES


def column(numbers):
    return "".join(f"{number}\n" for number in numbers)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("link.up", "1\n", "Mahimahi trace of 12 Mbit/s"),
        ("link.txt", "1\r\n1\r\n", "Mahimahi trace of 24 Mbit/s"),
        ("link.down", "0\n" * 30, "Mahimahi trace with no duration"),
        ("36mbps.trace", "0\n0\n1\n", "Mahimahi trace of 36 Mbit/s"),
        ("slow", column(range(4, 401, 4)), "Mahimahi trace of 3 Mbit/s"),
        ("even", column(n * 12 // 11 for n in range(1, 111)), "Mahimahi trace of 11 Mbit/s"),
        ("bursts", column([0, 1, 1, 2, 4, 4, 5, 6, 6, 7, 9, 10]), "Mahimahi trace of 14.4 Mbit/s"),
        ("sparse", column([1, 2, 5, 6, 8, 9, 12]), "Mahimahi trace of 7 Mbit/s"),
        ("a.json", '{"uplink": {"trace_pattern": [{"capacity": 1, "loss": 0}]}}', "OpenNetLab"),
        ("fcc.txt", "0.0\t1.02\n1.45\t1.06\n2.88\t0.85\n", "Pensieve"),
        ("a.tr", "6.24Mbps 23.2ms 0.00\n14.35Mbps 27.8ms 0.22\n", "Hairpin"),
        ("a.csv", "duration,capacity,loss\n500,1000,0\n500,300,0\n", "table of bit rates"),
    ],
)
def test_a_trace_of_capacity_is_named_and_refused(tmp_path, name, content, kind):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"trace of capacity: .*{kind}"):
        read_trace(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "content", "losses"),
    [
        ("quiet.txt", "0\n0\n0\n", [0, 0, 0]),
        ("link.up", "0\n1\n0\n", [0, 1, 0]),
        ("link.up", "lost\n1\n", [1]),
        ("outage.txt", "0\n0\n1\n", [0, 0, 1]),
        ("arrived.txt", column([1, 2, 3, 5, 6, 7]), [0, 0, 0, 1, 0, 0, 0]),
        ("link.up", "seq\n1\n3\n5\n", [0, 1, 0, 1, 0]),
        ("log.csv", "bandwidth,lost\n500,0\n300,1\n", [0, 1]),
        ("log.txt", "Loss at a bandwidth of 2 Mbit/s\n0\n1\n0\n", [0, 1, 0]),
    ],
)
def test_losses_that_resemble_a_trace_of_capacity_are_read(tmp_path, name, content, losses):
    (tmp_path / name).write_text(content)
    assert read_trace(tmp_path / name).tolist() == losses


@pytest.mark.parametrize("form", SEQUENCES)
def test_no_list_of_packets_is_taken_for_capacity(tmp_path, form):
    (tmp_path / "trace").write_bytes(SEQUENCES[form])
    assert read_trace(tmp_path / "trace").nonzero().flatten().tolist() == GONE
