"""Protections and codecs from outside the package, written against the public contracts."""

from dataclasses import replace

import pytest
import torch
from torch import nn

import framemend
from framemend import Concealer, Frame, InputError, Link, open_clip
from framemend.codec import BlockCodec, Codec, H264Codec, LatentCodec, VP8Codec
from framemend.codec.block.symbols import Mode
from framemend.conceal import CopyConcealer
from framemend.link import CachedClip
from framemend.metrics import psnr
from framemend.network import BernoulliChannel, Channel, ScriptedChannel
from framemend.protect import (
    EncoderControl,
    Feedback,
    IntraRefresh,
    KeyframeRequest,
    LossAware,
    Protection,
    ReedSolomon,
    Retransmit,
    WebRtc,
)
from framemend.transport import RowPacketizer

BLOCK = BlockCodec(RowPacketizer(), gop=0)
SMALL = "source.frames=6", "source.size=64x48", "trials=2", "loss_rate=0.3"


class Twice(Protection):
    """Sends each packet twice."""

    def on_send(self, packets):
        return [packets, replace(packets, kind="resent")]


class Control(Protection):
    def __init__(self, decide, reads_losses=False):
        super().__init__()
        self.decide, self.reads_losses = decide, reads_losses

    def before_encode(self, state):
        return self.decide(state)


class Differences(LatentCodec):
    """Quantises the change of the luma, and deals its pixels out over four packets."""

    def encode(self, frame, state, quantiser):
        levels = ((frame.y - (128.0 if state is None else state)) / quantiser).round()
        bits = [float((1 + 2 * levels.flatten()[packet::4].abs().log1p()).sum()) for packet in range(4)]
        return (levels, quantiser), bits, (128.0 if state is None else state) + levels * quantiser

    def decode(self, payload, lost, state):
        levels, quantiser = payload
        missing = lost[:, torch.arange(levels.numel()) % 4].view(-1, *levels.shape[1:])
        luma = (128.0 if state is None else state) + levels * quantiser * ~missing
        grey = Frame.grey(*luma.shape)
        return Frame(luma.round().clamp(0, 255).byte(), grey.u, grey.v), luma


class WholeClips:
    """A codec as the first release asks for one, with no base class and no way to copy itself."""

    def __init__(self, quantiser=6):
        self.send, self.receive = (
            getattr(BlockCodec(RowPacketizer(), quantiser=quantiser), n) for n in ("send", "receive")
        )


@pytest.fixture(scope="module")
def clip(carphone):
    return CachedClip(open_clip(carphone, frames=12, size="96x80", step=3, fps=90))


@pytest.fixture
def run(tmp_path):
    return lambda *settings: framemend.run([*SMALL, *settings, f"out={tmp_path}/run", "overwrite=true"])


def pictures(link, clip, trials=1):
    return torch.stack([shown.frame.y for shown in link(clip, trials)])


def wrong_frames(link, clip):
    differs = pictures(link, clip) != pictures(link.with_stages(channel=None), clip)
    return differs.flatten(1).any(1).nonzero().flatten().tolist()


def test_a_protection_from_outside_pays_for_its_packets_and_they_help(clip):
    plain = Link(BLOCK, BernoulliChannel(0.5))
    before, after = (link.transmit(clip, 100) for link in (plain, plain.with_stages(protections=[Twice()])))
    assert torch.equal(after.kbps, 2 * before.kbps)
    assert after.frames is before.frames
    assert float(torch.cat(after.lost[1:], 1).float().mean()) == pytest.approx(0.25, abs=0.02)


def test_a_config_adds_a_protection_by_name(run):
    plain, twice = (
        run("only=copy", *more) for more in ([], [f"+protections.mine._target_={__name__}.Twice"])
    )
    assert twice.value("kbps") == pytest.approx(2 * plain.value("kbps"))
    assert twice.value("psnr_y") > plain.value("psnr_y")
    with pytest.raises(InputError, match=r"protections\.NAME\._target_"):
        run(f"+protections._target_={__name__}.Twice")
    with pytest.raises(InputError, match="takes no protections"):
        run("experiment=stills", f"+protections.mine._target_={__name__}.Twice")


