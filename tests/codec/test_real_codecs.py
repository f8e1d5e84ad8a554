"""H.264, HEVC, VP8 and VP9 in the loop, against an oracle and against FFmpeg as a player uses it."""

import dataclasses
import functools

import av
import pytest
import torch

import framemend
from framemend import Frame, InputError, VideoInfo, open_clip
from framemend.codec import H264Codec, HEVCCodec, VP8Codec, VP9Codec
from framemend.codec.ffmpeg import decoder as decoder_module
from framemend.codec.ffmpeg.probe import probe
from framemend.conceal import CopyConcealer, MultiHypothesisConcealer
from framemend.io.media import write_media
from framemend.link import CachedClip
from framemend.metrics import psnr
from framemend.network import BernoulliChannel
from framemend.ops.blocks import enlarge, paste
from framemend.protect import KeyframeRequest, Retransmit
from framemend.types import EncoderControl, Origin, Region

CPU = torch.device("cpu")
CODECS = H264Codec, HEVCCodec, VP8Codec, VP9Codec
SHARP_H264 = functools.partial(H264Codec, x264={"no-deblock": True})
SHARP_HEVC = functools.partial(HEVCCodec, x265={"no-deblock": True, "no-sao": True})
"""With no filters across the edges of blocks, received pixels do not depend on lost ones. libvpx has none at qp 0."""


@pytest.fixture(scope="module")
def clip(carphone):
    opened = open_clip(carphone, frames=20, step=2)
    return opened.info, [item.frame for item in opened]


def send(clip, codec=H264Codec, **settings):
    return list(codec(**settings).send(((frame, None) for frame in clip[1]), clip[0]))


def receive(clip, sent, concealer, lost=None, device=CPU, codec=None):
    pairs = zip(sent, lost or losses(sent, 0), strict=True)
    return list((codec or H264Codec()).receive(pairs, clip[0], concealer, device))


def losses(sent, rate, trials=1):
    generator = torch.Generator().manual_seed(0)
    return [
        torch.rand(trials, len(s.packets), generator=generator) < rate * (n > 0) for n, s in enumerate(sent)
    ]


def same(a, b):
    return all(map(torch.equal, a.planes, b.planes))


def quality(clip, decoded):
    return torch.cat([psnr(d.frame.y, frame.y) for d, frame in zip(decoded, clip[1], strict=True)]).mean()


def oracle(truth):
    frames = iter(truth)
    return lambda damaged: paste(damaged.frame, next(frames).frame.expand(len(damaged.lost)), damaged.lost)


