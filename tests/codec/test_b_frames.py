"""B frames in the loop, against an oracle and against FFmpeg as a player uses it."""

import dataclasses
import functools

import av
import pytest
import torch

from framemend import InputError, Link, open_clip
from framemend.codec import H264Codec, HEVCCodec
from framemend.codec.ffmpeg.decoder import planes_of
from framemend.codec.ffmpeg.probe import probe_reordering
from framemend.codec.h264.syntax import H264
from framemend.codec.reordering import decoder as decoder_module
from framemend.conceal import BoundaryMatchConcealer, CopyConcealer, MultiHypothesisConcealer
from framemend.contracts import Concealer
from framemend.io.media import write_media
from framemend.link import CachedClip, SourceFrame
from framemend.metrics import psnr
from framemend.network import BernoulliChannel
from framemend.network.clock import NEVER
from framemend.ops.blocks import paste
from framemend.protect import IntraRefresh, KeyframeRequest, ReedSolomon
from framemend.types import Frame, VideoInfo

CPU = torch.device("cpu")
# With no filter across blocks and no vectors from other pictures, received pixels do not depend on lost ones.
SHARP = {"no-deblock": True, "direct": "none", "b-adapt": 0}
H264_SHARP = functools.partial(H264Codec, x264=SHARP, b_frames=3)
HEVC_SHARP = functools.partial(HEVCCodec, x265={"no-deblock": True, "no-sao": True}, b_frames=3)


@pytest.fixture(scope="module")
def clip(carphone):
    return CachedClip(open_clip(carphone, frames=22, step=2))


@pytest.fixture(scope="module")
def pan():
    """A texture that moves two pixels to the left in each frame."""
    coarse = torch.rand(1, 1, 24, 48, generator=torch.Generator().manual_seed(0))
    texture = (30 + 190 * torch.nn.functional.interpolate(coarse, scale_factor=4, mode="bilinear")[0]).byte()
    grey = Frame.grey(1, 96, 128)
    frames = (
        SourceFrame(Frame(texture[..., 2 * n : 2 * n + 128].contiguous(), grey.u, grey.v)) for n in range(13)
    )
    return CachedClip(frames, VideoInfo("pan", 128, 96, 30))


def send(clip, codec):
    return list(codec.send(((item.frame, None) for item in clip), clip.info))


def receive(clip, codec, sent, concealer, lost=None):
    return list(codec.receive(zip(sent, lost or losses(sent, 0), strict=True), clip.info, concealer, CPU))


def losses(sent, rate, trials=1, whole=()):
    """``whole`` has the frames that the first trial loses wholly."""
    generator = torch.Generator().manual_seed(0)
    lost = [
        torch.rand(trials, len(s.packets), generator=generator) < rate * (n > 0) for n, s in enumerate(sent)
    ]
    for frame, own in zip(sent, lost, strict=True):
        own[0] |= frame.number in whole
    return lost


def oracle(sent, truth):
    frames = (truth[frame.number].frame for frame in sent)
    return lambda damaged: paste(damaged.frame, next(frames).expand(len(damaged.lost)), damaged.lost)


def same(a, b):
    return all(map(torch.equal, a.planes, b.planes))


def quality(clip, decoded):
    return torch.stack([psnr(d.frame.y, item.frame.y) for d, item in zip(decoded, clip, strict=True)])


class Spy(Concealer):
    def __init__(self):
        super().__init__()
        self.seen, self.inner = [], CopyConcealer()

    def forward(self, damaged):
        self.seen.append(damaged)
        return self.inner(damaged)


def write(path, clip, encoder, options, preroll=0):
    with write_media(path) as container:
        stream = container.add_stream(encoder, 30, options)
        stream.width, stream.height, stream.thread_count = clip.info.width, clip.info.height, 1
        for number, item in enumerate(clip):
            packed = torch.cat([plane.flatten() for plane in item.frame.planes]).view(-1, clip.info.width)
            picture = av.VideoFrame.from_ndarray(packed.numpy(), "yuv420p")
            picture.pts = number - preroll
            container.mux(stream.encode(picture))
        container.mux(stream.encode(None))
    return path


