import numpy as np
import pytest

from framemend.errors import InputError
from framemend.io import open_clip

Y = np.random.default_rng(0).integers(16, 236, (16, 32), dtype=np.uint8)
U, V = np.full((8, 16), 90, np.uint8), np.full((8, 16), 200, np.uint8)
U2, V2 = U.repeat(2, 0), V.repeat(2, 0)


def joined(*planes, shift=None, dtype="<u2"):
    samples = np.concatenate([plane.ravel() for plane in planes])
    return (samples if shift is None else (samples.astype(int) << shift).astype(dtype)).tobytes()


def woven(*planes):
    return np.stack(planes, -1)


STORED = {
    "a_32x16_yv12.yuv": joined(Y, V, U),
    "aYV12_32x16.yuv": joined(Y, V, U),
    "a_32x16.yv12": joined(Y, V, U),
    "a_32x16_yv16.yuv": joined(Y, V2, U2),
    "a_32x16_UYVY.yuv": joined(woven(U2, Y[:, ::2], V2, Y[:, 1::2])),
    "a_32x16_yuy2_422.yuv": joined(woven(Y[:, ::2], U2, Y[:, 1::2], V2)),
    "a_32x16_nv21.yuv": joined(Y, woven(V, U)),
    "a_32x16_p010le.yuv": joined(Y, woven(U, V), shift=8),
    "a_32x16_60_10_709_420.yuv": joined(Y, U, V, shift=2),
    "a_32x16_90_10_709_420.yuv": joined(Y, U, V, shift=2),
    "a_32x16_59.94_12_2020_420.yuv": joined(Y, U, V, shift=4),
    "a_32x16_yuv420p_10le.yuv": joined(Y, U, V, shift=2),
    "a_32x16p_50_10b_422.yuv": joined(Y, U2, V2, shift=2),
    "a_32x16_420_12.yuv": joined(Y, U, V, shift=4),
    "a_32x16_10-bit.yuv": joined(Y, U, V, shift=2),
    "a_32x16_yuv420p10be.yuv": joined(Y, U, V, shift=2, dtype=">u2"),
    "a_32x16_10fps_420_8bit_YUV.yuv": joined(Y, U, V),
    "p001_take_10_32x16_30_crop.yuv": joined(Y, U, V),
}


@pytest.mark.parametrize("name", STORED)
def test_the_name_gives_the_format(tmp_path, planes, name):
    (tmp_path / name).write_bytes(6 * STORED[name])
    np.testing.assert_equal(planes(open_clip(tmp_path / name)), 6 * [[Y, U, V]])


@pytest.mark.parametrize("rate", [60, 90])
def test_a_jvet_name_gives_the_rate_and_the_matrix(tmp_path, rate):
    name = f"a_32x16_{rate}_10_709_420.yuv"
    (tmp_path / name).write_bytes(STORED[name])
    info = open_clip(tmp_path / name).info
    assert (info.fps, info.matrix) == (rate, "bt709")


@pytest.mark.parametrize(
    "word", ["v210", "y41p", "nv61", "yuv9", "420sp", "400", "rgb", "yv12_nv12", "nv12_10bit", "11bit"]
)
def test_a_word_that_may_be_a_format_is_refused_until_the_format_is_given(tmp_path, word):
    path = tmp_path / f"a_32x16_{word}.yuv"
    path.write_bytes(24 * joined(Y, U, V))
    with pytest.raises(InputError, match=r"source\.raw_format"):
        open_clip(path)
    assert open_clip(path, raw_format="I420").length == 24


@pytest.mark.parametrize(("name", "shift"), [("a_32x16.yuv", 2), ("a_32x16_30_10.yuv", None)])
def test_samples_of_another_depth_than_the_name_says_are_refused(tmp_path, name, shift):
    (tmp_path / name).write_bytes(2 * joined(Y, U, V, shift=shift))
    with pytest.raises(InputError, match="its samples seem to have"):
        open_clip(tmp_path / name)