def write(path, clip, options, encoder="libx264", pixels="yuv420p", turn=None, preroll=0, audio=False):
    """A stream as a user would make it. An edit list hides the frames that come before time zero."""
    info, frames = clip
    with write_media(path) as container:
        stream = container.add_stream(encoder, 30, options)
        stream.width, stream.height, stream.pix_fmt, stream.thread_count = info.width, info.height, pixels, 1
        if turn:
            stream.set_display_rotation(*turn)
        sound = container.add_stream("mp2", 48000, layout="mono") if audio else None
        for number, frame in enumerate(frames):
            parts = zip(frame.planes, (1, 2, 2), strict=True)
            planes = [
                plane[0, : info.height // scale, : info.width // scale].flatten() for plane, scale in parts
            ]
            picture = av.VideoFrame.from_ndarray(torch.cat(planes).view(-1, info.width).numpy(), "yuv420p")
            picture.pts = number - preroll
            container.mux(stream.encode(picture))
            if sound:
                silence = av.AudioFrame.from_ndarray(torch.zeros(1, 1600).short().numpy(), layout="mono")
                silence.sample_rate, silence.pts = 48000, 1600 * number
                container.mux(sound.encode(silence))
        container.mux(stream.encode(None))
    return path


def read(path, **settings):
    opened = open_clip(path, **settings)
    return opened.info, [item.frame for item in opened]


def is_exact(clip, decoded):
    height, width = clip[0].height, clip[0].width
    pairs = zip(decoded, clip[1], strict=True)
    return all(torch.equal(d.frame.y[:, :height, :width], f.y[:, :height, :width]) for d, f in pairs)


@pytest.mark.parametrize("codec", [H264Codec, HEVCCodec])
def test_writing_back_the_true_blocks_restores_the_quality(clip, codec):
    sent = send(clip, codec)
    truth, lost = receive(clip, sent, None), losses(sent, 0.1, trials=3)
    # The rest is the deblocking of received pixels next to a lost slice, which FFmpeg then leaves out.
    assert quality(clip, receive(clip, sent, oracle(truth), lost)) > quality(clip, truth) - 0.15
    assert quality(clip, receive(clip, sent, None, lost)) < quality(clip, truth) - 3


LINKS = [
    (SHARP_H264, {}),
    (SHARP_H264, {"slice_bytes": 80}),
    (SHARP_H264, {"slice_rows": None, "gop": 0}),
    (SHARP_H264, {"references": 3, "gop": 5}),
    (SHARP_H264, {"slice_rows": None, "mtu": 150}),
    (H264Codec, {"slice_rows": 3, "mtu": 100, "x264": {"no-deblock": True, "cabac": False}}),
    (SHARP_HEVC, {}),
    (SHARP_HEVC, {"slices": 1, "references": 3, "gop": 5}),
    (SHARP_HEVC, {"slices": 2, "mtu": 150}),
    (VP8Codec, {"gop": 5}),
    (VP8Codec, {"mtu": 2000, "qp": 0}),
    (VP9Codec, {"gop": 5}),
    (VP9Codec, {"mtu": 4000, "qp": 0}),
]


@pytest.fixture(scope="module", params=LINKS, ids=range(len(LINKS)))
def damaged(request, clip):
    """A stream, and losses that take the first frame, a later key frame, and several frames in a row."""
    sent = send(clip, request.param[0], **request.param[1])
    lost = losses(sent, 0.2, trials=2)
    lost[0][0], lost[4][1], lost[5][1], lost[15][0], lost[16][0] = True, True, True, True, True
    return sent, lost


def test_the_oracle_is_exact_in_every_plane(clip, damaged):
    sent, lost = damaged
    truth = receive(clip, sent, None)
    decoded = receive(clip, sent, oracle(truth), lost)
    for frame, gone, mended, true in zip(sent, lost, decoded, truth, strict=True):
        assert same(mended.frame, true.frame.expand(2))
        assert not mended.lost[~gone.any(1)].any()
        assert frame.payload[0].payloads or torch.equal(mended.lost, gone[:, frame.packets.index])


def test_lost_data_stays_unseen(clip, damaged):
    sent, lost = damaged[0][:8], [part[1:] for part in damaged[1][:8]]
    changed = []
    for frame, gone in zip(sent, lost, strict=True):
        (picture,) = frame.payload
        field = "payloads" if picture.payloads else "slices"
        data = tuple(b"junk" if g else d for d, g in zip(getattr(picture, field), gone[0], strict=True))
        changed.append(dataclasses.replace(frame, payload=(dataclasses.replace(picture, **{field: data}),)))
    honest, altered = (receive(clip, frames, MultiHypothesisConcealer(), lost) for frames in (sent, changed))
    assert all(same(a.frame, b.frame) for a, b in zip(honest, altered, strict=True))


def test_a_fork_goes_on_as_its_parent_would_and_leaves_it_alone(clip, damaged):
    sent, lost = damaged
    expected = receive(clip, sent, CopyConcealer(), lost)
    decoder = H264Codec().start_decoder(clip[0], 2, CopyConcealer(), CPU)
    for number, (frame, gone) in enumerate(zip(sent, lost, strict=True)):
        decoder.fork()(frame, ~gone)
        fork = decoder.fork()
        for later in range(number, min(number + 2, len(sent))):
            assert same(fork(sent[later], lost[later]).frame, expected[later].frame)
        assert same(decoder(frame, gone).frame, expected[number].frame)


def test_a_fork_of_ffmpeg_s_own_concealment_guesses_alike(clip):
    sent = send(clip)
    decoder = H264Codec().start_decoder(clip[0], 2, None, CPU)
    for frame, gone in zip(sent, losses(sent, 0.15, trials=2), strict=True):
        assert same(decoder.fork()(frame, gone).frame, decoder(frame, gone).frame)


@pytest.mark.parametrize("name", ["h264", "hevc", "vp8", "vp9"])
def test_the_probe_fails_clearly_when_writing_back_has_no_effect(name, monkeypatch):
    monkeypatch.setattr(decoder_module, "copy_planes", lambda targets, sources: None)
    with pytest.raises(InputError, match="does not predict from the pictures"):
        probe.__wrapped__(name)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("concealer", [None, CopyConcealer()])
def test_a_wholly_lost_frame_freezes_and_frames_stay_paired(clip, codec, concealer, device):
    clip = clip[0], clip[1][:9]
    sent = send(clip, codec, gop=6)
    truth, lost = receive(clip, sent, None), losses(sent, 0, trials=2)
    lost[3][0], lost[0][1] = True, True
    decoded = [d.frame.to(CPU) for d in receive(clip, sent, concealer, lost, device)]
    assert same(decoded[3].select(0), truth[2].frame)
    assert same(decoded[0].select(1), Frame.grey(1, 144, 176))
    assert not same(decoded[4].select(0), truth[4].frame)
    assert all(same(decoded[n], truth[n].frame.expand(2)) for n in range(6, 9))


@pytest.mark.parametrize(("gop", "gone"), [(10, 10), (0, 16)], ids=["an IDR frame", "where frame_num wraps"])
def test_ffmpeg_withholds_no_picture_after_a_lost_frame_and_says_so(clip, gop, gone):
    codec, sent = H264Codec(), send(clip, gop=gop, slice_rows=None)
    lost = losses(sent, 0)
    lost[gone][:] = True
    decoded = receive(clip, sent, None, lost, codec=codec)
    assert not any(same(decoded[n].frame, decoded[n - 1].frame) for n in range(gone + 1, 20))
    assert codec.notes() == ["FFmpeg conceals no wholly lost frame, so the picture before stays on show."]


def test_a_picture_that_ffmpeg_refuses_is_counted(clip):
    codec, sent = VP9Codec(), send((clip[0], clip[1][:4]), VP9Codec)
    (picture,) = sent[2].payload
    sent[2] = dataclasses.replace(sent[2], payload=(dataclasses.replace(picture, slices=(b"\x86\0",)),))
    assert receive(clip, sent, None, codec=codec)[2].lost.all()
    assert "withheld 1 of the 4 pictures" in codec.notes()[0]


@pytest.mark.parametrize("codec", CODECS)
def test_the_concealer_gets_no_lost_pixels_and_the_true_vectors(codec):
    texture = torch.randint(256, (1, 1, 40, 60), generator=torch.Generator().manual_seed(0)).float()
    texture = torch.nn.functional.interpolate(texture, scale_factor=3, mode="bilinear")[0].byte()
    grey = Frame.grey(1, 64, 96)
    frames = [Frame(texture[:, 2 * n :, 20 - 3 * n :][:, :64, :96], grey.u, grey.v) for n in range(3)]
    pan, seen = (VideoInfo("pan", 96, 64, 30), frames), []
    sent = send(pan, codec, qp=12)
    lost = losses(sent, 0)
    lost[2][0, len(lost[2][0]) // 4] = True
    decoded = receive(pan, sent, lambda damaged: seen.append(damaged) or damaged.frame, lost)
    first, _, last = seen
    assert first.motion is None and len(last.past) == 2
    assert not last.frame.y[0, 16:32].any() and not last.frame.u[0, 8:16].any()
    assert not last.motion.inter[0, 2:4].any() and not last.motion.vectors[0, 2:4].any()
    assert not decoded[2].motion.inter[0, 2:4].any()
    assert (decoded[1].motion.vectors[0, 2:6, 2:] == torch.tensor([8, -12])).all()
    assert (last.past_motion.vectors[0, 2:4, 2:] == torch.tensor([8, -12])).all()


def test_the_mask_marks_just_the_macroblocks_that_ffmpeg_could_not_decode(clip):
    sent = send(clip, SHARP_H264, slice_bytes=100)[:1]
    lost = [torch.arange(len(sent[0].packets))[None] % 3 == 1]
    (truth,), (damaged,) = receive(clip, sent, None), receive(clip, sent, None, lost)
    differs = (truth.frame.y != damaged.frame.y).view(1, 9, 16, 11, 16)[:, :, 4:12, :, 4:12]
    assert torch.equal(differs.any(4).any(2), damaged.lost)
    assert enlarge(damaged.lost, 16).any()


@pytest.mark.parametrize(
    ("codec", "settings"), [(H264Codec, {"slice_rows": None}), (HEVCCodec, {"slices": 1}), (VP9Codec, {})]
)
def test_a_slice_is_good_up_to_its_first_lost_fragment(clip, codec, settings):
    sent = send((clip[0], clip[1][:1]), codec, mtu=400, **settings)
    fragments = sent[0].payload[0].carriers[0]
    lost = torch.eye(len(sent[0].packets)).bool()[fragments]
    kept = (~receive(clip, sent, CopyConcealer(), [lost])[0].lost).flatten(1).sum(1)
    assert kept[0] == 0 and (kept.diff() >= 0).all() and 70 < kept[-1] < 99
    assert sent[0].packets.bits.max() == 8 * 400


def test_slices_follow_their_settings(clip):
    raster = torch.arange(99).view(9, 11)
    for codec, settings, length in (
        (H264Codec, {"slice_rows": 2}, 22),
        (H264Codec, {"slice_macroblocks": 7}, 7),
        (H264Codec, {"slice_rows": None}, 99),
        (HEVCCodec, {"slices": 9}, 11),
    ):
        assert all(torch.equal(s.packets.index, raster // length) for s in send(clip, codec, **settings))
    sizes = [len(unit) for s in send(clip, slice_bytes=200) for unit in s.payload[0].slices]
    assert 150 < max(sizes) <= 200


def test_packets_count_every_bit_and_know_the_region(clip):
    regions = torch.zeros(9, 11, dtype=torch.uint8)
    regions[3:5, 6] = Region.FACE
    for frame in H264Codec().send(((frame, regions) for frame in clip[1]), clip[0]):
        (picture,) = frame.payload
        assert frame.packets.bits.sum() == 8 * sum(3 + len(unit) for unit in picture.others + picture.slices)
        assert frame.packets.roi.nonzero().flatten().tolist() == [3, 4]


@pytest.mark.parametrize("codec", CODECS)
def test_a_size_that_is_no_multiple_of_16_is_cropped_and_padded_again(scene, codec):
    decoded = receive(scene, send(scene, codec, qp=3), CopyConcealer())
    assert all(
        psnr(d.frame.y[:, :76, :108], f.y[:, :76, :108]) > 43 for d, f in zip(decoded, scene[1], strict=True)
    )


def step(clip, codec, decide, streams=1):
    encoder, sent = codec.start_encoder(clip[0], streams), []
    for number, (frame, following) in enumerate(zip(clip[1], [*clip[1][1:], None], strict=True)):
        encoder.preview(following)
        sent.append(encoder(frame, None, decide(number)))
    return sent


@pytest.mark.parametrize("codec", CODECS)
def test_each_stream_gets_its_own_key_frames(clip, codec):
    clip, late = (clip[0], clip[1][:8]), codec is HEVCCodec
    sent = step(
        clip, codec(gop=0), lambda n: EncoderControl(key=torch.tensor([False, 4 <= n <= 4 + late])), 2
    )
    assert torch.stack([s.key for s in sent]).nonzero().tolist() == [[0, 0], [0, 1], [4 + late, 1]]
    assert [s.payload[0].slices for s in sent] == [s.payload[0].slices for s in send(clip, codec, gop=0)]
    lost = [torch.full((2, len(s.packets)), n == 2) for n, s in enumerate(sent)]
    last, true = (receive(clip, sent, CopyConcealer(), part)[-1] for part in (lost, losses(sent, 0, 2)))
    assert (last.frame.y == true.frame.y).flatten(1).all(1).tolist() == [False, True]


@pytest.mark.parametrize("codec", [H264Codec, HEVCCodec])
def test_intra_refresh_heals_a_loss_with_no_key_frame(clip, codec):
    healed = {}
    for period in None, 6:
        sent = step(clip, codec(gop=0), lambda n, period=period: EncoderControl(refresh_period=period))
        lost = losses(sent, 0)
        lost[2][:] = True
        last, true = receive(clip, sent, CopyConcealer(), lost)[-1], receive(clip, sent, None)[-1]
        healed[period] = psnr(last.frame.y, true.frame.y)
        assert sum(int(s.key) for s in sent) == 1
    assert healed[6] > healed[None] + 10


@pytest.mark.parametrize("codec", CODECS)
def test_quantiser_offsets_sharpen_their_region_alone(clip, codec):
    clip, offsets, scores = (clip[0], clip[1][:8]), torch.zeros(9, 11, dtype=torch.int64), []
    offsets[:4, 4:8] = -6
    for wanted in None, offsets:
        sent = step(clip, codec(), lambda n, wanted=wanted: EncoderControl(qp_offsets=wanted))
        shown, true = receive(clip, sent, None)[-1].frame.y, clip[1][-1].y
        scores.append(
            torch.cat([psnr(shown[:, r, 64:128], true[:, r, 64:128]) for r in (slice(64), slice(80, None))])
        )
    inside, outside = scores[1] - scores[0]
    assert inside > 2 and abs(outside) < 1


@pytest.mark.parametrize("codec", CODECS)
def test_a_few_secant_steps_meet_a_rate(clip, codec):
    asked, tried = 155.5, []
    for _ in range(6):
        bits = sum(s.packets.bits.sum() for s in send(clip, lambda asked=asked: codec().at_rate(asked)))
        tried.append((asked, float(bits) * clip[0].fps / 20_000 - 155.5))
        if abs(tried[-1][1]) < 1.555:
            return
        (before, old), (now, new) = [(0, -155.5), *tried][-2:]
        asked = now - new / max((new - old) / (now - before), 0.5)
    pytest.fail(str(tried))


@pytest.mark.parametrize("codec", [HEVCCodec(gop=0), VP8Codec(gop=0, mtu=300), VP9Codec(gop=0)], ids=repr)
def test_resending_and_key_frame_requests_help_every_codec(carphone, codec):
    footage = CachedClip(open_clip(carphone, frames=16, step=3, size="96x64"))

    def mean_quality(**protections):
        link = framemend.Link(codec, BernoulliChannel(0.15), CopyConcealer(), round_trip_ms=50, **protections)
        return torch.cat([psnr(shown.frame.y, shown.source.y) for shown in link(footage, trials=3)]).mean()

    plain = mean_quality()
    assert mean_quality(retransmit=Retransmit(), playout_ms=0) > plain + 1
    assert mean_quality(keyframe_request=KeyframeRequest()) > plain + 1


def test_what_a_codec_cannot_follow_is_refused_by_name(clip, tmp_path):
    own = H264Codec(stream=write(tmp_path / "own.mp4", clip, {"bf": "0"}))
    with pytest.raises(InputError, match="intra_refresh cannot work with VP8"):
        step(clip, VP8Codec(), lambda n: EncoderControl(refresh_period=5))
    with pytest.raises(InputError, match=r"a key frame, but codec\.stream"):
        step(clip, own, lambda n: EncoderControl(key=torch.tensor([n == 3])))
    with pytest.raises(InputError, match=r"codec\.stream is coded already"):
        own.at_rate(100)


@pytest.mark.parametrize(
    ("name", "options", "more"),
    [
        ("take-12:30.mp4", {"x264-params": "bframes=0:slice-max-mbs=33:no-deblock=1"}, {}),
        ("own.h264", {"bf": "0"}, {}),
        ("declares_reordering.mp4", {"x264-params": "bframes=2:b-bias=-100:no-deblock=1"}, {}),
        ("declares_reordering.ts", {"x264-params": "bframes=2:b-bias=-100:no-deblock=1"}, {"audio": True}),
        ("own.mkv", {"x265-params": "bframes=0:temporal-mvp=0:log-level=none"}, {"encoder": "libx265"}),
        ("own.webm", {"error-resilient": "default", "deadline": "realtime"}, {"encoder": "libvpx"}),
        ("own.ivf", {"error-resilient": "default", "deadline": "realtime"}, {"encoder": "libvpx-vp9"}),
    ],
)
def test_a_user_s_stream_decodes_as_in_a_player_and_takes_a_concealer(
    clip, tmp_path, monkeypatch, name, options, more
):
    monkeypatch.chdir(tmp_path)
    played, codec = read(write(name, clip, options, **more)), H264Codec(stream=name)
    sent = send(played, lambda: codec)
    truth = receive(played, sent, None)
    assert is_exact(played, truth) and codec.notes() == []
    lost = losses(sent, 0.3)
    lost[1][:] = False  # The first frame is VP8's golden one too, which a frame lost next would overwrite.
    assert is_exact(played, receive(played, sent, oracle(truth), lost))


@pytest.mark.parametrize(
    ("options", "encoder", "note"),
    [
        ({"x265-params": "bframes=0:log-level=none"}, "libx265", "temporal-mvp=0"),
        ({"deadline": "realtime"}, "libvpx-vp9", "without error resilience"),
    ],
)
def test_a_stream_that_suffers_more_from_losses_runs_with_a_note(clip, tmp_path, options, encoder, note):
    codec = H264Codec(stream=write(tmp_path / "own.mkv", clip, options, encoder))
    sent = send(clip, lambda: codec)
    assert quality(clip, receive(clip, sent, CopyConcealer(), losses(sent, 0.2))) > 20
    assert note in codec.notes()[0]


@pytest.mark.parametrize(
    ("written", "opened"),
    [
        ({"turn": (90,)}, {}),
        ({"turn": (180,)}, {"start": 2}),
        ({"turn": (0, True)}, {}),
        ({"turn": (270, True)}, {}),
        ({"preroll": 2}, {"start": 1}),
    ],
)
def test_what_is_done_to_the_source_is_done_to_the_stream(scene, tmp_path, written, opened):
    path = write(tmp_path / "own.mp4", scene, {"x264-params": "bframes=0:slice-max-mbs=7"}, **written)
    source = read(path, **opened)
    assert len(source[1]) == 7 - written.get("preroll", 0) - opened.get("start", 0)
    sent = send(source, stream=path)
    assert is_exact(source, receive(source, sent, CopyConcealer()))
    lost = losses(sent, 0)
    lost[-1][0, 1] = True
    shown = receive(source, sent, lambda damaged: damaged.frame, lost)[-1]
    assert torch.equal(shown.lost[0], sent[-1].packets.index == 1)
    assert not shown.frame.y[:, 8::16, 8::16][shown.lost].any()


def test_a_stream_meets_a_source_that_was_turned_before_or_never(scene, tmp_path):
    turned = write(tmp_path / "turned.mp4", scene, {"bf": "0"}, turn=(180,))
    upright = write(tmp_path / "upright.mp4", read(turned), {"bf": "0"})
    for source, stream in (scene, turned), (read(upright), turned), (read(turned), upright):
        assert quality(source, receive(source, send(source, stream=stream), None)) > 28


def test_a_source_that_does_not_belong_gets_a_note_whose_advice_works(clip, tmp_path):
    path, (info, frames) = write(tmp_path / "own.mp4", (clip[0], clip[1][3:]), {"bf": "0"}), clip

    def notes(source, **settings):
        codec = H264Codec(stream=path, **settings)
        send((dataclasses.replace(info, origin=Origin()), source), lambda: codec)
        return " ".join(codec.notes())

    assert "offset of +2 frames. Set codec.stream_start=2." in notes(frames[5:15])
    assert notes(frames[5:15], stream_start=2) == ""
    assert "Set source.start=3 codec.stream_start=0." in notes(frames[:10])
    assert "no offset helps" in notes([frame.map(lambda plane: ~plane) for frame in frames[:10]])


@pytest.mark.parametrize(
    ("written", "opened", "cause"),
    [
        (({"bf": "0"}, "libx264", "yuv444p"), {}, "not 8-bit 4:2:0"),
        (({}, "mpeg4"), {}, "holds no H.264"),
        (({"bf": "0"},), {"step": 2}, "source.step is 2"),
        (({"bf": "0"},), {"size": "64x48"}, "source.size scales"),
    ],
)
def test_streams_that_cannot_be_used_are_refused(scene, tmp_path, written, opened, cause):
    path = write(tmp_path / "own.mp4", scene, *written)
    with pytest.raises(InputError, match=cause):
        send(read(path, **opened), stream=path)


def test_a_stream_must_be_readable_and_as_long_as_its_source(clip, tmp_path):
    write(tmp_path / "short.mp4", (clip[0], clip[1][:5]), {"bf": "0"})
    (tmp_path / "text.mp4").write_text("no video")
    for name, cause in ("short.mp4", "ends after 5"), ("text.mp4", "Cannot read"), ("absent.mp4", "no file"):
        with pytest.raises(InputError, match=cause):
            send(clip, stream=tmp_path / name)


def test_a_stream_that_starts_in_the_middle_is_refused(clip, tmp_path):
    pictures = [s.payload[0] for s in send(clip, gop=6)][2:] * 2
    units = (unit for picture in pictures for unit in picture.others + picture.slices)
    (tmp_path / "cut.h264").write_bytes(b"".join(b"\0\0\1" + unit for unit in units))
    with pytest.raises(InputError, match="does not start with"):
        send(clip, stream=tmp_path / "cut.h264")


@pytest.mark.parametrize(
    ("codec", "settings", "cause"),
    [
        (H264Codec, {"qp": 52}, "qp is 52"),
        (H264Codec, {"slice_bytes": 5}, "slice_bytes"),
        (H264Codec, {"preset": "quick"}, "Choose one of"),
        (H264Codec, {"mtu": 20}, "mtu is 20"),
        (H264Codec, {"x264": {"nonsense": 1}}, "nonsense"),
        (H264Codec, {"b_frames": 17}, "b_frames is 17"),
        (HEVCCodec, {"x265": {"nonsense": 1}}, "nonsense"),
        (VP8Codec, {"libvpx": {"nonsense": 1}}, "nonsense"),
    ],
)
def test_bad_settings_are_named(clip, codec, settings, cause):
    with pytest.raises(InputError, match=cause):
        send(clip, codec, **settings)


def test_the_experiment_ranks_its_variants(carphone, tmp_path):
    results = framemend.run(
        ["experiment=h264", f"source.path={carphone}", "source.frames=30", f"out={tmp_path}"]
    )
    names = "copy", "ffmpeg", "multi_hypothesis", "learned", "lossless"
    copy, ffmpeg, blend, learned, lossless = (results.value("psnr_y", name) for name in names)
    assert max(copy, ffmpeg) + 2 < min(blend, learned) < max(blend, learned) < lossless


@pytest.mark.parametrize("name", ["h264", "hevc", "vp8", "vp9"])
def test_choosing_ffmpeg_as_the_concealer_chooses_h264_unless_a_codec_is_named(tmp_path, name):
    common = ["source.frames=4", "source.size=96x64", "trials=2", "loss_rate=0.3", "only=[ffmpeg]"]
    codec = [] if name == "h264" else [f"codec={name}"]
    chosen = framemend.run(
        [*common, "experiment=conceal", *codec, "concealer=ffmpeg", f"out={tmp_path / 'a'}"]
    )
    shipped = framemend.run([*common, f"experiment={name}", f"out={tmp_path / 'b'}"])
    assert chosen.value("psnr_y", "ffmpeg") == shipped.value("psnr_y", "ffmpeg")


def test_the_reference_figures_of_foreman(data, tmp_path):
    source = [f"source.path={data / 'video' / 'foreman_cif.mp4'}", "source.frames=60", f"out={tmp_path}"]
    trace = ["channel=trace", f"channel.path={data / 'traces' / 'q15i16_plr_10.txt'}", "channel.stride=2000"]
    results = framemend.run(
        ["experiment=h264", *source, *trace, "only=[lossless,ffmpeg,copy,multi_hypothesis]"]
    )
    for name, expected in {"lossless": 38.78, "ffmpeg": 29.34, "copy": 26.55}.items():
        assert results.value("psnr_y", name) == pytest.approx(expected, abs=0.01)
    assert results.value("psnr_y", "multi_hypothesis") > 29.34 + 2.3


@pytest.mark.parametrize("name", ["BA_MW_D", "CI1_FT_B", "MIDR_MW_D", "MR1_MW_A", "NRF_MW_E", "SVA_Base_B"])
def test_the_conformance_streams_are_exact(data, name):
    path = data / "streams" / f"{name}.264"
    played = read(path, frames=40)
    assert is_exact(played, receive(played, send(played, stream=path), CopyConcealer()))


@pytest.mark.parametrize("concealer", [None, CopyConcealer()])
def test_a_lost_frame_that_is_no_reference_harms_no_other(data, concealer):
    path = data / "streams" / "NRF_MW_E.264"
    played = read(path, frames=30)
    sent = send(played, stream=path)
    decoded = receive(played, sent, concealer, [torch.tensor([[n == 4]]) for n in range(30)])
    assert [n for n, frame in enumerate(played[1]) if not same(decoded[n].frame, frame)] == [4]


def test_a_cut_frame_of_vp8_keeps_its_vectors_and_still_counts_as_lost(clip):
    sent = send(clip, VP8Codec, gop=0, mtu=400, qp=12)
    lost = [torch.arange(len(frame.packets))[None] == (2 if n == 5 else -1) for n, frame in enumerate(sent)]
    asked = []

    def copy(damaged):
        asked.append(damaged.lost)
        return CopyConcealer()(damaged)

    whole, cut = receive(clip, sent, None), receive(clip, sent, copy, lost, codec=VP8Codec(keep_vectors=True))
    moved = cut[5].lost & ~asked[5]
    assert not (asked[5] & ~cut[5].lost).any() and moved.sum() > 0.7 * cut[5].lost.sum() > 10
    errors = [
        (own.frame.y.int() - whole[5].frame.y)[enlarge(moved, 16)].square().sum()
        for own in (cut[5], whole[4])
    ]
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize("codec", [functools.partial(H264Codec, slice_rows=None), VP8Codec, VP9Codec])
def test_even_packets_are_about_as_many_and_give_the_same_pictures(clip, codec):
    full, even = (send(clip, codec, mtu=200, even_packets=own) for own in (False, True))
    for one, other in zip(full[1:], even[1:], strict=True):
        assert len(one.packets) == len(other.packets) and other.packets.bits.max() <= 8 * 200
        assert other.packets.bits.max() - other.packets.bits.min() <= 8 * len(other.packets)
    assert same(receive(clip, full, None)[-1].frame, receive(clip, even, None)[-1].frame)
