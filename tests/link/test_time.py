"""The clock, the back channel and the repairs, against what the timeline says they must do."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend import Link, network, open_clip
from framemend.codec import BlockCodec, H264Codec
from framemend.conceal import CopyConcealer
from framemend.link import CachedClip
from framemend.network import GilbertChannel, ScriptedChannel
from framemend.protect import Protection, ReedSolomon, Retransmit, WebRtc
from framemend.transport import RowPacketizer

CODECS = {"block": BlockCodec(RowPacketizer(), gop=0), "h264": H264Codec()}
ONE_LOSS = ScriptedChannel([2], [1])


@pytest.fixture(scope="module")
def footage():
    return CachedClip(open_clip(frames=12, size="96x80", step=3, fps=90))


def pictures(link, footage, trials=1):
    return torch.stack([shown.frame.y for shown in link(footage, trials)])


def wrong_frames(link, footage):
    differs = pictures(link, footage) != pictures(link.with_stages(channel=None), footage)
    return differs.flatten(1).any(1).nonzero().flatten().tolist()


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize(
    ("round_trip", "playout", "wrong"),
    [
        (100, 0, [2, 3, 4]),
        (100, 40, [2, 3]),
        (100, 99, [2]),
        (100, 100, []),
        (20, 25, []),
        (150, 0, [2, 3, 4, 5, 6]),
    ],
)
def test_a_resent_packet_mends_all_frames_that_are_shown_after_it_came(
    footage, codec, round_trip, playout, wrong
):
    assert footage.info.fps == 30
    link = Link(
        CODECS[codec],
        ONE_LOSS,
        CopyConcealer(),
        retransmit=Retransmit(),
        round_trip_ms=round_trip,
        playout_ms=playout,
    )
    assert wrong_frames(link, footage) == wrong


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize(("playout", "wrong"), [(0, [2, 3, 4]), (70, [2]), (100, []), (None, [])])
def test_parity_obeys_the_same_clock(footage, codec, playout, wrong):
    link = Link(CODECS[codec], ONE_LOSS, CopyConcealer(), fec=ReedSolomon(k=90, frames=6), playout_ms=playout)
    assert wrong_frames(link, footage) == wrong
    assert link.delay_ms(30) == pytest.approx(50 + (5000 / 30 if playout is None else playout))


def test_resent_bits_are_counted_also_after_the_last_frame(footage):
    plain = Link(CODECS["block"], ScriptedChannel([2, 11], [1]))
    before, after = plain.transmit(footage), plain.with_stages(retransmit=Retransmit()).transmit(footage)
    resent = sum(int(before.frames[number].packets.bits[1]) + 16 for number in (2, 11))
    assert float(after.kbps - before.kbps) == pytest.approx(resent * 30 / 12 / 1000)
    assert not any(lost.any() for lost in after.lost)


def test_a_packet_is_resent_no_more_often_than_allowed(footage):
    for attempts in 1, 3:
        link = Link(CODECS["block"], network.BernoulliChannel(0.5), retransmit=Retransmit(attempts))
        lost = torch.cat(link.transmit(footage, 200).lost[1:], 1)
        assert float(lost.float().mean()) == pytest.approx(0.5 ** (attempts + 1), abs=0.015)


def test_a_lost_report_is_repeated_with_the_next_frame(footage):
    link = Link(CODECS["block"], ONE_LOSS, retransmit=Retransmit(), playout_ms=0, report_loss=0.5)
    late = link.transmit(footage, 400).late[2][:, 1]
    assert [float((late == 3 + n).float().mean()) for n in range(3)] == pytest.approx(
        [0.5, 0.25, 0.125], abs=0.06
    )
    deaf = link.with_stages(report_loss=1).transmit(footage)
    assert deaf.kbps == link.with_stages(retransmit=None).transmit(footage).kbps


CHANNELS = [
    GilbertChannel(0.3),
    network.BitErrorChannel(3e-4),
    network.CountedErrorChannel(2),
    network.TraceChannel(torch.arange(23) % 5 < 2),
    GilbertChannel(0.4, burst_length=1),
    ScriptedChannel([1], [0, 3], period=4, random_phase=True),
]


@given(
    channel=st.sampled_from(CHANNELS),
    frames=st.integers(0, 5),
    k=st.integers(60, 120),
    seed=st.integers(0, 99),
)
def test_frame_by_frame_the_network_loses_and_repairs_what_it_does_at_once(footage, channel, frames, k, seed):
    class Listener(Protection):
        def on_feedback(self, report):
            pass

    fec = ReedSolomon(k=k, frames=frames) if frames and channel is not CHANNELS[2] else None
    link = Link(CODECS["block"], channel, fec=fec, playout_ms=35)
    whole, stepped = (
        own.transmit(footage, range(2, 5), seed) for own in (link, link.with_stages(protections=[Listener()]))
    )
    assert stepped.same_as(whole)
    assert torch.equal(stepped.kbps, whole.kbps)
    assert torch.equal(stepped.loss_rate, whole.loss_rate)


@given(
    channel=st.sampled_from(CHANNELS),
    frames=st.integers(1, 5),
    k=st.integers(60, 120),
    seed=st.integers(0, 99),
)
def test_the_link_repairs_what_the_code_does_to_a_whole_clip(footage, channel, frames, k, seed):
    fec, trials = ReedSolomon(k=k, frames=frames), range(2, 5)
    sent = Link(CODECS["block"], channel, fec=fec, spare_first_frame=False).transmit(footage, trials, seed)
    columns = [(torch.full_like(p.bits, n), p.bits, p.roi) for n, p in enumerate(sent.frames.packets)]
    protected = fec(network.Traffic(*map(torch.cat, zip(*columns, strict=True))))
    lost = fec.residual(protected, network.transmit(channel, protected.traffic, seed, trials))
    assert torch.equal(torch.cat(sent.lost, 1), lost)


@pytest.mark.parametrize("codec", CODECS)
def test_webrtc_holds_the_last_whole_picture_until_the_packet_is_resent(footage, codec):
    link = Link(CODECS[codec], ONE_LOSS, webrtc=WebRtc(), playout_ms=0)
    whole = pictures(link.with_stages(channel=None), footage)
    assert torch.equal(pictures(link, footage), whole[[0, 1, 1, 1, 1, *range(5, 12)]])
    assert [shown.number for shown in link(footage) if shown.lost.any()] == [2]
    assert [bool(shown.frozen) for shown in link(footage)] == [2 <= number <= 4 for number in range(12)]


@pytest.mark.parametrize("codec", CODECS)
def test_webrtc_waits_for_a_key_frame_when_the_resent_packet_is_lost_too(footage, codec):
    link = Link(CODECS[codec], ScriptedChannel([2, 6]), webrtc=WebRtc(attempts=1), playout_ms=0)
    sent = link.transmit(footage)
    assert [number for number, frame in enumerate(sent.frames) if frame.key] == [0, 10]
    assert [shown.number for shown in link.receive(sent) if shown.frozen] == list(range(2, 10))


def test_a_repeated_picture_counts_as_frozen_and_a_concealed_one_does_not(footage):
    for packets, frozen in (None, [2]), ([1], []):
        link = Link(CODECS["block"], ScriptedChannel([2], packets), CopyConcealer())
        assert [shown.number for shown in link(footage) if shown.frozen] == frozen


@pytest.mark.parametrize("retransmit", [None, Retransmit()])
def test_taint_covers_every_wrong_pixel_and_ends_with_a_repair_or_a_key_frame(footage, retransmit):
    link = Link(
        BlockCodec(RowPacketizer(), gop=8), ONE_LOSS, CopyConcealer(), retransmit=retransmit, playout_ms=0
    )
    tainted = torch.stack([shown.tainted for shown in link(footage, taint=True)])
    wrong = pictures(link, footage) != pictures(link.with_stages(channel=None), footage)
    assert not (wrong & ~tainted).any()
    assert tainted.flatten(1).any(1).nonzero().flatten().tolist() == list(range(2, 5 if retransmit else 8))
    assert int(tainted[2].sum()) == 16 * 96 < int(tainted[3].sum()) < 32 * 96


def test_a_restorer_sees_its_window_and_is_no_reference(footage):
    class Ahead:
        history, lookahead = 1, 2

        def __call__(self, window):
            sizes.append((len(window.frames), len(window.tainted), window.present))
            return window.frames[-1].frame

    link, sizes = Link(CODECS["block"], ONE_LOSS, CopyConcealer()), []
    restored = link.with_stages(restorer=Ahead())
    assert torch.equal(pictures(restored, footage), pictures(link, footage)[[*range(2, 12), 11, 11]])
    assert sizes == [(3, 3, 0), *[(4, 4, 1)] * 9, (3, 3, 1), (2, 2, 1)]
    assert restored.delay_ms(25) - link.delay_ms(25) == 80


@pytest.mark.parametrize("header_bytes", [0, 40])
def test_every_packet_on_the_wire_carries_the_networks_headers(footage, header_bytes):
    class Counter(network.Channel):
        def carry(self, packets):
            sizes.extend(packets.bits[packets.sent].tolist())
            return packets.losing((packets.frame == 2) & ~packets.parity)

    link = Link(CODECS["block"], Counter(), fec=ReedSolomon(frames=2), retransmit=Retransmit())
    sizes = bare = []
    link.transmit(footage)
    sizes = []
    sent = link.with_stages(header_bytes=header_bytes).transmit(footage)
    assert len(sizes) == 12 * 5 + 6 * 2 + 5  # Data, parity, and one frame again.
    assert sizes == [bits + 8 * header_bytes for bits in bare]
    assert float(sent.kbps) == pytest.approx(sum(sizes) * 30 / 12 / 1000)


def test_rtp_s_header_is_counted_once(footage):
    link = Link(H264Codec(mtu=200))
    bare, full = link.transmit(footage), link.with_stages(header_bytes=40).transmit(footage)
    packets = sum(len(frame.packets) for frame in bare.frames)
    assert float(full.kbps - bare.kbps) == pytest.approx(packets * (20 + 8) * 8 * 30 / 12 / 1000)


@pytest.mark.parametrize(("playout", "delay"), [(0, 150), (200, 250)])
def test_webrtc_can_wait_a_round_trip_and_then_does_not_freeze(footage, playout, delay):
    link = Link(CODECS["block"], ONE_LOSS, webrtc=WebRtc(wait_round_trips=1), playout_ms=playout)
    assert link.delay_ms(30) == delay
    assert not any(shown.frozen for shown in link(footage))


def test_a_packet_that_parity_has_brought_back_is_not_asked_for(footage):
    def rate(frames, **stages):
        return (
            Link(CODECS["block"], ONE_LOSS, fec=ReedSolomon(k=80, frames=frames), **stages)
            .transmit(footage)
            .kbps
        )

    assert rate(1, retransmit=Retransmit()) == rate(1)
    assert rate(4, retransmit=Retransmit()) > rate(4)  # The report is made before this parity comes.


def test_the_loss_rate_is_that_of_the_packets_that_could_be_lost(footage):
    assert float(Link(CODECS["block"], ScriptedChannel([0, 2])).transmit(footage).loss_rate) == 1 / 11
