import wave
from fractions import Fraction

import av
import numpy as np
import pytest
import torch
from PIL import Image, ImageCms

from framemend.errors import InputError
from framemend.io import VideoWriter, open_clip
from framemend.io.container import ContainerSource
from framemend.io.convert import set_upright
from framemend.io.media import read_media, write_media
from framemend.metrics.picture import psnr
from framemend.types import Frame, VideoInfo


def encode(path, times=(0, 40, 80), size=(100, 36), turn=None, pixel_format="yuv420p", **tags):
    """Lossless H.264 of noise, shown at ``times`` in milliseconds; gives the luma planes."""
    width, height = size
    lumas = np.random.default_rng(0).integers(256, size=(len(times), height, width), dtype=np.uint8)
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 25, {"qp": "0", "preset": "ultrafast"})
        stream.width, stream.height, stream.pix_fmt = width, height, pixel_format
        stream.codec_context.time_base = Fraction(1, 1000)
        for key, value in tags.items():
            setattr(stream.codec_context, key, value)
        if turn:
            stream.set_display_rotation(turn[0], hflip=turn[1])
        for time, luma in zip(times, lumas, strict=True):
            samples = np.vstack([luma, np.full_like(luma[::2], 128)])
            picture = av.VideoFrame.from_ndarray(samples, "yuv420p").reformat(format=pixel_format)
            picture.pts, picture.time_base = time, Fraction(1, 1000)
            container.mux(stream.encode(picture))
        container.mux(stream.encode(None))
    return lumas


def luma(frames):
    return np.array([frame[0] for frame in frames])


@pytest.mark.parametrize("name", ["a.mp4", "a b, c=[d] ~\u00e9 %d.mkv", "a.ts"])
@pytest.mark.parametrize("times", [(0, 40, 80), (0, 10, 500, 520, 2000), (10_000, 10_040, 10_080)])
def test_each_frame_comes_once_whatever_its_time_and_the_padding_of_its_rows(tmp_path, planes, name, times):
    written = encode(tmp_path / name, times)
    clip = open_clip(tmp_path / name)
    assert clip.length == len(times)
    np.testing.assert_equal(luma(planes(clip)), written)


