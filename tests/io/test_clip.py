import pytest
import torch

from framemend.errors import InputError
from framemend.io import open_clip


def test_the_builtin_clip_moves_and_is_the_same_each_time():
    clip = open_clip(frames=3, step=5, size="qcif")
    first, second, third = clip
    assert (clip.info.width, clip.info.height, clip.info.fps) == (176, 144, 6)
    assert not torch.equal(first.mask, second.mask)
    assert torch.equal(third.frame.y, next(iter(open_clip(start=10, size="qcif"))).frame.y)


def test_the_builtin_box_holds_skin_inside_the_mask():
    for item in open_clip(frames=5, step=13):
        x, y, width, height = (int(value) for value in item.faces[0])
        assert item.mask[y : y + height, x : x + width].float().mean() > 0.85
        assert item.frame.v[0, y // 2 : (y + height) // 2, x // 2 : (x + width) // 2].median() > 145
        assert 0.2 < item.mask.float().mean() < 0.6


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "a_16x16.yuv").write_bytes(bytes(384))
    assert open_clip("~/a_16x16.yuv").length == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": "100000x100000"}, "16384 pixels a side"),
        ({"size": "large"}, "WIDTHxHEIGHT"),
        ({"frames": 0}, "source.frames"),
        ({"frames": 10**9}, "source.frames"),
        ({"fps": "fast"}, "source.fps"),
        ({"faces": "faces.csv"}, "Give source.path too"),
    ],
)
def test_wrong_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        open_clip(**options)


def test_a_start_beyond_the_end_names_the_length(carphone):
    with pytest.raises(InputError, match="has 120 frames"):
        open_clip(carphone, start=500)


def test_seconds_play_a_clip_forwards_and_backwards():
    frames = [item.frame.y for item in open_clip(frames=4, size="32x32", fps=10)]
    longer = open_clip(frames=4, size="32x32", fps=10, seconds=1.1)
    places = [0, 1, 2, 3, 2, 1, 0, 1, 2, 3, 2]
    assert all(item.frame.y.equal(frames[place]) for item, place in zip(longer, places, strict=True))