@pytest.mark.parametrize(
    "codec",
    [
        H264Codec(b_frames=3, references=3, x264={"weightp": 2, "open-gop": 1}, gop=9),
        H264Codec(b_frames=2, x264={"direct": "temporal", "b-pyramid": "none", "b-adapt": 0}),
        H264Codec(x264={"bframes": 7, "b-adapt": 0}),
        HEVCCodec(b_frames=3, references=3, x265={"temporal-mvp": 1, "open-gop": 1}, gop=9),
    ],
    ids=range(4),
)
def test_with_no_loss_the_pictures_are_those_of_a_player(clip, codec):
    sent, player = send(clip, codec), av.CodecContext.create(codec.syntax.name, "r")
    numbers = [frame.number for frame in sent]
    assert numbers != sorted(numbers) == list(range(22))
    lead = [number - place for place, number in enumerate(numbers)]
    assert max(lead) - min(lead) <= codec.delay_frames
    packets = (av.Packet(codec.syntax.join((*p.others, *p.slices))[0]) for (p,) in (s.payload for s in sent))
    played = [picture for packet in (*packets, None) for picture in player.decode(packet)]
    for concealer in None, MultiHypothesisConcealer():
        for decoded, picture in zip(receive(clip, codec, sent, concealer), played, strict=True):
            assert all(
                (a[0].numpy() == b).all()
                for a, b in zip(decoded.frame.planes, planes_of(picture), strict=True)
            )


CODECS = [
    H264_SHARP(gop=10),
    H264_SHARP(slice_rows=None, mtu=150, gop=0),
    H264_SHARP(x264=SHARP | {"b-pyramid": "none", "cabac": False}, references=3),
    HEVC_SHARP(gop=10, slices=3),
    HEVC_SHARP(
        slices=1, mtu=150, references=3, gop=12, x265={"no-deblock": True, "no-sao": True, "open-gop": 1}
    ),
]


@pytest.fixture(scope="module", params=CODECS, ids=range(len(CODECS)))
def coded(request, clip):
    return request.param, send(clip, request.param)


@pytest.mark.parametrize("whole", [(), (4,), (2, 7), (8, 6), (10, 12), (4, 2, 1, 3, 8)], ids=str)
def test_the_oracle_is_exact_whichever_kind_of_picture_is_lost(clip, coded, whole):
    codec, sent = coded
    truth, lost = receive(clip, codec, sent, None), losses(sent, 0 if whole else 0.15, 2, whole)
    decoded = receive(clip, codec, sent, oracle(sent, truth), lost)
    assert sum(bool(frame.lost.any()) for frame in decoded) >= max(len(whole), 1)
    assert [n for n in range(22) if not same(decoded[n].frame, truth[n].frame.expand(2))] == []


def test_lost_data_stays_unseen_and_a_trial_does_not_depend_on_its_batch(clip, coded):
    (codec, sent), concealer = coded, MultiHypothesisConcealer()
    lost, changed = losses(sent, 0.15, 3, (8,)), []
    for frame, gone in zip(sent, lost, strict=True):
        (picture,) = frame.payload
        field = "payloads" if picture.payloads else "slices"
        data = tuple(b"junk" if g else d for d, g in zip(getattr(picture, field), gone[0], strict=True))
        changed.append(dataclasses.replace(frame, payload=(dataclasses.replace(picture, **{field: data}),)))
    together, alone = (
        receive(clip, codec, sent, concealer, lost),
        receive(clip, codec, changed, concealer, [own[:1] for own in lost]),
    )
    assert all(same(a.frame.select(0), b.frame) for a, b in zip(together, alone, strict=True))


