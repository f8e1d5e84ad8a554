import functools

import numpy as np
import pytest
import torch

from framemend import InputError, VideoInfo
from framemend.codec import BlockCodec
from framemend.conceal import CopyConcealer
from framemend.ops.blocks import to_blocks
from framemend.shape import CopyShapeConcealer, GlobalShapeConcealer, ObjectLink
from framemend.shape.link import bounding_box, shape_bits
from framemend.transport import BitBudgetPacketizer, FixedCountPacketizer, RowPacketizer
from framemend.types import SourceFrame

INFO = VideoInfo("lobes", 192, 160, 30)


@pytest.fixture(scope="module")
def frames(draw):
    drawn = (draw(lambda y, x, t=t: (y - t, x - 4 * t)) for t in range(4))
    return [SourceFrame(texture, alpha[0]) for alpha, texture in drawn]


def test_the_box_is_the_smallest_of_whole_macroblocks():
    alpha = torch.zeros(2, 80, 96, dtype=torch.bool)
    alpha[0, 16, 79] = alpha[0, 48, 31] = True
    box = bounding_box(alpha)
    assert box[0, 1:4, 1:5].all() and box.sum() == 12


def golomb(value, order):
    word = f"{value + (1 << order):b}"
    return "0" * (len(word) - order - 1) + word


def test_the_priced_shape_code_exists_and_is_lossless(frames):
    blocks = to_blocks(frames[0].mask[None], 16).flatten(0, 2)
    for block, bits in zip(blocks.numpy().astype(int), shape_bits(blocks), strict=True):
        corners = np.diff(np.diff(block, axis=0, prepend=0), axis=1, prepend=0) % 2
        gaps = np.diff(np.flatnonzero(corners), prepend=-1) - 1
        assert len(golomb(len(gaps), 0) + "".join(golomb(gap, 3) for gap in gaps)) == bits
        assert np.array_equal(corners.cumsum(0).cumsum(1) % 2, block)


@pytest.mark.parametrize("codec", [None, BlockCodec])
def test_packets_cover_the_box_by_macroblock_row_or_budget(frames, codec):
    packetizers = FixedCountPacketizer(1), RowPacketizer(), BitBudgetPacketizer(1060)
    single, rows, budget = (next(ObjectLink(p, codec).send(frames, INFO)).packets for p in packetizers)
    box = bounding_box(frames[0].mask[None])[0]
    width = int(box.sum(1).max())
    assert single.index[box].tolist() == list(range(box.sum())) and (single.index[~box] == -1).all()
    assert rows.index[box].equal(single.index[box] // width)
    shared = budget.index[box].bincount() > 1
    assert 800 < budget.bits[shared].max() <= 1060 and len(budget) < len(single)
    assert (single.bits.sum() > 10_000) == (codec is not None)


def received(link, frames, concealer):
    """The first trial loses nothing, and the second the second packet of all planes but the first."""
    sent = list(link.send(frames, INFO))
    lost = [
        torch.arange(len(s.packets)) == torch.tensor([[-1], [1 if n else -1]]) for n, s in enumerate(sent)
    ]
    return list(link.receive(zip(sent, lost, strict=True), INFO, concealer, CopyConcealer()))


def test_the_reference_is_the_concealed_plane_so_errors_propagate(frames):
    planes = received(ObjectLink(RowPacketizer()), frames[:3], CopyShapeConcealer())
    (row,) = planes[2][1][1].any(1).nonzero()[:, 0].tolist()
    band = slice(16 * row, 16 * row + 16)
    assert planes[2][0].alpha[0].equal(frames[2].mask)
    assert planes[2][0].alpha[1, band].equal(frames[0].mask[band])
    assert not frames[0].mask[band].equal(frames[1].mask[band])


def test_the_concealed_texture_is_the_decoders_reference(frames):
    link = ObjectLink(RowPacketizer(), functools.partial(BlockCodec, quantiser=2))
    errors = []
    for concealer in GlobalShapeConcealer(), CopyShapeConcealer():
        shape, lost = received(link, frames, concealer)[-1]
        error = ((shape.texture.y.float() - frames[-1].frame.y) * frames[-1].mask).abs()
        errors.append(to_blocks(error, 16)[1][~lost[1]].mean((1, 2)).max())
        assert error[0].max() < 12
    assert errors[0] < 3 < errors[1]


@pytest.mark.parametrize("codec", [None, BlockCodec])
def test_empty_and_full_planes_pass(frames, codec):
    odd = [SourceFrame(frames[0].frame, torch.full((160, 192), n == 1)) for n in range(3)]
    planes = received(ObjectLink(RowPacketizer(), codec), odd, CopyShapeConcealer())
    assert [int(lost.sum()) for _, lost in planes] == [0, 12, 0]
    assert all(shape.alpha[0].equal(item.mask) for (shape, _), item in zip(planes, odd, strict=True))


def test_faults_are_named(frames):
    with pytest.raises(InputError, match=r"source\.masks"):
        next(ObjectLink(RowPacketizer()).send([SourceFrame(frames[0].frame)], INFO))
    with pytest.raises(InputError, match="must return a ConcealedShape"):
        received(ObjectLink(RowPacketizer()), frames, lambda damaged: damaged.alpha)