@pytest.mark.parametrize(
    "stages",
    [
        dict(retransmit=Retransmit(), fec=ReedSolomon(frames=2)),
        dict(loss_aware=LossAware(receivers=2, pull=0), feedback=Feedback()),
        dict(webrtc=WebRtc(1)),
    ],
)
def test_a_list_of_protections_does_what_their_keywords_do_in_either_order(clip, stages):
    link = Link(BLOCK, BernoulliChannel(0.2), playout_ms=0)
    listed = link.with_stages(protections=list(stages.values()))
    assert torch.equal(pictures(listed, clip, 2), pictures(link.with_stages(**stages), clip, 2))
    assert not torch.equal(pictures(listed, clip, 2), pictures(link, clip, 2))


def test_feedback_tells_of_each_packet_once_what_arrived_and_when_and_no_sooner(clip):
    class Slow(Channel):
        def carry(self, packets):
            return packets.losing(packets.frame == 3) + 20 * (packets.frame == 1)

    class Listener(Protection):
        def start(self, call):
            self.coded = 0

        def on_feedback(self, report):
            for heard, delay in zip(
                report.heard_ms[report.heard], report.delay_ms[report.heard], strict=True
            ):
                seen.append((report.packets.frame, round(float(heard)), round(float(delay), 3), self.coded))

        def before_encode(self, state):
            self.coded += 1
            return EncoderControl()

    seen = []
    Link(BLOCK, Slow(), protections=[Listener()]).transmit(clip)
    # The frame, when it was heard of, its delay, and how many frames had been coded by then.
    # Only the next frame's packets show that frame 3 is missing.
    first = [(0, 100, 50, 3), (1, 153, 70, 5), (2, 167, 50, 5), (3, 233, float("inf"), 7)]
    assert seen[:20] == [entry for entry in first for _ in range(5)]


def test_a_call_leaves_no_state_in_its_protections(clip):
    link = Link(BLOCK, BernoulliChannel(0.3), protections=[Retransmit(), ReedSolomon(), Feedback()])
    before = [set(vars(own)) for own in link.sender.protections]
    assert torch.equal(link.transmit(clip, 2).kbps, link.transmit(clip, 2).kbps)
    assert [set(vars(own)) for own in link.sender.protections] == before


def test_a_protection_cannot_send_in_the_past(clip):
    class Early(Protection):
        def on_send(self, packets):
            return [replace(packets, time_ms=packets.time_ms - 5)]

    with pytest.raises(InputError, match="dates them before"):
        Link(BLOCK, protections=[Early()]).transmit(clip)


def test_packets_that_a_protection_drops_are_lost(clip):
    class Dropper(Protection):
        def on_send(self, packets):
            return [] if packets.frame == 4 else [packets]

    lost = Link(BLOCK, protections=[Dropper()]).transmit(clip).lost
    assert [number for number, own in enumerate(lost) if own.any()] == [4]


def test_a_protection_sets_the_redundancy_of_each_trial(clip):
    class Graded(ReedSolomon):
        def on_feedback(self, report):
            self.redundancy = torch.tensor([0, 1 / 3, 1])

    link = Link(BLOCK, ScriptedChannel([6], [0]), round_trip_ms=0)
    graded = link.with_stages(fec=Graded(frames=12)).transmit(clip, 3)
    for trial, k in (1, 96), (2, 64):
        assert graded.kbps[trial] == link.with_stages(fec=ReedSolomon(k=k, frames=12)).transmit(clip).kbps
    assert graded.lost[6].any(1).tolist() == [True, False, False]