def test_no_frame_depends_on_a_picture_that_comes_after_its_time(clip):
    codec = H264_SHARP(slice_rows=None, mtu=150, gop=0)
    sent, concealer = send(clip, codec), MultiHypothesisConcealer()
    lost, late = losses(sent, 0.2), max(place - frame.number for place, frame in enumerate(sent))
    whole = receive(clip, codec, sent, concealer, lost)
    for last in range(late, 12):
        cut = receive(clip, codec, sent, concealer, [own | (n > last) for n, own in enumerate(lost)])
        assert all(same(whole[n].frame, cut[n].frame) for n in range(last - late + 1))


@pytest.mark.parametrize("name", ["h264", "hevc"])
def test_the_probe_fails_clearly_when_writing_back_has_no_effect(name, monkeypatch):
    monkeypatch.setattr(decoder_module, "copy_planes", lambda targets, sources: None)
    with pytest.raises(InputError, match="does not predict from the pictures"):
        probe_reordering.__wrapped__(name)


def test_the_probe_fails_clearly_when_pictures_are_held_back(monkeypatch):
    monkeypatch.setattr(H264, "release", b"\0\0\1\x0c")
    with pytest.raises(InputError, match="does not predict from the pictures"):
        probe_reordering.__wrapped__("h264")


def test_a_concealer_is_given_both_sides_with_their_distances_and_vectors(pan):
    codec, spy = H264_SHARP(), Spy()
    sent = send(pan, codec)
    decoded = receive(pan, codec, sent, spy, losses(sent, 0, whole=(12,)))
    seen = {frame.number: damaged for frame, damaged in zip(sent, spy.seen, strict=True)}
    assert [(seen[n].past_distances, seen[n].future_distances) for n in (8, 6, 5, 7)] == [
        ((4, 5), ()), ((2, 3), (2,)), ((1, 2), (1, 3)), ((1, 2), (1,)),
    ]  # fmt: skip
    assert same(seen[5].future[1], decoded[8].frame) and same(seen[8].past[0], decoded[4].frame)
    vectors = (
        seen[8].motion,
        seen[6].motion,
        seen[6].future_motion,
        seen[5].past_motion,
        seen[12].inferred_motion,
    )
    assert [own.vectors[own.inter].median(0).values.tolist() for own in vectors] == [
        [0, 32], [0, 16], [0, -16], [0, 8], [0, 32],
    ]  # fmt: skip
    assert seen[12].next_offset == -2 and not seen[12].motion.inter.any()


@pytest.mark.parametrize("codec", [H264_SHARP(), HEVC_SHARP(slices=1)], ids=["h264", "hevc"])
@pytest.mark.parametrize("frame", [5, 6, 8])
def test_a_wholly_lost_picture_of_a_pan_is_put_where_it_was(pan, codec, frame):
    sent = send(pan, codec)
    lost, middle = losses(sent, 0, whole=(frame,)), (..., slice(16, -16))
    ours, copy = (
        psnr(receive(pan, codec, sent, concealer, lost)[frame].frame.y[middle], pan[frame].frame.y[middle])
        for concealer in (MultiHypothesisConcealer(), CopyConcealer())
    )
    assert ours > 30 > 22 > copy


def test_the_b_frames_before_a_lost_first_p_frame_tell_its_motion(pan):
    """Nothing else can, as only one picture has come before it."""
    codec = H264_SHARP()
    sent = send(pan, codec)
    shown = receive(pan, codec, sent, MultiHypothesisConcealer(), losses(sent, 0, whole=(4,)))[4]
    assert psnr(shown.frame.y[..., 16:-16], pan[4].frame.y[..., 16:-16]) > 30


def test_on_real_video_every_concealer_runs_and_ours_is_ahead(clip):
    codec = H264Codec(b_frames=3)
    sent = send(clip, codec)
    lost = losses(sent, 0.1, 4)
    concealers = None, CopyConcealer(), BoundaryMatchConcealer(), MultiHypothesisConcealer()
    ffmpeg, copy, matched, ours = (
        quality(clip, receive(clip, codec, sent, c, lost)).mean() for c in concealers
    )
    assert ours > max(ffmpeg, copy, matched) + 0.7 and matched > copy - 0.3


