"""The live rate, the pacer, congestion control and the parts of the browser's model."""

import numpy as np
import pytest
import torch

from framemend import Link, open_clip
from framemend.codec import BlockCodec, H264Codec, VP8Codec, VP9Codec
from framemend.conceal import MultiHypothesisConcealer
from framemend.link import CachedClip
from framemend.network import BernoulliChannel, Channel, ScriptedChannel
from framemend.playout import JitterBuffer
from framemend.protect import (
    Freeze,
    Gcc,
    KeyframeTimeout,
    LiveRate,
    LongTermReference,
    Pacer,
    Protection,
    ReedSolomon,
    Retransmit,
    UlpFec,
)
from framemend.transport import BitBudgetPacketizer

CODECS = {
    "vp8": VP8Codec(gop=0, mtu=1200),
    "vp9": VP9Codec(gop=0, mtu=1200),
    "h264": H264Codec(gop=0, slice_bytes=1188, mtu=1200),
    "block": BlockCodec(BitBudgetPacketizer(9600), gop=0),
}


@pytest.fixture(scope="module")
def clip():
    return CachedClip(open_clip(frames=30, size="qcif", fps=30, seconds=3))


def kbps(sent, start_s, end_s):
    return sent.sent_bits[:, 30 * start_s : 30 * end_s].sum(1).numpy() / (end_s - start_s) / 1000


class Recorder(Protection):
    def __init__(self):
        super().__init__()
        self.groups = []

    def on_send(self, packets):
        self.groups.append(packets)
        return [packets]


@pytest.mark.parametrize("codec", CODECS)
def test_headers_and_repairs_come_out_of_the_budget(clip, codec):
    protections = [ReedSolomon(k=100, frames=1), Retransmit(), LiveRate(250)]
    link = Link(CODECS[codec], BernoulliChannel(0.1), protections=protections, header_bytes=40)
    assert kbps(link.transmit(clip, 2), 1, 3) == pytest.approx(250, rel=0.07)


@pytest.mark.parametrize("codec", ["vp8", "h264"])
@pytest.mark.parametrize("channel", [None, BernoulliChannel(0.1)])
def test_a_rate_that_the_codec_cannot_meet_drops_frames_and_spoils_no_other(clip, codec, channel):
    protections = [Retransmit(10), LongTermReference(), LiveRate(12)]
    link = Link(
        CODECS[codec], channel, MultiHypothesisConcealer(), protections=protections, playout=JitterBuffer()
    )
    sent = link.transmit(clip, 3)
    skipped = torch.stack([frame.skipped for frame in sent.frames], 1)
    assert 0.1 < skipped.double().mean() < 0.9
    assert sent.shown_ms[skipped].isinf().all()
    assert not torch.stack([packets.bits.sum(1) for packets in sent.frames.packets], 1)[skipped].any()
    patient = link.with_stages(playout=JitterBuffer(least_ms=2000))
    shown, whole = (
        torch.stack([s.frame.y for s in own.receive(own.rescheduled(sent))], 1) for own in (link, patient)
    )
    missing = torch.zeros_like(skipped)
    for number, late in enumerate(sent.late):
        missing[:, number:] |= torch.arange(len(clip) - number) < late.amax(1, keepdim=True)
    assert torch.equal(shown[~missing & ~skipped], whole[~missing & ~skipped])
    assert torch.equal(shown[:, 1:][skipped[:, 1:]], shown[:, :-1][skipped[:, 1:]])


def test_the_pacer_is_never_more_than_a_burst_and_a_packet_ahead_of_its_pace(sizes_only):
    class Large(Protection):
        def on_send(self, packets):
            return [packets] * (8 if packets.frame == 30 else 1)

    recorder = Recorder()
    link, clip = sizes_only(60, protections=[Large(), Pacer(2, 40), LiveRate(500), recorder])
    link.transmit(clip)
    times, bits = (
        torch.cat([getattr(g, name)[0] for g in recorder.groups[30:]]) for name in ("time_ms", "bits")
    )
    assert (times.diff() >= 0).all()
    assert float(times[15]) > 1080
    assert (bits.cumsum(0) - bits <= 1000 * (times - 1000 + 40) + 1).all()


def test_gcc_follows_the_capacity_of_rfc_8867_section_5_1(sizes_only):
    steps = [[0, 1000], [40, 2500], [60, 600], [80, 1000]]
    link, clip = sizes_only(3000, protections=[Gcc(1500, 150, 150)], capacity_kbps=steps, header_bytes=40)
    sent = link.transmit(clip)
    waits = np.array(
        [float(own.max()) - 50 - number * 1000 / 30 for number, own in enumerate(sent.received_ms)]
    )
    for start, end, possible in (10, 40, 1000), (55, 60, 1500), (65, 80, 600), (92, 100, 1000):
        assert 0.75 * possible < kbps(sent, start, end)[0] < 1.02 * possible
        assert np.median(waits[30 * start : 30 * end]) < 80
    assert sent.loss_rate < 0.02


