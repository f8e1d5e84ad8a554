import io

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend.hw_model import FifoOverflowError, LinearArray, VcdTrace
from framemend.ops import SadMatcher
from framemend.ops.sad import unfold_sad


def noise(*shape, seed=0, top=256):
    return torch.randint(top, shape, dtype=torch.uint8, generator=torch.Generator().manual_seed(seed))


def test_the_papers_array_equals_the_matcher_after_each_pass(device):
    templates, windows = noise(3, 16, 16).to(device), noise(3, 32, 32, seed=1).to(device)
    run = LinearArray()(templates, windows)
    assert torch.equal(run.partial_sums, SadMatcher().passes(templates, windows))
    assert torch.equal(run.partial_sums[:, 3], unfold_sad(templates, windows))
    torch.testing.assert_close(run.match, SadMatcher().locate(templates, windows), rtol=0, atol=0)
    assert run.peak_fifo_depth == 281
    assert run.cycles == 4 * 8 * 289 + 8
    assert run.utilisation == pytest.approx(16 * 16 * 289 / (8 * run.cycles))
    assert run.milliseconds(13.5) == pytest.approx(2.743, abs=0.001)


def test_a_fifo_of_280_overflows():
    with pytest.raises(FifoOverflowError, match="280 entries"):
        LinearArray(fifo_depth=280)(noise(1, 16, 16), noise(1, 32, 32))


@given(*[st.integers(1, 5)] * 5, st.sampled_from([1, 4]), st.sampled_from([2, 256]))
def test_arrays_of_any_size_equal_the_matcher_ties_included(pes, height, width, rows, columns, passes, top):
    templates = noise(4, 2 * height, 2 * width, top=top)
    windows = noise(4, 2 * height + rows - 1, 2 * width + columns - 1, seed=1, top=top)
    run = LinearArray(pes, None)(templates, windows, passes)
    assert torch.equal(run.partial_sums, SadMatcher().passes(templates, windows)[:, -passes:])
    torch.testing.assert_close(run.match, SadMatcher().locate(templates, windows), rtol=0, atol=0)
    assert run.utilisation * run.cycles * pes == pytest.approx(templates[0].numel() * rows * columns)
    if columns >= pes:
        assert run.peak_fifo_depth == rows * columns - pes


def replay(text):
    """The time and the value of every signal at each rising edge."""
    head, body = text.split("$enddefinitions $end\n")
    names = {words[3]: words[4] for line in head.splitlines() if (words := line.split())[0] == "$var"}
    state, clocks = {}, []
    for step in body.split("#")[1:]:
        time, *changes = step.splitlines()
        for change in changes:
            digits, code = change[1:].split() if change[0] == "b" else (change[0], change[1:])
            state[names[code]] = None if digits == "x" else int(digits, 2)
        if state["clk"]:
            clocks.append({"time": int(time), **state})
    return clocks


def test_the_trace_shows_the_buses_and_the_sums():
    templates, windows, stream = noise(2, 4, 4), noise(2, 8, 8, seed=1), io.StringIO()
    run = LinearArray(pes=4)(templates, windows, passes=1, probe=VcdTrace(stream, megahertz=10))
    clocks = replay(stream.getvalue())
    assert [clock["time"] for clock in clocks] == [100_000 * cycle for cycle in range(run.cycles)]
    assert [c["t"] for c in clocks if c["t"] is not None] == templates[0].flatten().tolist()
    assert [c["s1"] for c in clocks[:10]] == windows[0, :2, :5].flatten().tolist()
    assert [c["s2"] for c in clocks[4:9]] == [None, *windows[0, 0, 5:].tolist(), None]
    assert [c["pe3"] for c in clocks[-26:-1]] == unfold_sad(templates, windows)[0].flatten().tolist()
    assert sum(c["compare"] for c in clocks) == 25
    assert max(c["fifo_depth"] for c in clocks) == 21
    assert clocks[-1]["best_cost"] == run.match.cost[0]


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        LinearArray()(noise(1, 8, 8), noise(1, 6, 9))
    with pytest.raises(ValueError, match="even sides"):
        LinearArray()(noise(1, 3, 4), noise(1, 6, 9))