def test_with_ffmpeg_s_own_concealment_the_screen_keeps_its_picture_for_a_lost_one(pan):
    codec = H264_SHARP()
    sent = send(pan, codec)
    decoded = receive(pan, codec, sent, None, losses(sent, 0, whole=(8,)))
    assert same(decoded[8].frame, decoded[7].frame) and not same(decoded[7].frame, decoded[4].frame)


@pytest.mark.parametrize(
    ("name", "encoder", "options", "preroll", "opened"),
    [
        ("own.mp4", "libx264", {}, 0, {}),
        ("own.h264", "libx264", {"x264-params": "b-adapt=0"}, 0, {"frames": 10}),
        ("own.mp4", "libx264", {"x264-params": "b-adapt=0"}, 2, {"start": 1, "frames": 12}),
        ("own.ts", "libx264", {"x264-params": "b-adapt=0:keyint=8:open-gop=1"}, 0, {"start": 7}),
        ("own.mkv", "libx265", {"x265-params": "keyint=8:log-level=none"}, 0, {"start": 6, "frames": 9}),
    ],
)
def test_a_user_s_stream_is_decoded_as_in_a_player_from_any_frame_to_any(
    clip, tmp_path, name, encoder, options, preroll, opened
):
    path = write(tmp_path / name, clip, encoder, options, preroll)
    played, codec = CachedClip(open_clip(path, **opened)), H264Codec(stream=path)
    sent = send(played, codec)
    assert codec.reorders and not [note for note in codec.notes() if "does not" in note]
    decoded = receive(played, codec, sent, MultiHypothesisConcealer())
    assert all(same(own.frame, item.frame) for own, item in zip(decoded, played, strict=True))
    assert (
        quality(played, receive(played, codec, sent, MultiHypothesisConcealer(), losses(sent, 0.2))).mean()
        > 22
    )


def test_reordering_counts_in_the_delay(pan, tmp_path):
    def frames_late(codec, **network):
        link = Link(codec, round_trip_ms=0, **network)
        late = (link.shown_ms(link.transmit(pan))[0] * 0.03 - torch.arange(13)).round()
        assert late.min() >= round(link.delay_ms(30) * 0.03) == codec.delay_frames
        return late

    assert [int(frames_late(H264_SHARP(b_frames=count)).max()) for count in range(4)] == [0, 2, 4, 5]
    own = H264Codec(stream=write(tmp_path / "own.mp4", pan, "libx264", {"x264-params": "b-adapt=0"}))
    assert frames_late(own).unique().tolist() == [5]
    assert frames_late(H264_SHARP(), capacity_kbps=100).max() > 5


def test_errors_are_followed_in_the_order_of_sending(pan):
    link = Link(H264_SHARP(slice_rows=None), concealer=CopyConcealer())
    sent = link.transmit(pan)
    clean = [shown.frame.y for shown in link.receive(sent)]
    for frame, reached in (5, [5]), (8, list(range(5, 13))):
        late = [
            own + NEVER if number == frame else own
            for number, own in zip(sent.frames.numbers, sent.late, strict=True)
        ]
        shown = list(link.receive(dataclasses.replace(sent, late=late), taint=True))
        assert [own.number for own in shown if own.tainted.any()] == reached
        wrong = torch.stack(
            [(own.frame.y.short() - true).abs() > 20 for own, true in zip(shown, clean, strict=True)]
        )
        assert torch.stack([own.tainted for own in shown])[wrong].float().mean() > 0.9


def test_parity_goes_with_b_frames_and_a_steered_encoder_does_not(clip):
    link = Link(H264Codec(b_frames=2), BernoulliChannel(0.05), CopyConcealer(), fec=ReedSolomon(128, 64))
    assert not any(shown.lost.any() for shown in link(clip, 2))
    for stage in (
        {"keyframe_request": KeyframeRequest()},
        {"intra_refresh": IntraRefresh()},
        {"playout_ms": 50},
    ):
        with pytest.raises(InputError, match=r"B frames .* codec\.b_frames=0"):
            link.with_stages(**stage)
