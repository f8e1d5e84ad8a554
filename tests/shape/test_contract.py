"""What holds for every shape concealer in conf/, on any mask."""

from importlib import resources

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from framemend import Frame
from framemend.experiments.config import stage
from framemend.ops import reference_path
from framemend.ops.blocks import enlarge, paste
from framemend.shape import ConcealedShape, erase_shape

FILES = (resources.files("framemend.conf") / "shape_concealer").iterdir()
NAMES = sorted({file.name.removesuffix(".yaml") for file in FILES} - {"model"})


@pytest.fixture(scope="module", params=NAMES)
def concealer(request):
    return stage("shape_concealer", request.param)


def scene(seed, rows, columns, blur, fill, loss):
    """Three planes of smoothed noise, from single pixels to large blobs, with their losses, texture and past."""
    random, shape = np.random.default_rng(seed), (3, 16 * rows, 16 * columns)
    field = ndimage.gaussian_filter(random.random(shape), (0, blur, blur))
    alpha = torch.from_numpy(field < np.quantile(field, fill) + (fill == 1))
    luma = torch.from_numpy(random.integers(0, 256, shape, dtype=np.uint8))
    texture = Frame(luma, luma[:, ::2, ::2], luma[:, 1::2, ::2])
    past = ConcealedShape(alpha.roll((2, -3), (1, 2)), texture.map(lambda plane: plane.roll((2, -3), (1, 2))))
    return alpha, torch.from_numpy(random.random((3, rows, columns)) < loss), texture, past


@given(
    st.integers(0, 2**32),
    st.integers(1, 5),
    st.integers(1, 6),
    st.sampled_from([0, 1, 3, 8]),
    st.sampled_from([0, 0.02, 0.3, 0.6, 1]),
    st.sampled_from([0, 0.15, 0.5, 0.8, 1]),
    st.booleans(),
)
def test_received_pixels_never_change(concealer, seed, rows, columns, blur, fill, loss, first):
    alpha, lost, texture, past = scene(seed, rows, columns, blur, fill, loss)
    damaged, holes = erase_shape(alpha, lost, texture, None if first else past), enlarge(lost, 16)
    concealed = concealer(damaged)
    assert concealed.alpha.dtype == torch.bool and (concealed.alpha & ~holes).equal(alpha & ~holes)
    assert damaged.alpha.equal(alpha & ~holes)
    assert (concealed.texture or texture).y[~holes].equal(texture.y[~holes])


def test_lost_data_the_batch_and_the_kernels_make_no_difference(concealer, device):
    alpha, lost, texture, past = scene(0, 5, 6, 5, 0.4, 0.3)

    def conceal(alpha, texture, trials=slice(None)):
        def part(tensor):
            return tensor[trials].to(device)

        before = ConcealedShape(part(past.alpha), past.texture.map(part))
        return concealer.to(device)(erase_shape(part(alpha), part(lost), texture.map(part), before)).alpha

    expected = conceal(alpha, texture)
    assert expected.equal(
        conceal(alpha ^ enlarge(lost, 16), paste(texture, texture.map(torch.bitwise_not), lost))
    )
    assert expected[1:2].equal(conceal(alpha, texture, slice(1, 2)))
    with reference_path():
        assert expected.equal(conceal(alpha, texture))
    concealer.cpu()
