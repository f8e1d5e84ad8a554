import pytest
import torch

from framemend import InputError, Link, network, open_clip, transport
from framemend.codec import BlockCodec, H264Codec, VectorParity
from framemend.codec.block.symbols import Mode
from framemend.codec.block.writer import write_packets
from framemend.conceal import BoundaryMatchConcealer, CopyConcealer, MultiHypothesisConcealer
from framemend.link import CachedClip
from framemend.metrics import psnr
from framemend.network import GilbertChannel, ScriptedChannel
from framemend.ops import reference_path
from framemend.protect import (
    Feedback,
    IntraRefresh,
    KeyframeRequest,
    LossAware,
    ReedSolomon,
    RegionQuantiser,
    Retransmit,
    WebRtc,
)
from framemend.roi import FixedBox
from framemend.transport import RowPacketizer
from framemend.types import EncoderControl

BLOCK = BlockCodec(RowPacketizer(), gop=0)
CODECS = {"block": BLOCK, "h264": H264Codec()}
LISTENERS = {
    "feedback": dict(feedback=Feedback()),
    "keyframe_request": dict(keyframe_request=KeyframeRequest(0)),
    "everything": dict(
        feedback=Feedback(),
        loss_aware=LossAware(0.2, receivers=2),
        keyframe_request=KeyframeRequest(200),
        retransmit=Retransmit(1),
        intra_refresh=IntraRefresh(8),
        region_quantiser=RegionQuantiser(),
        roi=FixedBox(),
        fec=ReedSolomon(k=120, frames=2),
        report_loss=0.3,
        playout_ms=0,
    ),
}


@pytest.fixture(scope="module")
def footage(carphone):
    return CachedClip(open_clip(carphone, frames=12, size="96x80", step=3, fps=90))


def quality(link, footage, trials=1):
    return torch.stack([psnr(shown.frame.y, shown.source.y) for shown in link(footage, trials)], 1)


def sizes(link, footage):
    return [frame.packets.bits.tolist() for frame in link.transmit(footage).frames]


@pytest.mark.parametrize("round_trip", [0, 100, 101])
@pytest.mark.parametrize("name", ["feedback", "keyframe_request"])
def test_the_sender_learns_of_a_loss_after_one_round_trip_and_no_sooner(footage, name, round_trip):
    link = Link(
        BLOCK, ScriptedChannel([1], [0]), CopyConcealer(), round_trip_ms=round_trip, **LISTENERS[name]
    )
    one, two = (sizes(link.with_stages(channel=ScriptedChannel(hit, [2])), footage) for hit in ([1], [1, 6]))
    heard = 6 + {0: 1, 100: 3, 101: 4}[round_trip]
    assert one[:heard] == two[:heard]
    assert one[heard] != two[heard]


@pytest.mark.parametrize("name", ["feedback", "keyframe_request"])
@pytest.mark.parametrize(
    ("repair", "last_repair"),
    [(dict(fec=ReedSolomon(k=90, frames=4)), 3), (dict(retransmit=Retransmit(1)), 4)],
    ids=["fec", "retransmit"],
)
def test_the_sender_learns_how_a_repair_fared_one_round_trip_after_it_left(
    footage, name, repair, last_repair
):
    """Both channels lose a packet of frame 1, and one of them loses all that could bring it back."""

    def channel(repair_fails):
        def lose(draws, traffic, trials):
            first = (traffic.frame == 1) & ((traffic.frame == 1).cumsum(0) == 1)
            own = (traffic.frame == last_repair) & ((traffic.frame == last_repair).cumsum(0) <= 5)
            return (first | ((traffic.frame == last_repair) & ~own & repair_fails)).expand_as(draws)

        return lose

    link = Link(BLOCK, None, CopyConcealer(), **LISTENERS[name], **repair)
    mended, failed = (sizes(link.with_stages(channel=channel(fails)), footage) for fails in (False, True))
    heard = (
        last_repair + 3 + ("fec" in repair)
    )  # Lost parity is last in its frame, so the next frame shows the gap.
    assert mended == sizes(link, footage)
    assert mended[:heard] == failed[:heard]
    assert mended[heard] != failed[heard]


