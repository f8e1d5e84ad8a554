"""The queue, the traces and the channels that count time, against slow loops and closed forms."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend import InputError
from framemend.network import (
    BernoulliChannel,
    Datagrams,
    GilbertElliottChannel,
    OutageChannel,
    ScriptedChannel,
    TraceChannel,
)
from framemend.network.bottleneck import Bottleneck, stepped
from framemend.protect import Protection, ReedSolomon, Retransmit, TailProbe


class Listener(Protection):
    """Keeps when each data packet is first reported missing."""

    def __init__(self):
        super().__init__()
        self.missed = {}

    def on_feedback(self, report):
        if report.packets.kind == "data":
            for place in report.lost[0].nonzero()[:, 0].tolist():
                self.missed[report.packets.frame, place] = float(report.heard_ms[0, place])


def delays(sent):
    return torch.stack([own - number * 1000 / 30 for number, own in enumerate(sent.received_ms)], 1)


@given(
    packets=st.lists(st.tuples(st.integers(0, 40), st.integers(1, 12)), min_size=1, max_size=40),
    rates=st.tuples(st.sampled_from([100, 250]), st.sampled_from([0, 50, 500])),
    queue_ms=st.sampled_from([0, 55, 300]),
    cut=st.integers(0, 40),
)
def test_the_queue_equals_a_link_that_is_drained_millisecond_by_millisecond(packets, rates, queue_ms, cut):
    def kbps(ms):
        return rates[100 <= ms < 300]

    times, bits = np.cumsum([gap for gap, _ in packets]), [1000 * size for _, size in packets]
    expected, backlog, waiting = [math.inf] * len(bits), 0, []
    for ms in range(int(times[-1]) + 6000):
        for place in np.flatnonzero(times == ms):
            if backlog <= sum(map(kbps, range(ms, ms + queue_ms))):
                backlog += bits[place]
                waiting.append([place, backlog])
        for item in waiting:
            if 0 < item[1] <= kbps(ms):
                expected[item[0]] = ms + item[1] / kbps(ms)
            item[1] -= kbps(ms)
        backlog, waiting = max(backlog - kbps(ms), 0), [item for item in waiting if item[1] > 0]

    link = Bottleneck(stepped([[0, rates[0]], [0.1, rates[1]], [0.3, rates[0]]]), queue_ms, spread=False)
    link.start(range(1))
    found = []
    for part in (part for part in (slice(cut), slice(cut, None)) if bits[part]):
        time_ms, sizes = torch.tensor(times[None, part]).double(), torch.tensor([bits[part]])
        found += link.carry(Datagrams(time_ms, sizes, 0 * sizes, sizes < 0, sizes < 0, 0 * time_ms))[
            0
        ].tolist()
    assert found == pytest.approx(expected)


def test_headers_and_parity_take_capacity(sizes_only):
    link, clip = sizes_only(60, capacity_kbps=540, queue_ms=100)
    assert delays(link.transmit(clip))[0, 1:, -1].tolist() == pytest.approx([50 + 16_000 / 540] * 59)
    assert link.with_stages(header_bytes=400).transmit(clip).loss_rate > 0.1
    assert link.with_stages(fec=ReedSolomon(k=85, frames=1)).transmit(clip).loss_rate > 0.1


def test_resent_packets_take_capacity(sizes_only):
    link, clip = sizes_only(60, BernoulliChannel(0.2), capacity_kbps=500, queue_ms=None)
    waits = [delays(own.transmit(clip))[0, 50:] for own in (link, link.with_stages(retransmit=Retransmit()))]
    assert waits[0][waits[0].isfinite()].max() < 85 < 200 < waits[1].min()


def test_jitter_is_uniform_and_lets_packets_overtake(sizes_only):
    link, clip = sizes_only(200, jitter_ms=20)
    extra = delays(link.transmit(clip, 4))[:, 1:] - 50
    assert [float(extra.min()), float(extra.mean()), float(extra.max())] == pytest.approx(
        [0, 10, 20], abs=0.5
    )
    assert float((extra[..., 1] < extra[..., 0]).double().mean()) == pytest.approx(0.5, abs=0.06)


def test_trials_start_at_different_places_of_a_trace_in_any_batch(sizes_only, tmp_path):
    (tmp_path / "trace.txt").write_text(
        "".join(f"{second} {0.6 + second / 10:.1f}\n" for second in range(20))
    )
    link, clip = sizes_only(10, trace=tmp_path / "trace.txt")
    every = delays(link.transmit(clip, 6))
    assert float(every[0, 1, 1]) == pytest.approx(50 + 16_000 / 600)
    assert len(every[:, 1, 1].unique()) == 6
    assert torch.equal(delays(link.transmit(clip, range(4, 6))), every[4:])


@pytest.mark.parametrize("capacity", [0, [[1, 500]], [[0, 500], [0, 300]], [[0, 0]], [500, [1, 2]], "fast"])
def test_a_capacity_that_makes_no_sense_is_refused(sizes_only, capacity):
    with pytest.raises(InputError, match=r"network\.capacity_kbps"):
        sizes_only(1, capacity_kbps=capacity)


def test_all_senders_meet_the_same_outages_of_the_stated_share_and_length(sizes_only):
    lost = []
    for frame_bits in 5000, 40_000:
        link, clip = sizes_only(1500, OutageChannel(0.2, 400), frame_bits=frame_bits)
        lost.append(delays(link.transmit(clip, 16)).isinf())
    assert torch.equal(lost[1], lost[0].expand_as(lost[1]))
    out = lost[0][..., 0].long()
    assert float(out.double().mean()) == pytest.approx(0.2, abs=0.02)
    assert float(out.sum() / (out.diff() > 0).sum()) * 1000 / 30 == pytest.approx(400, rel=0.15)


def test_a_trace_with_a_time_step_loses_by_the_clock(sizes_only):
    link, clip = sizes_only(12, TraceChannel(torch.tensor([False, True]), step_ms=100))
    assert delays(link.transmit(clip)).isinf().sum(2)[0].tolist() == [0, 0, 0, 2, 2, 2] * 2


@pytest.mark.parametrize("step", ["frame", "packet"])
def test_gilbert_elliott_loses_in_both_states(sizes_only, step):
    link, clip = sizes_only(600, GilbertElliottChannel(0.1, 0.4, 0.05, 0.6, step))
    lost = delays(link.transmit(clip, 40))[:, 1:].isinf().double()
    assert float(lost.mean()) == pytest.approx(0.8 * 0.05 + 0.2 * 0.6, abs=0.01)
    after_bad, after_good = (
        (0.6 * 0.6 + 0.4 * 0.05, 0.1 * 0.6 + 0.9 * 0.05) if step == "packet" else (0.6, 0.05)
    )
    both = 0.2 * 0.6 * after_bad + 0.8 * 0.05 * after_good
    assert float(lost.prod(2).mean()) == pytest.approx(both, abs=0.005)


@pytest.mark.parametrize(
    ("channel", "further", "timeout_ms", "after_ms"),
    [
        (ScriptedChannel([3], [0]), [], 1000, 0),
        (ScriptedChannel([3], [1]), [], 1000, 1000 / 30),
        (ScriptedChannel([3], [1]), [TailProbe()], 1000, 0),
        (ScriptedChannel([3], [1]), [TailProbe(longest_round_trip_ms=99)], 1000, 1000 / 30),
        (ScriptedChannel([3, 4, 5]), [], 1000, 100),
        (ScriptedChannel([3, 4, 5]), [], 60, 60),
    ],
)
def test_a_loss_shows_only_through_a_later_packet_or_a_timeout(
    sizes_only, channel, further, timeout_ms, after_ms
):
    listener = Listener()
    link, clip = sizes_only(15, channel, protections=[listener, *further], loss_timeout_ms=timeout_ms)
    link.transmit(clip)
    assert min(listener.missed.values()) == pytest.approx(100 + after_ms + 100)
