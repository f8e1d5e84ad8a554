"""The sliding window's rule against a real linear code over GF(256), and the sender that uses it."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend.network import BernoulliChannel, GilbertChannel, OutageChannel, ScriptedChannel
from framemend.protect import KeyframeRequest, Protection, Retransmit, SlidingFec
from framemend.protect.sliding_fec import solve

POWERS = [1]
for _ in range(509):
    POWERS.append(POWERS[-1] << 1 ^ 0x11D * (POWERS[-1] >> 7))
LOGS = np.argsort([0, *POWERS[:255]]) - 1
TIMES = np.array(POWERS)[LOGS[:, None] + LOGS] * np.outer(*[np.arange(256) > 0] * 2)


def determined(rows, count):
    """The unknowns that these equations fix, by Gauss-Jordan elimination."""
    rows, done = [row.copy() for row in rows], []
    for column in range(count):
        if (place := next((n for n, row in enumerate(rows) if row[column]), None)) is not None:
            pivot = rows.pop(place)
            pivot = TIMES[POWERS[255 - LOGS[pivot[column]]], pivot]
            rows, done = ([row ^ TIMES[row[column], pivot] for row in own] for own in (rows, done))
            done.append(pivot)
    return {int(row.argmax()) for row in done if np.count_nonzero(row) == 1}


PACKET = st.tuples(st.integers(1, 3), st.sampled_from([0, 0, 0, 2, 5, math.inf]))


@settings(max_examples=150)
@given(
    frames=st.lists(
        st.tuples(st.lists(PACKET, min_size=1, max_size=3), st.lists(PACKET, max_size=2)),
        min_size=1,
        max_size=8,
    ),
    window=st.sampled_from([1, 2, 3, 9]),
)
def test_what_it_brings_back_a_real_code_can_solve_by_then(frames, window):
    """With a window that holds all, it also misses nothing that the code solves with a symbol to spare."""
    packets = [
        (size + is_parity, number + delay, number, bool(is_parity))
        for number, kinds in enumerate(frames)
        for is_parity, own in enumerate(kinds)
        for size, delay in own
    ]
    sizes, arrivals, numbers, is_parity = map(np.array, zip(*packets, strict=True))
    mended = arrivals[None].astype(float)
    solve(mended, sizes[None].astype(float), numbers, is_parity, window, np.zeros(1))
    generator = np.random.default_rng(0)
    for now in np.unique(arrivals[np.isfinite(arrivals)]):
        owners = np.arange(len(sizes)).repeat(sizes * (~is_parity & (arrivals > now)))
        ages = (
            numbers[is_parity & (arrivals <= now), None].repeat(sizes[is_parity & (arrivals <= now)], 0)
            - numbers[owners]
        )
        rows = generator.integers(1, 256, ages.shape) * ((ages >= 0) & (ages < window))
        claimed = np.flatnonzero(mended[0, owners] <= now)
        assert set(claimed) <= determined(rows, len(owners))
        spares = all(
            len(determined(np.delete(rows, n, 0), len(owners))) == len(owners) for n in range(len(rows))
        )
        if window == 9 and len(rows) and spares:
            assert len(claimed) == len(owners)


class Counter(Protection):
    def __init__(self):
        super().__init__()
        self.bits = dict.fromkeys(("data", "parity", "resent"), 0)

    def on_send(self, packets):
        self.bits[packets.kind] += int(packets.bits.sum()) * (packets.frame >= 300)
        return [packets]


def shares(sizes_only, channel, *protections, **keywords):
    counter = Counter()
    link, clip = sizes_only(600, channel, protections=[*protections, counter], playout_ms=0, **keywords)
    sent = link.transmit(clip, 4)
    return sent, counter.bits["parity"] / counter.bits["data"], counter.bits["resent"] / counter.bits["data"]


def test_the_parity_follows_the_loss_and_its_bursts(sizes_only):
    channels = None, BernoulliChannel(0.02), BernoulliChannel(0.1), OutageChannel(0.1, 200)
    none, light, heavy, outages = (shares(sizes_only, own, SlidingFec(margin=0.5))[1] for own in channels)
    assert none < 0.01
    assert [light, heavy] == pytest.approx([p + 0.5 * math.sqrt(p * (1 + p)) for p in (0.02, 0.1)], rel=0.2)
    assert outages < light / 2
    assert shares(sizes_only, GilbertChannel(0.02, 1.5), SlidingFec(margin=0.5))[1] > light


def test_it_is_silent_where_the_round_trip_is_short(sizes_only):
    fec = SlidingFec(least_round_trip_ms=150)
    assert [
        shares(sizes_only, BernoulliChannel(0.05), fec, round_trip_ms=ms)[1] > 0 for ms in (150, 151)
    ] == [False, True]


def test_only_what_parity_cannot_bring_back_is_resent(sizes_only):
    channel = BernoulliChannel(0.05)
    alone = shares(sizes_only, channel, Retransmit(10), round_trip_ms=300)
    both = shares(sizes_only, channel, SlidingFec(), Retransmit(10), round_trip_ms=300)
    assert both[2] < alone[2] / 5
    waits = [
        torch.stack([ms - n * 1000 / 30 - 150 for n, ms in enumerate(own[0].received_ms)])
        for own in (alone, both)
    ]
    assert waits[1].isfinite().all()
    assert waits[1][waits[1] > 1].median() < 70 < 299 < waits[0][waits[0] > 1].median()


def test_a_burst_that_is_too_long_for_it_is_resent_or_else_given_up(sizes_only):
    link, clip = sizes_only(60, ScriptedChannel([10, 11, 12, 13]), playout_ms=0)
    resent = link.with_stages(protections=[SlidingFec(), Retransmit(), KeyframeRequest()]).transmit(clip)
    assert all(own.isfinite().all() for own in resent.received_ms)
    assert not any(frame.key for frame in resent.frames)
    given_up = link.with_stages(protections=[SlidingFec(window_ms=200), KeyframeRequest()]).transmit(clip)
    assert next(number for number, frame in enumerate(given_up.frames) if frame.key) == 10 + 5 + 3
