"""Where shapes are static, a frame's step is one graph, as CUDA graphs need."""

import pytest
import torch

from framemend import erase
from framemend.codec import BlockCodec
from framemend.codec.block.encoder import Plan, Reference
from framemend.conceal import BilinearConcealer, BoundaryMatchConcealer, CopyConcealer, MedianVectorConcealer
from framemend.metrics.picture import ssim_sums
from framemend.metrics.squared_error import squared_errors
from framemend.transport import RowPacketizer


@pytest.fixture(scope="module")
def coded(scene):
    codec = BlockCodec(RowPacketizer(), search_range=4)
    return codec, *codec.encode((frame, None) for frame in scene[1][:2])


@pytest.mark.parametrize(
    "concealer",
    [
        CopyConcealer(),
        BoundaryMatchConcealer(),
        BilinearConcealer(),
        *map(MedianVectorConcealer, (False, True)),
    ],
    ids=["copy", "boundary_match", "bilinear", "median_mv", "overlapped"],
)
def test_decoding_concealing_and_scoring_a_frame(coded, concealer):
    codec, first, second = coded
    predictors, grid = second.symbols.predictors, first.reconstruction.grid
    lost = torch.rand(3, *grid, generator=torch.Generator().manual_seed(0)) < 0.2

    def step(reference, lost):
        picture = codec.decoder(reference, predictors, second.residual)
        shown = concealer(erase(picture, lost, [reference], predictors.motion(grid)))
        pair = shown.y, second.reconstruction.y, *shown.y.shape[1:]
        return *shown.planes, squared_errors(*pair), ssim_sums(*pair)

    arguments = first.reconstruction.expand(3), lost
    assert all(
        map(torch.equal, torch.compile(step, fullgraph=True, backend="eager")(*arguments), step(*arguments))
    )


def test_encoding_a_p_frame(scene, coded):
    codec, first, second = coded
    reference = Reference(first.reconstruction, first.symbols.predictors.vectors, None)
    encode = torch.compile(codec.encoder, fullgraph=True, backend="eager")
    assert torch.equal(encode(scene[1][1], Plan(1, 96), reference)[0].levels, second.symbols.levels)