def test_with_every_report_lost_the_sender_learns_nothing(footage):
    link = Link(BLOCK, GilbertChannel(0.3), CopyConcealer(), **{**LISTENERS["everything"], "report_loss": 1})
    assert sizes(link, footage) == sizes(link.with_stages(channel=None), footage)


@pytest.mark.parametrize("concealer", [CopyConcealer(), MultiHypothesisConcealer()])
@pytest.mark.parametrize(("round_trip", "frames"), [(100, 4), (30, 2)])
def test_feedback_ends_an_error_in_one_round_trip_with_no_key_frame(footage, concealer, round_trip, frames):
    """That is counted from the next frame, which shows the receiver that this one is missing."""
    link = Link(BLOCK, ScriptedChannel([2]), concealer, feedback=Feedback(), round_trip_ms=round_trip)
    lossy, whole = (quality(own, footage)[0] for own in (link, link.with_stages(channel=None)))
    assert (lossy[2 : 2 + frames] < whole[2 : 2 + frames] - 2).all()
    assert (lossy[2 + frames :] > whole[2 + frames :] - 0.5).all()
    assert not any(frame.key for frame in list(link.transmit(footage).frames)[1:])


def test_the_mirror_has_the_receivers_very_picture(footage):
    link, mirrored = (
        Link(BLOCK, ScriptedChannel([1, 3], [1, 2]), MultiHypothesisConcealer(), feedback=Feedback()),
        [],
    )
    link.sender.feedback.register_forward_hook(lambda _, given, out: mirrored.append(out.reference))
    shown = [frame.decoded.frame for frame in link(footage)]
    assert [n for n in range(11) if not torch.equal(mirrored[n + 1].y, shown[n].y)] == [1, 2, 3, 4]


@pytest.mark.parametrize("packetizer", [RowPacketizer(), transport.BitBudgetPacketizer(900)])
@pytest.mark.parametrize("name", LISTENERS)
def test_a_trial_with_a_stream_of_its_own_is_the_same_in_any_batch(footage, name, packetizer):
    channel = network.RoiChannel(network.BitErrorChannel(2e-4), GilbertChannel(0.2))
    link = Link(BlockCodec(packetizer, gop=7), channel, BoundaryMatchConcealer(), **LISTENERS[name])
    batch, alone = link.transmit(footage, 3), link.transmit(footage, range(2, 3))
    assert len(batch.kbps.unique()) == 3
    assert batch.kbps[2] == alone.kbps
    for a, b in zip(link.receive(batch), link.receive(alone), strict=True):
        assert torch.equal(a.frame.y[2], b.frame.y[0])


def test_the_kernels_protect_as_plain_torch_does():
    link = Link(
        BlockCodec(RowPacketizer(), alpha=0.9, search_range=4), GilbertChannel(0.3), **LISTENERS["everything"]
    )
    clip = open_clip(frames=6, size="64x48", step=4)
    fast = quality(link, clip, 2)
    with reference_path():
        assert torch.equal(quality(link, clip, 2), fast)


def test_the_bits_of_every_decision_are_those_of_real_packets(footage):
    codec, random = (
        BlockCodec(transport.EqualBitsPacketizer(4), gop=5, alpha=0.8),
        torch.Generator().manual_seed(0),
    )
    sending, coded = codec.start_encoder(footage.info, 1), []
    for number, item in enumerate(footage):
        offsets, drift = (
            torch.randint(-9, 9, (5, 6), generator=random),
            torch.randint(2000, (1, 20, 24), generator=random),
        )
        coded.append(
            sending.code(
                item.frame, None, EncoderControl(torch.tensor([number == 3]), 6, offsets, drift=drift)
            )
        )
    packets = [write_packets(frame.symbols, frame.packets, frame.form) for frame in coded]
    assert set(torch.cat([frame.symbols.predictors.modes for frame in coded]).tolist()) == {
        Mode.SKIP,
        Mode.INTER,
        Mode.LEAKY,
        Mode.INTRA,
    }
    for frame, data, decoded in zip(coded, packets, codec.decompress(packets, footage.info), strict=True):
        assert [8 * len(packet) for packet in data] == frame.packets.bits.tolist()
        assert all(map(torch.equal, decoded.frame.planes, frame.reconstruction.planes))


