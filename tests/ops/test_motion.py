import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend.ops import compensate, from_rgb, reference_path, to_rgb
from framemend.ops.motion import candidate_costs
from framemend.types import Frame


def noise_frame(batch, rows, columns):
    return Frame.grey(batch, rows * 16, columns * 16).map(lambda plane: torch.randint_like(plane, 256))


@given(st.integers(1, 3), st.integers(1, 4), st.sampled_from([2, 9, 300]), st.integers(0, 99))
def test_kernels_equal_the_reference(rows, columns, reach, seed):
    torch.manual_seed(seed)
    reference, base = noise_frame(2, rows, columns), noise_frame(2, rows, columns)
    candidates = torch.randint(-reach, reach, (2, rows, columns, 3, 2), dtype=torch.int16)
    where = torch.rand(2, rows, columns) < 0.5

    def results():
        return (
            compensate(reference, candidates[:1, :, :, 0]).planes,
            compensate(reference, candidates[:, :, :, 1], base, where).planes,
            candidate_costs(base.y, reference.y, candidates, where),
        )

    with reference_path():
        expected = results()
    torch.testing.assert_close(results(), expected, rtol=0, atol=0)


@pytest.mark.parametrize("vector", [(8, -16), (1, 2), (-5, 7)])
def test_compensation_agrees_with_scipy_on_a_smooth_picture(device, vector):
    ys, xs = np.mgrid[:48, :48]
    y = torch.from_numpy((128 + 60 * np.sin(ys / 5) + 60 * np.cos(xs / 4)).round()).to(torch.uint8)[None]
    frame = Frame(y, y[:, :24, :24], y[:, 24:, 24:])
    vectors = torch.tensor(vector, dtype=torch.int16, device=device).expand(1, 3, 3, 2)
    moved = compensate(frame.to(device), vectors).to("cpu")
    for ours, plane, unit in zip(moved.planes, frame.planes, (4, 8, 8), strict=True):
        expected = scipy.ndimage.shift(plane[0].double().numpy(), -np.array(vector) / unit, mode="nearest")
        assert np.abs(ours[0].numpy() - expected)[4:-4, 4:-4].max() < 1.6


@pytest.mark.parametrize(("matrix", "red"), [("bt601", [81, 90, 240]), ("bt709", [63, 102, 240])])
def test_pure_red_has_its_standard_code_values(matrix, red):
    rgb = torch.tensor([1.0, 0, 0]).view(1, 3, 1, 1).expand(1, 3, 16, 16)
    frame = from_rgb(rgb, matrix)
    assert [plane[0, 0, 0].item() for plane in frame.planes] == red
    assert (to_rgb(frame, matrix) - rgb).abs().max() < 0.01
