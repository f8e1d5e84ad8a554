import av
import pytest
import torch

import framemend
from framemend import Frame, InputError, VideoInfo, open_clip
from framemend.bench.ffmpeg import pictures
from framemend.codec import H264Codec
from framemend.codec.h264 import codec as codec_module
from framemend.codec.h264.decoder import Decoders
from framemend.conceal import CopyConcealer
from framemend.metrics import psnr
from framemend.ops.blocks import enlarge, paste
from framemend.types import Region

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def clip(carphone):
    opened = open_clip(carphone, frames=12, step=2)
    return opened.info, [item.frame for item in opened]


def send(clip, **settings):
    return list(H264Codec(**settings).send(((frame, None) for frame in clip[1]), clip[0]))


def receive(clip, sent, concealer, lost=None, device=CPU):
    return list(
        H264Codec().receive(zip(sent, lost or losses(sent, 0), strict=True), clip[0], concealer, device)
    )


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


def write(path, clip, parameters, pixels="yuv420p", encoder="libx264"):
    """A stream as a user would make it, and its luma as a plain player shows it."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(encoder, 30, {"x264-params": parameters} if parameters else {})
        stream.width, stream.height, stream.pix_fmt = clip[0].width, clip[0].height, pixels
        stream.thread_count = 1
        for picture in (*pictures(clip[1]), None):
            container.mux(stream.encode(picture))
    with av.open(str(path)) as container:
        return [
            torch.from_numpy(f.to_ndarray(format="yuv420p")[: f.height]) for f in container.decode(video=0)
        ]


def test_writing_back_the_true_blocks_restores_the_quality(clip):
    sent = send(clip)
    truth, lost = receive(clip, sent, None), losses(sent, 0.1, trials=3)
    # The rest is the deblocking of received pixels next to a lost slice, which FFmpeg then leaves out.
    assert quality(clip, receive(clip, sent, oracle(truth), lost)) > quality(clip, truth) - 0.1
    assert quality(clip, receive(clip, sent, None, lost)) < quality(clip, truth) - 3


@pytest.mark.parametrize(
    "settings", [{}, {"slice_bytes": 80}, {"slice_rows": None}, {"references": 3, "gop": 5}]
)
def test_without_deblocking_the_oracle_is_exact_in_every_plane(clip, settings):
    sent = send(clip, x264={"no-deblock": True}, **settings)
    truth, lost = receive(clip, sent, None), losses(sent, 0.3, trials=2)
    lost[0][0], lost[4][1], lost[5][1] = True, True, True
    for mended, true in zip(receive(clip, sent, oracle(truth), lost), truth, strict=True):
        assert same(mended.frame, true.frame.expand(2))


def test_the_probe_fails_clearly_when_writing_back_has_no_effect(clip, monkeypatch):
    monkeypatch.setattr(Decoders, "overwrite", lambda self, frame: None)
    codec_module.probe.cache_clear()
    with pytest.raises(InputError, match="does not predict from the pictures"):
        receive(clip, send(clip), CopyConcealer())


@pytest.mark.parametrize("concealer", [None, CopyConcealer()])
def test_a_wholly_lost_frame_freezes_and_frames_stay_paired(clip, concealer, device):
    sent = send(clip, gop=6)
    truth, lost = receive(clip, sent, None), losses(sent, 0, trials=2)
    lost[3][0], lost[0][1] = True, True
    decoded = [d.frame.to(CPU) for d in receive(clip, sent, concealer, lost, device)]
    assert same(decoded[3].select(0), truth[2].frame)
    assert same(decoded[0].select(1), Frame.grey(1, 144, 176))
    assert not same(decoded[4].select(0), truth[4].frame)
    assert all(same(decoded[n], truth[n].frame.expand(2)) for n in range(6, 12))


def test_the_concealer_sees_nothing_of_ffmpeg_s_concealment_and_gets_the_true_vectors():
    texture = torch.randint(256, (1, 1, 40, 60), generator=torch.Generator().manual_seed(0)).float()
    texture = torch.nn.functional.interpolate(texture, scale_factor=3, mode="bilinear")[0].byte()
    grey = Frame.grey(1, 64, 96)
    frames = [Frame(texture[:, 2 * n :, 20 - 3 * n :][:, :64, :96], grey.u, grey.v) for n in range(3)]
    pan, seen = (VideoInfo("pan", 96, 64, 30), frames), []
    lost = [torch.tensor([[False, n == 2, False, False]]) for n in range(3)]
    receive(pan, send(pan, qp=20), lambda damaged: seen.append(damaged) or damaged.frame, lost)
    first, _, last = seen
    assert first.motion is None and len(last.past) == 2
    assert not last.frame.y[0, 16:32].any() and not last.frame.u[0, 8:16].any()
    assert not last.motion.inter[0, 2:4].any() and not last.motion.vectors[0, 2:4].any()
    assert (last.motion.vectors[0, 4:6, 2:] == torch.tensor([8, -12])).all()
    assert (last.past_motion.vectors[0, 2:4, 2:] == torch.tensor([8, -12])).all()


def test_the_mask_marks_just_the_macroblocks_that_ffmpeg_could_not_decode(clip):
    sent = send(clip, slice_bytes=100, x264={"no-deblock": True})[:1]
    lost = [torch.arange(len(sent[0].packets))[None] % 3 == 1]
    (truth,), (damaged,) = receive(clip, sent, None), receive(clip, sent, None, lost)
    differs = (truth.frame.y != damaged.frame.y).view(1, 9, 16, 11, 16)[:, :, 4:12, :, 4:12]
    assert torch.equal(differs.any(4).any(2), damaged.lost)
    assert enlarge(damaged.lost, 16).any()


def test_slices_follow_their_settings(clip):
    raster = torch.arange(99).view(9, 11)
    for settings, length in (
        ({"slice_rows": 2}, 22),
        ({"slice_macroblocks": 7}, 7),
        ({"slice_rows": None}, 99),
    ):
        assert all(torch.equal(s.packets.index, raster // length) for s in send(clip, **settings))
    sizes = [len(unit) for s in send(clip, slice_bytes=200) for unit in s.payload.slices]
    assert 150 < max(sizes) <= 200


def test_packets_count_every_bit_and_know_the_region(clip):
    regions = torch.zeros(9, 11, dtype=torch.uint8)
    regions[3:5, 6] = Region.FACE
    for frame in H264Codec().send(((frame, regions) for frame in clip[1]), clip[0]):
        assert frame.packets.bits.sum() == 8 * len(frame.payload.annex_b([True] * 9))
        assert frame.packets.roi.nonzero().flatten().tolist() == [3, 4]


def test_a_size_that_is_no_multiple_of_16_is_cropped_and_padded_again(scene):
    decoded = receive(scene, send(scene, qp=10), CopyConcealer())
    assert all(
        psnr(d.frame.y[:, :76, :108], f.y[:, :76, :108]) > 45 for d, f in zip(decoded, scene[1], strict=True)
    )


@pytest.mark.parametrize("name", ["own.mp4", "own.h264", "own.mkv", "own.ts"])
def test_a_user_s_stream_decodes_as_in_a_player_and_takes_a_concealer(clip, tmp_path, name):
    played = write(tmp_path / name, clip, "bframes=0:slice-max-mbs=33:no-deblock=1")
    sent = send(clip, stream=tmp_path / name)
    truth = receive(clip, sent, None)
    assert [len(s.packets) for s in sent] == [3] * 12
    assert all(torch.equal(d.frame.y[0], luma) for d, luma in zip(truth, played, strict=True))
    mended = receive(clip, sent, oracle(truth), losses(sent, 0.3))
    assert all(same(a.frame, b.frame) for a, b in zip(mended, truth, strict=True))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("bframes=2:b-adapt=0",), "has B frames"),
        (("bframes=0:interlaced=1",), "is interlaced"),
        (("bframes=0", "yuv444p"), "not 8-bit 4:2:0"),
        (("", "yuv420p", "mpeg4"), "holds no H.264"),
    ],
)
def test_streams_that_cannot_be_used_are_refused(clip, tmp_path, arguments, cause):
    write(tmp_path / "own.mp4", clip, *arguments)
    with pytest.raises(InputError, match=cause):
        send(clip, stream=tmp_path / "own.mp4")


def test_a_stream_must_be_readable_and_as_long_as_its_source(clip, tmp_path):
    write(tmp_path / "short.mp4", (clip[0], clip[1][:5]), "bframes=0")
    (tmp_path / "text.mp4").write_text("no video")
    for name, cause in ("short.mp4", "ends after 5"), ("text.mp4", "Cannot read"), ("absent.mp4", "no file"):
        with pytest.raises(InputError, match=cause):
            send(clip, stream=tmp_path / name)


def test_a_stream_that_starts_in_the_middle_is_refused(clip, tmp_path):
    sent = send(clip, gop=6)
    tail = (b"".join(s.payload.annex_b([True] * 9) for s in sent) * 2).partition(sent[1].payload.slices[-1])[
        2
    ]
    (tmp_path / "cut.h264").write_bytes(tail)
    with pytest.raises(InputError, match="does not start with"):
        send(clip, stream=tmp_path / "cut.h264")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"qp": 52}, "qp is 52"),
        ({"slice_bytes": 5}, "slice_bytes"),
        ({"preset": "quick"}, "Choose one of"),
        ({"x264": {"nonsense": 1}}, "nonsense"),
        ({"x264": {"bframes": 2, "b-adapt": 0}}, "B frames"),
    ],
)
def test_bad_settings_are_named(clip, settings, cause):
    with pytest.raises(InputError, match=cause):
        send(clip, **settings)


def test_the_experiment_ranks_its_variants(carphone, tmp_path):
    results = framemend.run(
        ["experiment=h264", f"source.path={carphone}", "source.frames=30", f"out={tmp_path}"]
    )
    names = "copy", "ffmpeg", "multi_hypothesis", "learned", "lossless"
    copy, ffmpeg, blend, learned, lossless = (results.value("psnr_y", name) for name in names)
    assert max(copy, ffmpeg) + 2 < blend < learned < lossless


def test_choosing_ffmpeg_as_the_concealer_chooses_h264(tmp_path):
    common = ["source.frames=4", "source.size=96x64", "trials=2", "loss_rate=0.3", "only=[ffmpeg]"]
    chosen = framemend.run([*common, "experiment=conceal", "concealer=ffmpeg", f"out={tmp_path / 'a'}"])
    shipped = framemend.run([*common, "experiment=h264", f"out={tmp_path / 'b'}"])
    assert chosen.value("psnr_y", "ffmpeg") == shipped.value("psnr_y", "ffmpeg")


def test_the_reference_figures_of_foreman(data, tmp_path):
    source = [f"source.path={data / 'video' / 'foreman_cif.mp4'}", "source.frames=60", f"out={tmp_path}"]
    trace = ["channel=trace", f"channel.path={data / 'traces' / 'q15i16_plr_10.txt'}", "channel.stride=2000"]
    results = framemend.run(
        ["experiment=h264", *source, *trace, "only=[lossless,ffmpeg,copy,multi_hypothesis]"]
    )
    for name, expected in {"lossless": 38.78, "ffmpeg": 29.34, "copy": 26.55}.items():
        assert results.value("psnr_y", name) == pytest.approx(expected, abs=0.1)
    assert results.value("psnr_y", "multi_hypothesis") > 29.34 + 2.3
