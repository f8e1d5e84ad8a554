"""The rate of a clip comes from the times of the frames that are used."""

from fractions import Fraction

import av
import pytest
from PIL import Image

from framemend.io import open_clip


def write(path, times, rate=30, codec="libx264", clock=Fraction(1, 1000), streams=1):
    with av.open(str(path), "w") as container:
        added = [
            container.add_stream(codec, rate, width=32, height=32, time_base=clock) for _ in range(streams)
        ]
        for stream in added:
            stream.codec_context.max_b_frames = 2 * (codec != "libvpx")
        for stream in added:
            for time in times:
                picture = av.VideoFrame.from_image(Image.new("RGB", (32, 32), (90, 90, 90)))
                picture.pts, picture.time_base = time, clock
                container.mux(stream.encode(picture))
            container.mux(stream.encode(None))
    return path


SLOWING = [*range(0, 400, 40), *range(400, 1500, 100)]


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mkv", "libx264"), ("a.ts", "libx264"), ("a.mp4", "libx264"), ("a.webm", "libvpx")]
)
def test_a_varying_rate_is_the_mean_of_the_frames_used(tmp_path, name, codec):
    path = write(tmp_path / name, SLOWING, 1000 if codec == "libvpx" else 30, codec)
    assert open_clip(path).info.fps == pytest.approx(20 / 1.4)
    assert open_clip(path, frames=8).info.fps == pytest.approx(25)
    assert open_clip(path, start=10, step=2).info.fps == pytest.approx(5)
    assert not open_clip(path, frames=8).notes


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mkv", "libx264"),
        ("a.flv", "libx264"),
        ("a.avi", "libx264"),
        ("a.avi", "mpeg4"),
        ("a.mpg", "mpeg2video"),
        ("a.264", "libx264"),
    ],
)
def test_a_steady_rate_stays_exact_under_a_coarse_clock_and_reordering(tmp_path, name, codec):
    rate = Fraction(30000, 1001)
    path = write(tmp_path / name.replace("264", "h264"), range(14), rate, codec, 1 / rate)
    for frames in (None, 1, 2, 3, 6):
        clip = open_clip(path, frames=frames)
        assert (clip.info.fps, clip.notes) == (pytest.approx(float(rate), rel=1e-5), ())


def test_joined_transport_streams_keep_their_rate(tmp_path):
    path = write(tmp_path / "a.ts", range(0, 400, 40), 25)
    path.write_bytes(path.read_bytes() * 2)
    assert open_clip(path).info.fps == 25


@pytest.mark.parametrize("suffix", ["webp", "png", "gif"])
def test_an_animation_has_its_rate(tmp_path, suffix):
    first, *others = (Image.new("RGB", (16, 16), (40 * number, 0, 0)) for number in range(5))
    first.save(
        tmp_path / f"a.{suffix}", save_all=True, append_images=others, duration=[100, 100, 50, 150, 900]
    )
    assert open_clip(tmp_path / f"a.{suffix}").info.fps == pytest.approx(10)
    assert open_clip(tmp_path / f"a.{suffix}", start=2, frames=2).info.fps == pytest.approx(20)


def test_the_choice_among_video_streams_is_told(tmp_path):
    clip = open_clip(write(tmp_path / "a.mkv", range(0, 120, 40), 25, streams=2))
    assert "has 2 video streams. Stream 0 is used" in clip.notes[0]