@pytest.mark.parametrize("codec", CODECS)
def test_a_key_frame_follows_a_reported_loss_but_waits_for_its_interval(footage, codec):
    for interval, keys in (0, [0, 4, 8]), (150, [0, 5, 10]):
        link = Link(
            CODECS[codec],
            ScriptedChannel([1, 2, 5], [2]),
            CopyConcealer(),
            keyframe_request=KeyframeRequest(interval),
        )
        assert [number for number, frame in enumerate(link.transmit(footage).frames) if frame.key] == keys
        assert quality(link, footage)[0, keys[-1] :].min() > 32


@pytest.mark.parametrize("codec", CODECS)
def test_the_refresh_band_sweeps_an_error_away(footage, codec):
    link = Link(CODECS[codec], ScriptedChannel([1]), None, intra_refresh=IntraRefresh(4))
    link = link.with_stages(concealer=lambda damaged: damaged.frame)
    assert (
        quality(link, footage)[0, -1]
        > 32
        > 15
        > quality(link.with_stages(intra_refresh=None), footage)[0, -1]
    )


@pytest.mark.parametrize("codec", CODECS)
def test_the_region_quantiser_moves_quality_to_the_face(footage, codec):
    def face_over_frame(link):
        shown = list(link(footage))
        face = sum(psnr(s.frame.y[:, 32:48, 32:64], s.source.y[:, 32:48, 32:64]) for s in shown)
        return float(face - sum(psnr(s.frame.y, s.source.y) for s in shown)) / len(shown)

    link = Link(CODECS[codec], roi=FixedBox(width=0.3, height=0.3), region_quantiser=RegionQuantiser(-6))
    assert face_over_frame(link) > face_over_frame(link.with_stages(region_quantiser=None)) + 2.5


def test_loss_aware_coding_pays_at_equal_rate_and_never_sees_the_trials_losses(footage):
    plain = Link(BLOCK, GilbertChannel(0.15), CopyConcealer())
    aware = plain.with_stages(loss_aware=LossAware()).at_rate(footage, float(plain.transmit(footage).kbps))
    assert quality(aware, footage, 32).mean() > quality(plain, footage, 32).mean() + 0.5
    told = plain.with_stages(loss_aware=LossAware(0.15))
    assert sizes(told, footage) == sizes(told.with_stages(channel=ScriptedChannel([1, 2])), footage)
    assert sizes(told, footage) == sizes(plain.with_stages(loss_aware=LossAware()), footage)


def test_the_more_loss_the_sender_expects_the_more_blocks_are_intra(footage):
    def intra(assumed):
        frames = Link(BLOCK, None, CopyConcealer(), loss_aware=LossAware(assumed)).transmit(footage).frames
        return sum(int((frame.payload.predictors.modes == Mode.INTRA).sum()) for frame in list(frames)[1:])

    assert intra(0) < intra(0.05) < intra(0.3)


def test_the_simulated_receivers_share_out_the_draws():
    draws = LossAware(receivers=10).draws(3, torch.arange(7).expand(10, -1))
    assert ((draws < 0.3).sum(0) == 3).all()
    assert len((draws < 0.3).unique(dim=1).T) > 4


@pytest.mark.parametrize(
    ("stages", "reason"),
    [
        (dict(codec=H264Codec(), feedback=Feedback()), "feedback .* H264Codec"),
        (dict(codec=H264Codec(), loss_aware=LossAware()), "loss_aware .* H264Codec"),
        (dict(codec=BLOCK, webrtc=WebRtc(), concealer=CopyConcealer()), "webrtc .* concealer"),
        (
            dict(codec=BlockCodec(RowPacketizer(), parity=VectorParity()), feedback=Feedback()),
            "parity .* feedback",
        ),
        (dict(codec=BLOCK, region_quantiser=RegionQuantiser()), "region_quantiser needs a region"),
        (dict(codec=BLOCK, channel=ScriptedChannel([1]), loss_aware=LossAware()), "assumed_loss"),
        (dict(codec=BLOCK, round_trip_ms=-1), "round_trip_ms"),
    ],
)
def test_what_cannot_work_is_refused_by_name(footage, stages, reason):
    with pytest.raises(InputError, match=reason):
        Link(**stages).transmit(footage)
