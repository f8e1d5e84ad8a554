import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend import Frame, InputError
from framemend.codec import BlockCodec, LeakyBlend
from framemend.conceal import CopyConcealer
from framemend.ops.blocks import keep_blocks
from framemend.transport import RoiSplitPacketizer, RowPacketizer
from framemend.types import Region

SPLIT = RoiSplitPacketizer(RowPacketizer(), RowPacketizer())


def box(top, left, height, width):
    regions = torch.zeros(5, 7, dtype=torch.uint8)
    regions[top : top + height, left : left + width] = Region.FACE
    return regions


def roi_errors(scene, alpha, maps, seed=0):
    """The summed error in the ROI, over all planes, against the loss-free decoding."""
    info, frames = scene
    codec = BlockCodec(SPLIT, gop=0, alpha=alpha)
    sent = list(codec.send(zip(frames, maps, strict=True), info))
    generator, rates = torch.Generator().manual_seed(seed), torch.tensor([[0], [0.3], [1]])
    lost = [(torch.rand(3, len(s.packets), generator=generator) < rates) & ~s.packets.roi for s in sent]
    total = 0
    for decoded, regions in zip(
        codec.receive(zip(sent, lost, strict=True), info, CopyConcealer()), maps, strict=True
    ):
        for plane in decoded.frame.planes:
            inside = keep_blocks(plane, (regions == Region.FACE).expand(3, -1, -1)).int()
            total += int((inside - inside[:1]).abs().sum())
    return total


def test_alpha_one_is_the_conventional_coder(scene):
    codec = BlockCodec(RowPacketizer(), alpha=1)
    with_roi = codec.compress((frame, box(1, 2, 3, 3)) for frame in scene[1])
    assert list(with_roi) == list(BlockCodec(RowPacketizer()).compress((frame, None) for frame in scene[1]))


boxes = st.builds(box, st.integers(0, 4), st.integers(0, 6), st.integers(0, 5), st.integers(0, 7))


@settings(max_examples=20)
@given(maps=st.lists(boxes, min_size=7, max_size=7), seed=st.integers(0, 99))
def test_with_alpha_zero_a_moving_roi_is_exact_under_any_background_loss(scene, maps, seed):
    assert roi_errors(scene, 0, maps, seed) == 0


def test_less_alpha_lets_less_error_in(scene):
    errors = [roi_errors(scene, alpha, [box(1, 2, 3, 3)] * 7) for alpha in (1, 0.5, 0)]
    assert errors[0] > errors[1] > errors[2] == 0


@pytest.mark.parametrize("alpha", [0, 0.1, 0.5, 0.9, 1])
def test_the_blend_is_the_rounded_formula_for_every_pair_of_values(alpha, device):
    a = torch.arange(256, dtype=torch.uint8, device=device).expand(1, 256, 256)
    first, second = (Frame(plane, plane[:, :128, :128], plane[:, :128, :128]) for plane in (a, a.mT))
    weight = round(256 * alpha) / 256
    expected = (weight * a.double() + (1 - weight) * a.mT.double() + 0.5).floor()
    assert torch.equal(LeakyBlend(alpha)(first, second).y.double(), expected)


def test_leaky_prediction_without_a_roi_is_refused(scene):
    with pytest.raises(InputError, match="roi=box"):
        list(BlockCodec(RowPacketizer(), alpha=0.9).encode([(scene[1][0], None)] * 2))