def test_a_protection_sets_the_intra_blocks_of_each_stream(clip):
    forced = torch.zeros(2, 5, 6, dtype=torch.bool)
    forced[0, 1], forced[1, :, 2] = True, True
    control = Control(lambda state: EncoderControl(intra=forced), reads_losses=True)
    frames = (
        Link(BlockCodec(RowPacketizer(), intra_blocks=False), protections=[control]).transmit(clip, 2).frames
    )
    assert torch.equal((frames[3].payload.predictors.modes == Mode.INTRA).view(2, 5, 6), forced)


@pytest.mark.parametrize("codec", [BLOCK, H264Codec(gop=0), VP8Codec(gop=0)], ids=lambda codec: codec.name)
def test_a_protection_sets_the_bit_rate_of_each_stream_and_changes_it(carphone, codec):
    rates = torch.tensor([[120.0, 300.0], [260.0, 100.0]])
    control = Control(lambda state: EncoderControl(kbps=rates[state.number // 60]), reads_losses=True)
    sent = Link(codec, protections=[control]).transmit(open_clip(carphone, frames=120, fps=30), 2)
    bits = torch.stack([packets.bits.sum(1) for packets in sent.frames.packets]).view(2, 60, 2)
    assert (bits[:, 25:].double().mean(1) * 30 / 1000 / rates - 1).abs().max() < 0.12


def test_key_frames_that_two_protections_ask_for_add_up(clip):
    asking = [
        Control(lambda state, n=n: EncoderControl(key=torch.tensor([state.number == n]))) for n in (3, 5)
    ]
    frames = Link(BLOCK, protections=asking).transmit(clip).frames
    assert [number for number, frame in enumerate(frames) if frame.key] == [0, 3, 5]


@pytest.mark.parametrize(
    ("stages", "wrong"),
    [
        ({}, list(range(2, 12))),
        (dict(retransmit=Retransmit(), playout_ms=0), [2, 3, 4]),
        (dict(fec=ReedSolomon(k=90, frames=4), playout_ms=0), [2]),
        (dict(webrtc=WebRtc(), playout_ms=0), [2, 3, 4]),
    ],
)
def test_a_codec_of_latents_gets_every_repair_from_its_base(clip, stages, wrong):
    assert wrong_frames(Link(Differences(), ScriptedChannel([2], [1]), **stages), clip) == wrong


def test_a_codec_of_latents_gets_key_frames_a_rate_and_a_concealer(clip):
    codec = Differences()
    link = Link(codec, BernoulliChannel(0.05), keyframe_request=KeyframeRequest(0))
    batch = pictures(link, clip, 4)
    assert torch.equal(batch[:, 3:], pictures(link, clip, range(3, 4)))
    assert not torch.equal(batch[:, 0], batch[:, 3])
    shown = list(link.with_stages(channel=ScriptedChannel([2], [1]))(clip))
    assert [s.number for s in shown if psnr(s.frame.y, s.source.y) < 40] == [2, 3, 4]
    kbps = 0.8 * float(Link(codec).transmit(clip).kbps)
    assert float(Link(codec).at_rate(clip, kbps).transmit(clip).kbps) == pytest.approx(kbps, rel=0.02)
    assert codec.quantiser == 6
    black = Link(codec, ScriptedChannel([2]), lambda damaged: damaged.frame)
    assert [shown.number for shown in black(clip) if not shown.frame.y.any()] == [2]


def test_a_codec_of_latents_runs_in_an_experiment(run):
    results = run(
        "~codec", f"+codec._target_={__name__}.Differences", "retransmit=nack", "rate.kbps=250", "videos=true"
    )
    assert results.value("kbps", "copy") == pytest.approx(250, rel=0.03)
    assert results.value("psnr_y", "lossless") > 30


def test_a_codec_with_no_base_class_meets_a_rate_and_is_left_as_it_was(run, monkeypatch):
    made, original = [], WholeClips.__init__
    monkeypatch.setattr(
        WholeClips, "__init__", lambda self, **own: made.append(self) or original(self, **own)
    )
    settings = (
        "~codec",
        f"+codec._target_={__name__}.WholeClips",
        "+codec.quantiser=6",
        "only=copy",
        "rate.kbps=90",
    )
    assert run(*settings).value("kbps") == pytest.approx(90, rel=0.03)
    assert {name for codec in made for name in vars(codec)} == {"send", "receive"}


class Hookless(Protection):
    def before_encoding(self, state):
        return EncoderControl()


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        (dict(fec=nn.Identity()), "Identity has no method .*on_send"),
        (dict(protections=[Hookless()]), "Hookless has no method .*before_encode"),
        (dict(protections=[type("Duck", (), {"on_send": None})()]), "Duck has hooks, but is no Protection"),
        (dict(feedback=nn.Module()), "Module has no method forward"),
        (dict(channel=nn.Module()), "Module has no method forward"),
        (dict(channel=type("Empty", (Channel,), {})()), "Empty has no method carry"),
        (dict(channel=lambda draws, traffic, trials: draws), "must return bool"),
        (dict(concealer=Concealer()), "Concealer has no method forward"),
        (dict(restorer=object()), "object has no method forward"),
        (dict(codec=nn.Identity()), "Identity has no method send or start_encoder"),
        (dict(codec=type("Half", (Codec,), {"send": None})()), "Half has no method receive or start_decoder"),
        (dict(codec=WholeClips(), intra_refresh=IntraRefresh()), "WholeClips has no method start_encoder"),
        (dict(codec=Differences(), intra_refresh=IntraRefresh()), "Differences has no macroblocks"),
        (dict(protections=[Control(lambda state: None)]), "must return an EncoderControl"),
        (
            dict(protections=[Control(lambda s: EncoderControl(kbps=99 if s.number else None))]),
            "first frame on",
        ),
        (dict(protections=[Control(lambda state: EncoderControl(kbps=0))]), "rate above zero"),
        (
            dict(codec=H264Codec(), protections=[Control(lambda state: EncoderControl(intra=torch.ones(1)))]),
            "H264Codec does not allow",
        ),
        (
            dict(codec=H264Codec(kbps=200), protections=[Control(lambda state: EncoderControl(kbps=99))]),
            "codec.kbps",
        ),
    ],
)
def test_a_module_that_does_not_fit_gets_one_message(clip, stages, message):
    with pytest.raises(InputError, match=message):
        Link(**{"codec": BLOCK, "concealer": CopyConcealer(), **stages}).transmit(clip)


def test_a_report_holds_nothing_of_the_packets_that_are_still_under_way(clip):
    class Spread(Channel):
        def carry(self, packets):
            return packets.time_ms + 100 * packets.draws

    class Listener(Protection):
        def on_feedback(self, report):
            reports.append(report)

    reports = []
    Link(BLOCK, Spread(), protections=[Listener()]).transmit(clip, 2)
    assert not all(report.heard.all() for report in reports)
    assert all(torch.equal(report.arrival_ms.isnan(), ~report.heard) for report in reports)


def test_links_share_their_work_only_where_it_is_the_same(clip):
    plain = Link(BLOCK, BernoulliChannel(0.1), CopyConcealer(), fec=ReedSolomon())
    aware = plain.with_stages(loss_aware=LossAware(receivers=2))
    for link, shared in (plain, True), (aware, False):
        other = link.with_stages(channel=BernoulliChannel(0.3))
        assert (link.transmit(clip).frames is other.transmit(clip).frames) == shared
        assert (link.sending() == other.sending()) == shared
    assert plain.sending() != plain.with_stages(header_bytes=40).sending()


def test_a_code_with_no_parity_costs_nothing(clip):
    assert Link(BLOCK, fec=ReedSolomon(k=128)).transmit(clip).kbps == Link(BLOCK).transmit(clip).kbps
