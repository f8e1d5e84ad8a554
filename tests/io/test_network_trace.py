"""Traces of capacity: each format by its content, and a message for each ambiguous unit."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend import InputError
from framemend.io.network_trace import read_network_trace

PATTERN = [{"duration": 1000, "capacity": 300, "loss": 0.1, "rtt": 80}, {"duration": 3000, "capacity": 700}]


@pytest.fixture
def read(tmp_path):
    def of(text, encoding="utf-8"):
        (tmp_path / "trace").write_text(text, encoding)
        return read_network_trace(tmp_path / "trace")

    return of


def totals(trace):
    return trace.duration_ms.sum(), np.average(trace.kbps, weights=trace.duration_ms)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "kind", "duration_ms", "kbps"),
    [
        ("0\n10\n10\n30\n", "Mahimahi", 30, 4 * 12_000 / 30),
        ("12\r\n", "Mahimahi", 12, 1000),
        ("0.0 1.5\n5.0 0.5\n10.0 1.0\n", "seconds and Mbit/s", 15_000, 1000),
        ("My link\n\ntime (s);Mbit/s\n0;1,5\n5;0,5\n", "seconds and Mbit/s", 10_000, 1000),
        ("kbps,time_ms\n300,0\n500,200\n", "ms and kbps", 400, 400),
        ("seconds kB/s\n0 100\n1 150\n", "seconds and kB/s", 2000, 1000),
        ("6.0Mbps 23.2ms 0.00\n2.0Mbps 20.0ms 0.02\n", "Hairpin", 32, 4000),
        (json.dumps({"uplink": {"trace_pattern": PATTERN}}, indent=1), "OpenNetLab", 4000, 600),
    ],
)
def test_each_format_is_told_by_its_content(read, text, kind, duration_ms, kbps, encoding):
    trace = read(text, encoding)
    assert kind in trace.kind
    assert totals(trace) == pytest.approx((duration_ms, kbps))


def test_the_summary_tells_duration_capacity_delay_and_loss(read):
    assert read("6.0Mbps 24ms 0.00\n2.0Mbps 20ms 0.02\n" * 50).summary("a.tr") == (
        "a.tr is read as a Hairpin trace with a line for each 16 ms: a duration of 1.6 s, a mean capacity of "
        "4000 kbit/s, a mean round trip of 22.0 ms (at least 20) and 1.00% loss."
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 800\n1 1200\n", "may be Mbit/s or kbit/s"),
        ("0 1.5\n100 2.5\n200 2\n", "may be seconds or milliseconds"),
        ("s MBPS\n0 1.5\n1 2\n", "bits or bytes"),
        ("0;1,500\n1;2,250\n", "decimals or thousands"),
        ("0\n1\n0\n0\n", "channel=trace"),
        ("5\n3\n9\n", "falls in line 2"),
        ("n/a 1.25\n1 1.5\n2 1.5\n", "line 1"),
        ("0 1.5\n1 oops\n", "line 2"),
        ("0 0.0\n1 0.0\n2 -1\n", "capacity of -1000"),
        ("6Mbps 20ms 5\n", "may be a percentage"),
        ('{"uplink": {"trace_pattern": [{"duration": 5}]}}', "capacity in entry 1"),
        ('{"uplink": ', "not valid JSON"),
        ("a heading alone\n", "no line of numbers"),
    ],
)
def test_an_ambiguous_or_bad_file_gets_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@given(st.lists(st.text('0123456789 .,;-e{}[]"Mbps', max_size=12), max_size=6))
def test_any_text_gives_a_usable_trace_or_one_message(tmp_path_factory, lines):
    (path := tmp_path_factory.mktemp("trace") / "any").write_text("\n".join(lines))
    try:
        duration_ms, kbps = totals(read_network_trace(path))
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert 0 < duration_ms < np.inf and 0 < kbps < np.inf


def test_the_public_traces_read_as_their_own_tools_read_them(data):
    folder = data / "networks"
    for name in "ATT-LTE-driving-2016.up", "Verizon-LTE-short.down":
        times = np.loadtxt(folder / name)
        assert totals(read_network_trace(folder / name)) == pytest.approx(
            (times[-1], 12_000 * len(times) / times[-1])
        )
    for name in "4G_700kbps.json", "loss_pattern.json", "rtt_pattern.json":
        spans = json.loads((folder / name).read_text())["uplink"]["trace_pattern"]
        lengths, rates = ([span[key] for span in spans] for key in ("duration", "capacity"))
        expected = sum(lengths), np.average(rates, weights=lengths)
        assert totals(read_network_trace(folder / name)) == pytest.approx(expected)
    fcc = np.loadtxt(folder / "fcc_10022.txt")
    assert totals(read_network_trace(folder / "fcc_10022.txt"))[1] == pytest.approx(
        1000 * np.average(fcc[:-1, 1], weights=np.diff(fcc[:, 0])), rel=0.005
    )
    lines = (folder / "hairpin.tr").read_text().splitlines()
    mean = np.mean([float(line.partition("Mbps")[0]) for line in lines])
    assert totals(read_network_trace(folder / "hairpin.tr")) == pytest.approx((16 * len(lines), 1000 * mean))
