import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend import Frame, open_clip
from framemend.codec import BlockCodec, VectorParity
from framemend.codec.block.hiding import CoefficientHiding
from framemend.transport import ErrorSpreadingScan, RowPacketizer


@pytest.fixture(scope="module")
def link(carphone):
    clip = open_clip(carphone, 8, step=3, size="176x112")
    codec = BlockCodec(
        RowPacketizer(), ErrorSpreadingScan(), 10, 8, gop=5, intra_blocks=False, parity=VectorParity(7)
    )
    source = [(item.frame, None) for item in clip]
    return codec, clip.info, list(codec.encode(source)), list(codec.compress(source))


def received(link, dropped):
    """Through the byte path: each frame's count of recovered macroblocks, and what its concealer saw."""
    codec, info, _, packets = link
    seen = []

    def spy(damaged):
        seen.append(damaged)
        return damaged.frame

    arrived = [[p for j, p in enumerate(own) if (f, j) not in dropped] for f, own in enumerate(packets)]
    decoded = list(codec.decompress(arrived, info, spy))
    return [int(d.shares["vectors_recovered"][0]) if d.shares else 0 for d in decoded], seen


def test_one_lost_packet_for_each_position_comes_back_exactly(link):
    counts, seen = received(link, {(1 + j % 4, j) for j in range(7)})
    assert counts == [0, 22, 22, 22, 11, 0, 0, 0]
    for coded, damaged in zip(link[2][1:5], seen[1:5], strict=True):
        assert not damaged.lost.any()
        assert torch.equal(damaged.motion.vectors, coded.symbols.predictors.motion((7, 11)).vectors)


@pytest.mark.parametrize(
    "dropped",
    [{(1, 3), (2, 3)}, {(2, 3), (5, 3)}, {(6, 3)}],
    ids=["two terms", "the carrier", "the last group"],
)
def test_nothing_passes_as_recovered_without_its_parity(link, dropped):
    counts, seen = received(link, dropped)
    assert not any(counts)
    assert sum(int(damaged.lost.sum()) for damaged in seen) == 11 * len(dropped)


def test_short_capacity_recovers_a_part_and_that_part_is_exact():
    generator = torch.Generator().manual_seed(0)
    noise = [Frame.grey(1, 32, 256).map(lambda p: p.random_(256, generator=generator)) for _ in range(3)]
    source = [(frame, None) for frame in noise]
    codec = BlockCodec(
        RowPacketizer(), quantiser=12, gop=2, intra_blocks=False, parity=VectorParity(spared=32)
    )
    hiding = codec.parity.hiding
    codec.parity.hiding.forward = lambda *a: CoefficientHiding.forward(
        hiding, *a[:-1], [m[:100] for m in a[-1]]
    )
    link = codec, open_clip(size="256x32").info, list(codec.encode(source)), list(codec.compress(source))
    counts, seen = received(link, {(1, 0)})
    assert 0 < counts[1] < 16
    known = seen[1].motion.inter
    assert known.sum() == 4 * (16 + counts[1])
    assert torch.equal(
        seen[1].motion.vectors[known], link[2][1].symbols.predictors.motion((2, 16)).vectors[known]
    )


@given(messages=st.lists(st.text("01", max_size=400), min_size=3, max_size=3), quantiser=st.integers(16, 496))
def test_hidden_bits_are_a_prefix_of_the_message_and_spare_low_frequencies(messages, quantiser):
    coefficients = (torch.randn(6, 6, 64, generator=torch.Generator().manual_seed(1)) * 300).int()
    levels, index = (coefficients / (2 * quantiser)).short(), torch.tensor([0, 1, 2, 2, 1, 2])
    hiding = CoefficientHiding(key=3)
    marked = hiding(levels, coefficients, quantiser, index, messages)
    for message, read in zip(messages, hiding.extract(marked, index, 3), strict=True):
        assert message.startswith(read)
        assert quantiser > 100 or len(read) >= min(len(message), 50)
    assert torch.equal(marked[:, :, :6], levels[:, :, :6])
    assert (marked - levels).abs().max() <= 1