def test_gcc_gives_each_trial_what_it_would_get_alone(sizes_only):
    protections = [Retransmit(), Gcc()]
    link, clip = sizes_only(
        240, BernoulliChannel(0.03), protections=protections, capacity_kbps=[[0, 900], [4, 300]]
    )
    every, one = link.transmit(clip, 3), link.transmit(clip, range(2, 3))
    assert torch.equal(every.sent_bits[2:], one.sent_bits)
    assert not torch.equal(every.sent_bits[:1], one.sent_bits)


def test_with_regain_the_rate_is_back_soon_after_a_dip(sizes_only):
    link, clip = sizes_only(390, capacity_kbps=[[0, 1000], [5, 150], [7, 1000]])
    slow, quick = (link.with_stages(protections=[Gcc(regain=own)]).transmit(clip) for own in (0, 0.55))
    assert kbps(slow, 11, 13) < 400 < 600 < kbps(quick, 11, 13)


def test_a_short_window_loses_less_when_the_capacity_falls(sizes_only):
    link, clip = sizes_only(240, capacity_kbps=[[0, 1000], [5, 300]])
    usual, short = (link.with_stages(protections=[Gcc(window_ms=own)]).transmit(clip) for own in (350, 80))
    assert short.loss_rate < 0.8 * usual.loss_rate


def test_gcc_knows_nothing_of_a_change_before_it_is_reported(sizes_only):
    link, clip = sizes_only(200, protections=[Gcc()], capacity_kbps=900)
    steady, falling = (
        link.with_stages(capacity_kbps=[[0, 900], [4, own]]).transmit(clip) for own in (900, 200)
    )
    first = int((steady.sent_bits != falling.sent_bits).nonzero()[0, 1])
    assert 4 * 30 + 3 <= first < 5 * 30


def test_ulpfec_begins_with_the_reported_loss_and_mends_one_packet_of_a_set(sizes_only):
    recorder = Recorder()
    link, clip = sizes_only(90, BernoulliChannel(0.1), protections=[UlpFec(), recorder], playout_ms=0)
    sent, arrivals = link.transmit(clip, 8), {}

    class Receiver(Protection):
        def on_feedback(self, report):
            pass

        def on_receive(self, packets, arrival_ms, received_ms):
            arrivals[packets.kind, packets.frame] = arrival_ms
            return {}

    link.with_stages(protections=[UlpFec(), Receiver()]).transmit(clip, 8)
    parities = [group for group in recorder.groups if group.kind == "parity"]
    assert parities[0].frame >= 30
    mended = 0
    for group in parities:
        frames, covers = group.tag.frames, group.tag.covers
        lost = torch.cat([arrivals["data", number] for number in frames], 1).isinf()[:, None] & covers
        solvable = (lost.sum(2) == 1) & arrivals["parity", group.frame].isfinite()
        left = torch.cat([sent.received_ms[number] for number in frames], 1).isinf()[:, None] & covers
        assert torch.equal(left, lost & ~solvable[..., None])
        mended += int(solvable.sum())
    assert mended > 20


def test_a_browser_asks_ten_times_and_then_for_a_key_frame_after_three_seconds(sizes_only):
    class Cursed(Channel):
        def carry(self, packets):
            return packets.losing((packets.frame == 10) | (packets.bits > 8000))

    recorder = Recorder()
    protections = [Retransmit(10, timer_ms=20, guard_ms=5), KeyframeTimeout(), Freeze(), recorder]
    link, clip = sizes_only(130, Cursed(), protections=protections, playout=JitterBuffer(0.9))
    sent = link.transmit(clip)
    times = torch.stack(
        [group.time_ms[0, 0] for group in recorder.groups if group.kind == "resent" and group.bits[0, 0]]
    )
    assert len(times) == 10 and (times.diff() >= 105 - 1e-6).all() and (times.diff() <= 240).all()
    assert [number for number, frame in enumerate(sent.frames) if frame.key] == [10 + 93]
    assert sent.shown_ms[0].isinf().nonzero()[:, 0].tolist() == list(range(10, 103))


def test_a_sender_is_unaffected_by_losses_that_it_has_not_heard_of(sizes_only):
    link, clip = sizes_only(40, protections=[UlpFec(), Retransmit(), LiveRate(500)])
    clean, lossy = (
        link.with_stages(channel=own).transmit(clip) for own in (None, ScriptedChannel([20], [0]))
    )
    assert int((clean.sent_bits != lossy.sent_bits).nonzero()[0, 1]) == 23
