import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend.errors import InputError
from framemend.io import open_clip


def pictures(width, height, count=2, across=2, down=2, top=256):
    rng = np.random.default_rng(0)
    shapes = [(height, width), *[(-(-height // down), -(-width // across))] * 2]
    return [
        [rng.integers(top, size=s).astype("u1" if top == 256 else "<u2") for s in shapes]
        for _ in range(count)
    ]


def raw(frames, marker=b""):
    return b"".join(marker + b"".join(plane.tobytes() for plane in frame) for frame in frames)


def y4m(folder, tags, frames, marker=b"FRAME\n"):
    path = folder / "clip.y4m"
    path.write_bytes(f"YUV4MPEG2 {tags}\n".encode() + raw(frames, marker))
    return path


TAGS = ["C420jpeg", "F25:1", "A128:117", "Ip", "XYSCSS=420JPEG", "XCOMMENT=" + "long" * 40]


@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.lists(st.sampled_from(TAGS), unique=True),
    st.sampled_from([b"FRAME\n", b"FRAME Ip Xtime=3\n"]),
    st.randoms(),
)
def test_y4m_gives_back_what_was_written(tmp_path, planes, width, height, tags, marker, random):
    tags, frames = [*tags, f"W{width}", f"H{height}"], pictures(width, height)
    random.shuffle(tags)
    clip = open_clip(y4m(tmp_path, " ".join(tags), frames, marker))
    np.testing.assert_equal(planes(clip), frames)
    assert clip.info.fps == (25 if "F25:1" in tags else 30)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(9, 60), st.sampled_from(b"0129 \nWHCFp:\0")), max_size=3),
    st.integers(9, 120),
)
def test_a_garbled_y4m_gives_frames_or_a_message(tmp_path, changes, length):
    path = y4m(tmp_path, "W6 H4 F25:1 C420p8", pictures(6, 4))
    content = bytearray(path.read_bytes())
    for place, value in changes:
        content[place] = value
    path.write_bytes(content[:length])
    try:
        clip = open_clip(path)
    except InputError as error:
        assert len(str(error).split(". ")) > 1
    else:
        assert len(list(clip)) == clip.length > 0


def test_odd_sizes_are_padded_with_their_last_row_and_column(tmp_path):
    frames = pictures(33, 17)
    luma = next(iter(open_clip(y4m(tmp_path, "W33 H17", frames)))).frame.y[0]
    np.testing.assert_equal(luma.numpy(), np.pad(frames[0][0], ((0, 15), (0, 15)), mode="edge"))


@pytest.mark.parametrize(("tag", "across"), [("C422", 2), ("C444", 1)])
def test_finer_chroma_is_halved_and_luma_kept(tmp_path, planes, tag, across):
    frames = [[y, np.full_like(u, 90), np.full_like(v, 200)] for y, u, v in pictures(34, 18, 1, across, 1)]
    clip = open_clip(y4m(tmp_path, f"W34 H18 {tag}", frames))
    np.testing.assert_equal(planes(clip), [[frames[0][0], np.full((9, 17), 90), np.full((9, 17), 200)]])
    assert any("converted to 8-bit 4:2:0" in note for note in clip.notes)


@pytest.mark.parametrize("tags", ["", "XCOLORRANGE=FULL", "XCOLORRANGE=LIMITED"])
def test_mono_keeps_its_samples(tmp_path, planes, tags):
    ((luma, *_),) = pictures(20, 10, 1)
    clip = open_clip(y4m(tmp_path, f"W20 H10 Cmono {tags}", [[luma]]))
    np.testing.assert_equal(planes(clip), [[luma, *np.full((2, 5, 10), 128)]])
    assert clip.info.full_range == ("LIMITED" not in tags)


def test_ten_bits_lose_their_lowest_two(tmp_path, planes):
    frames = pictures(50, 34, top=1024)
    for got, written in zip(
        planes(open_clip(y4m(tmp_path, "W50 H34 C420p10", frames)))[1], frames[1], strict=True
    ):
        assert np.abs(got - written / 4).max() <= 1


def test_interlace_and_a_cut_last_frame_are_told(tmp_path, planes):
    frames = pictures(16, 16, 3)
    path = y4m(tmp_path, "W16 H16 F25:1 It", frames)
    path.write_bytes(path.read_bytes()[:-1])
    clip = open_clip(path)
    np.testing.assert_equal(planes(clip), frames[:2])
    assert ["interlaced" in clip.notes[0], "cut inside frame 2" in clip.notes[1]] == [True, True]


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        ("W100000 H100000", "100000x100000"),
        ("W8000 H8000", "no whole frame"),
        ("W16", "no width and height"),
        ("W16 H16 C999", "'C999' cannot be read"),
        ("W16 H8", "does not start with FRAME"),
    ],
)
def test_a_false_header_is_refused_before_memory_is_taken(tmp_path, tags, message):
    path = y4m(tmp_path, tags, pictures(16, 16))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            open_clip(path)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "size", "options"),
    [
        ("a_352x288.yuv", (352, 288), {}),
        ("bus_cif.yuv", (352, 288), {}),
        ("Claire.QCIF.YUV", (176, 144), {}),
        ("specific.yuv", (50, 34), {"raw_size": "50x34"}),
        ("dump.bin", (50, 34), {"raw_size": "50x34"}),
    ],
)
def test_raw_video_takes_its_size_from_its_name_or_the_option(tmp_path, planes, name, size, options):
    frames = pictures(*size, count=4)
    (tmp_path / name).write_bytes(raw(frames))
    np.testing.assert_equal(planes(open_clip(tmp_path / name, start=1, step=2, **options)), frames[1::2])


def test_nv12_is_known_by_its_name(tmp_path, planes):
    ((y, u, v),) = frames = pictures(20, 12, 1)
    (tmp_path / "a_20x12_25fps_nv12.yuv").write_bytes(raw([[y, np.stack([u, v], 2)]]))
    clip = open_clip(tmp_path / "a_20x12_25fps_nv12.yuv")
    np.testing.assert_equal(planes(clip), frames)
    assert clip.info.fps == 25


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("specific.yuv", "no size. Give source.raw_size.* fits 176x144"),
        ("a_cif.yuv", "0 frames of 352x288 yuv420p and 76,032 bytes more"),
        ("176x144_from_352x288.yuv", "several sizes"),
    ],
)
def test_raw_video_of_doubtful_size_is_refused(tmp_path, name, message):
    (tmp_path / name).write_bytes(raw(pictures(176, 144)))
    with pytest.raises(InputError, match=message):
        open_clip(tmp_path / name)
