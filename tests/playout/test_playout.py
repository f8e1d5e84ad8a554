"""When frames are shown, and the figures that follow from those times."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend import InputError, Link, open_clip
from framemend.codec import VP8Codec
from framemend.conceal import CopyConcealer
from framemend.link import CachedClip
from framemend.metrics.smoothness import smoothness
from framemend.network import BernoulliChannel, Clock, ScriptedChannel
from framemend.playout import Arrivals, Deadline, JitterBuffer, Playout, SelectiveWait
from framemend.playout.playout import play
from framemend.protect import Freeze, LongTermReference, Retransmit

FRAME_MS = 1000 / 30
CLOCK = Clock(FRAME_MS, 100, 0)


def delays(sent):
    return sent.shown_ms - FRAME_MS * torch.arange(sent.shown_ms.shape[1])


def arrivals(delay_ms, freezes=False):
    """From a (frames, packets) table."""
    times = list(
        (torch.as_tensor(delay_ms).double() + FRAME_MS * torch.arange(len(delay_ms))[:, None])[:, None]
    )
    repaired = torch.stack([(own - FRAME_MS * n > 90).any(1) for n, own in enumerate(times)], 1)
    sizes = [torch.full(own.shape, 8000) for own in times]
    return Arrivals.of(times, sizes, torch.arange(len(times))[None] == 0, repaired, freezes, CLOCK)


def waits(playout, delay_ms):
    return (play(playout, arrivals(delay_ms), CLOCK)[1][0] - FRAME_MS * torch.arange(len(delay_ms))).numpy()


def test_a_deadline_shows_each_frame_at_its_time_until_the_data_has_run_out(sizes_only):
    link, clip = sizes_only(20, ScriptedChannel(list(range(5, 12))), playout=Deadline(), playout_ms=30)
    assert delays(link.transmit(clip))[0].tolist() == pytest.approx([80] * 8 + [math.inf] * 4 + [80] * 8)


def test_a_jitter_buffer_waits_longer_on_a_network_with_more_jitter(sizes_only):
    link, clip = sizes_only(600, playout=JitterBuffer())
    calm, rough = (link.with_stages(jitter_ms=own).transmit(clip, 2) for own in (0, 100))
    assert float(delays(calm)[:, 300:].median()) == pytest.approx(61, abs=0.5)
    assert 135 < float(delays(rough)[:, 300:].median()) < 180
    assert torch.cat(rough.lost[300:], 1).double().mean() < 0.03


@pytest.mark.parametrize(("round_trip_ms", "added_ms"), [(100, 90), (400, 200)])
def test_a_browser_s_buffer_adds_most_of_a_round_trip_once_frames_are_resent(
    sizes_only, round_trip_ms, added_ms
):
    link, clip = sizes_only(
        600,
        BernoulliChannel(0.02),
        protections=[Retransmit(10), Freeze()],
        playout=JitterBuffer(0.9),
        round_trip_ms=round_trip_ms,
    )
    sent = link.transmit(clip, 4)
    assert float(delays(sent)[:, 300:].median()) == pytest.approx(round_trip_ms / 2 + 11 + added_ms, abs=2)
    assert (sent.shown_ms >= torch.stack([own.amax(1) for own in sent.received_ms], 1).cummax(1).values).all()


def test_it_waits_for_a_repair_that_is_near_and_catches_up_with_every_frame_seen():
    table = np.full((60, 2), 50.0)
    table[40, 0] = 150
    found = waits(SelectiveWait(34, 70), table)
    assert found[39:46] == pytest.approx([84, 150, 150 - FRAME_MS / 2, 150 - FRAME_MS, 100, 84, 84], abs=0.1)


def test_it_learns_not_to_wait_for_repairs_that_come_too_late():
    table = np.full((200, 2), 50.0)
    table[20::20, 0] = 400
    found = waits(SelectiveWait(34, 70), table)
    assert found[20] == pytest.approx(154, abs=0.1)
    assert found[80::20] == pytest.approx(84, abs=0.1)
    assert found[86::20] == pytest.approx(84, abs=0.1)
    # Only when the repair has come near does a later frame wait for it.
    assert found[88::20] == pytest.approx(400 - 8 * FRAME_MS, abs=0.1)


def test_after_an_outage_it_holds_still_until_the_recovery_and_shows_no_smear():
    clip = open_clip(frames=30, size="64x48", fps=30)
    link = Link(VP8Codec(gop=0), ScriptedChannel(list(range(10, 18))), protections=[LongTermReference()])
    sent = link.with_stages(playout=SelectiveWait(34, 0)).transmit(clip)
    assert [number for number, own in enumerate(sent.frames.packets) if own.recovery] == [21]
    assert sent.shown_ms[0].isinf().nonzero()[:, 0].tolist() == list(range(13, 21))


def test_it_conceals_small_damage_at_once():
    table = np.full((60, 2), 50.0)
    table[20, 0] = table[40, 1] = 150
    assert waits(SelectiveWait(34, 70, least_damage=0.6), table)[[20, 40]] == pytest.approx(
        [150, 84], abs=0.1
    )


@pytest.mark.parametrize(
    "playout", [JitterBuffer(0.9), SelectiveWait(34, 70, 0.6), SelectiveWait(0, 130, 0, 0.9)]
)
@given(seed=st.integers(0, 999), now_ms=st.floats(300, 2500), freezes=st.booleans())
def test_no_time_depends_on_what_arrives_after_it(playout, seed, now_ms, freezes):
    generator, captured_ms = np.random.default_rng(seed), FRAME_MS * np.arange(80)[:, None]
    table, other = 50 + generator.choice([0, 0, 0, 0, 0, 9, 30, 100, 210, 500], (2, 80, 2)).astype(float)
    other = np.where(table + captured_ms > now_ms, np.maximum(other, now_ms + 1 - captured_ms), table)
    first, second = (play(playout, arrivals(own, freezes), CLOCK)[1][0] for own in (table, other))
    assert first.clamp_max(now_ms).tolist() == pytest.approx(second.clamp_max(now_ms).tolist(), abs=1e-6)


def test_a_late_frame_is_its_own_picture_and_one_that_is_never_shown_is_the_one_before():
    clip = CachedClip(open_clip(frames=14, size="64x48", fps=30))
    link = Link(VP8Codec(gop=10), ScriptedChannel([4]), protections=[Freeze()], playout=JitterBuffer())
    whole, never, late = (
        torch.cat([shown.frame.y for shown in own(clip)])
        for own in (link.with_stages(channel=None), link, link.with_stages(retransmit=Retransmit()))
    )
    assert torch.equal(late, whole)
    assert torch.equal(never, whole[[0, 1, 2, *[3] * 7, 10, 11, 12, 13]])


def test_a_playout_of_one_s_own_cannot_show_a_frame_before_it_is_sent():
    class Early(Playout):
        def forward(self, arrivals, clock):
            return 0 * arrivals.first_ms

    with pytest.raises(InputError, match="Early must return float64"):
        Link(VP8Codec(), None, CopyConcealer(), playout=Early()).transmit(open_clip(frames=3, size="64x48"))


@given(st.lists(st.sampled_from([0, 20, 33, 33, 33, 33, 190, 201, 600]), min_size=2, max_size=80))
def test_stalls_and_freezes_equal_a_count_by_their_definitions(gaps):
    shown = np.cumsum([50, *gaps]).astype(float)
    found = {name: own[0] for name, own in smoothness(shown[None], 33).items()}
    frozen = []
    for place, gap in enumerate(gaps):
        usual = np.mean(gaps[max(place - 30, 0) : place] or [33])
        frozen += [gap] * bool(gap >= max(3 * usual, usual + 150))
    stalled = sum(b - a for a, b in itertools.pairwise(shown) if b - a > 200)
    assert (found["freezes"], found["freeze_seconds"]) == pytest.approx((len(frozen), sum(frozen) / 1000))
    assert found["stall_share"] == pytest.approx(stalled / max(33 * len(shown), sum(gaps) + 33))
    assert found["delay_p98_ms"] == pytest.approx(np.percentile(shown - 33 * np.arange(len(shown)), 98))