def test_a_varying_rate_is_told(tmp_path):
    encode(tmp_path / "a.mp4", (0, 40, 80, 120, 1000))
    assert "frame rate varies" in open_clip(tmp_path / "a.mp4").notes[0]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_pictures_are_turned_as_the_file_asks(tmp_path, planes, degrees, mirrored):
    turned = np.rot90(encode(tmp_path / "a.mp4", turn=(degrees, mirrored)), degrees // 90, (1, 2))
    np.testing.assert_equal(
        luma(planes(open_clip(tmp_path / "a.mp4"))), turned[..., :: -1 if mirrored else 1]
    )


def test_range_and_matrix_are_kept(tmp_path, planes):
    written = encode(tmp_path / "a.mp4", color_range=2, colorspace=1)
    clip = open_clip(tmp_path / "a.mp4")
    assert (clip.info.full_range, clip.info.matrix) == (True, "bt709")
    np.testing.assert_equal(luma(planes(clip)), written)


def test_hdr_is_told_and_not_tone_mapped(tmp_path, planes):
    written = encode(tmp_path / "a.mp4", pixel_format="yuv420p10le", colorspace=9, color_trc=18)
    clip = open_clip(tmp_path / "a.mp4")
    assert clip.info.matrix == "bt2020"
    assert any("HDR (HLG)" in note for note in clip.notes)
    assert np.abs(luma(planes(clip)).astype(int) - written).max() <= 1


def test_reading_stops_after_the_frames_asked_for(tmp_path, monkeypatch):
    encode(tmp_path / "a.mp4", range(0, 3_600_000, 2000), (16, 16))
    seen, packets = [], ContainerSource._packets
    monkeypatch.setattr(ContainerSource, "_packets", lambda *a: (seen.append(1) or p for p in packets(*a)))
    assert len(list(open_clip(tmp_path / "a.mp4", frames=10))) == 10
    assert 10 <= len(seen) < 80


def test_a_cut_file_gives_its_start(tmp_path, planes):
    path = tmp_path / "a.mkv"
    written = encode(path, range(0, 400, 40))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    clip = open_clip(path, frames=10)
    np.testing.assert_equal(luma(planes(clip)), written[:4])
    assert any("gives only 4" in note for note in clip.notes)


def test_files_without_pictures_are_refused(tmp_path):
    with wave.open(str(tmp_path / "sound.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(1600))
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "words.mp4").write_text("not a video")
    causes = {
        "sound.wav": "only audio",
        "empty.mp4": "0 bytes",
        "words.mp4": "as video",
        "no.mp4": "not exist",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            open_clip(tmp_path / name)


def test_a_real_clip_equals_ffmpegs_decoding(carphone, planes, ffmpeg):
    np.testing.assert_equal(planes(open_clip(carphone, frames=8)), ffmpeg(carphone, 8))


def test_other_projects_files_equal_ffmpegs_decoding(data, planes, ffmpeg):
    upright = {
        "sample_rotate_and_reflect.mp4": [("transpose", "cclock_flip")],
        "dolbyVision-hdr.MOV": [("transpose", "clock")],
    }
    for path in sorted((data / "formats").iterdir()):
        clip = open_clip(path, frames=2)
        for ours, theirs in zip(planes(clip), ffmpeg(path, 2, upright.get(path.name, ())), strict=True):
            # Conversions differ in rounding and dither; 8-bit 4:2:0 needs none.
            converted = any("converted" in note for note in clip.notes)
            for a, b in zip(ours, theirs, strict=True):
                assert a.shape == b.shape, path.name
                assert np.abs(a.astype(int) - b).mean() <= 0.6 * converted, path.name


@pytest.mark.parametrize("full_range", [False, True])
def test_written_video_reads_back_with_its_size_rate_and_colours(tmp_path, full_range):
    frames = Frame.cat([item.frame for item in open_clip(frames=4, size="100x60")])
    info = VideoInfo("out", 100, 60, 12.5, full_range, "bt709")
    with VideoWriter(tmp_path / "out.mp4", info) as writer:
        writer.write(frames)
    clip = open_clip(tmp_path / "out.mp4")
    assert clip.info == info
    assert psnr(Frame.cat([item.frame for item in clip]).y, frames.y).min() > 35


def test_an_interrupted_video_is_removed(tmp_path):
    with (
        pytest.raises(KeyboardInterrupt),
        VideoWriter(tmp_path / "a.mp4", VideoInfo("a", 16, 16, 30)) as writer,
    ):
        writer.write(Frame.grey(1, 16, 16))
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_video_of_pngs_with_a_colour_profile_does_not_crash_pyav(tmp_path, planes):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    first, second = (Image.new("RGB", (16, 16), colour) for colour in ("black", "white"))
    first.save(tmp_path / "a.apng", save_all=True, append_images=[second], icc_profile=profile)
    for _ in range(5):
        assert luma(planes(open_clip(tmp_path / "a.apng")))[:, 0, 0].tolist() == [16, 235]


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_the_origin_lets_a_stream_follow_its_source(tmp_path, planes, degrees):
    stored = encode(tmp_path / "a.mp4", turn=(degrees, True))
    clip = open_clip(tmp_path / "a.mp4", start=1)
    origin = clip.info.origin
    followed = set_upright(torch.from_numpy(stored[origin.start :: origin.step]), origin)
    np.testing.assert_equal(luma(planes(clip)), followed.numpy())
    assert not origin.scaled
    assert open_clip(tmp_path / "a.mp4", size="32x32").info.origin.scaled


@pytest.mark.parametrize("name", ["take-12:30.mkv", "pipe:1.mkv", "concat:a.mkv"])
def test_a_name_with_a_colon_is_a_file(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with write_media(name) as container:
        stream = container.add_stream("ffv1", 25, width=16, height=16)
        container.mux([*stream.encode(av.VideoFrame(16, 16, "yuv420p")), *stream.encode(None)])
    with read_media(name) as container:
        assert len(list(container.decode(video=0))) == 1
    assert [file.name for file in tmp_path.iterdir()] == [name]
