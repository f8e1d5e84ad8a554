import numpy as np
import pytest
import reedsolo
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend import Frame, InputError, open_clip
from framemend.codec import BlockCodec, VectorParity
from framemend.codec.block.hiding import CoefficientHiding
from framemend.codec.block.parity_codes import interpolate
from framemend.transport import BitBudgetPacketizer, ErrorSpreadingScan, RowPacketizer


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
    codec.parity.hiding.forward = lambda *a, skipped: CoefficientHiding.forward(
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


STRONG = dict(spared=1, frames=4, redundancy=0.9, span=8)


def coded_link(carphone, length, packetizer=None, gop=5, **parity):
    clip = open_clip(carphone, length, step=3, size="176x112")
    codec = BlockCodec(
        packetizer or RowPacketizer(),
        ErrorSpreadingScan(),
        6,
        gop=gop,
        intra_blocks=False,
        parity=VectorParity(**parity),
    )
    source = [(item.frame, None) for item in clip]
    return codec, clip.info, list(codec.encode(source)), list(codec.compress(source))


def test_the_strong_code_brings_back_two_whole_frames_with_half_of_the_carrier(carphone):
    link = coded_link(carphone, 6, **STRONG)
    two_frames = {(frame, packet) for frame in (2, 3) for packet in range(7)}
    counts, seen = received(link, two_frames | {(5, 0), (5, 4), (5, 6)})
    assert counts == [0, 0, 77, 77, 0, 0]
    for number in 2, 3:
        assert torch.equal(
            seen[number].motion.vectors, link[2][number].symbols.predictors.motion((7, 11)).vectors
        )
    assert not any(received(link, two_frames | {(5, 0), (5, 1), (5, 4), (5, 6)})[0])


@pytest.mark.parametrize("parity", [dict(frames=2), {**STRONG, "frames": 2}], ids=["modulo two", "strong"])
def test_p_frames_carry_parity_and_the_receiver_waits_no_longer_than_it_says(carphone, parity):
    codec, info, coded, packets = link = coded_link(carphone, 6, gop=0, **parity)
    assert received(link, {(1, 2), (4, 5)})[0] == [0, 11, 0, 0, 11, 0]
    taken, waits = [], []
    for number, decoded in enumerate(codec.decompress((taken.append(p) or p for p in packets), info)):
        assert torch.equal(decoded.frame.y, coded[number].reconstruction.y)
        assert [8 * len(packet) for packet in packets[number]] == coded[number].packets.bits.tolist()
        waits.append(len(taken) - 1 - number)
    assert max(waits) == codec.parity.delay_frames(0) == 2


def test_a_batch_of_trials_recovers_what_each_would_from_its_own_bytes(carphone):
    """The frames differ in their numbers of packets, and the carriers are short of capacity."""
    codec, info, coded, packets = coded_link(
        carphone, 8, BitBudgetPacketizer(1200), gop=7, **{**STRONG, "frames": 3}
    )
    generator = torch.Generator().manual_seed(0)
    lost = [torch.rand(6, len(own), generator=generator) < 0.45 for own in packets]
    sent = [c.sent for c in coded]
    batch = list(codec.receive(zip(sent, lost, strict=True), info))
    part, whole = sum(torch.stack(d.shares["vectors_recovered"]).sum(1) for d in batch if d.shares)
    assert 0 < part < whole
    for trial in range(6):
        arrived = [
            [p for p, gone in zip(own, mask[trial], strict=True) if not gone]
            for own, mask in zip(packets, lost, strict=True)
        ]
        for alone, together in zip(codec.decompress(arrived, info), batch, strict=True):
            assert torch.equal(alone.frame.y[0], together.frame.y[trial])


ADAPTIVE = {**STRONG, "intra_vectors": True, "most_rate": 0.005}


def test_an_i_frame_hides_vectors_for_its_own_lost_blocks(carphone):
    def error(lost, **parity):
        codec, info, coded, packets = coded_link(carphone, 6, **parity)
        packets[5] = [packet for place, packet in enumerate(packets[5]) if place not in lost]
        shown = list(codec.decompress(packets, info))[5]
        mask = torch.tensor([[place in lost for place in range(7)]])
        sent = [(own.sent, mask & (number == 5)) for number, own in enumerate(coded)]
        assert torch.equal(list(codec.receive(sent, info))[5].frame.y, shown.frame.y)
        return float((shown.frame.y.float() - coded[5].reconstruction.y).square().mean())

    # With no concealer, a block that gets no vector is grey. Packet 6 hides those of packet 2, and not of packet 1.
    assert error({2}, **ADAPTIVE) < error({2}, **STRONG) / 5
    assert error({2, 6}, **ADAPTIVE) > 2 * error({1, 6}, **ADAPTIVE)


def test_a_still_clip_gets_no_parity_and_a_moving_one_some(carphone):
    def recovered(frames):
        codec = BlockCodec(RowPacketizer(), gop=5, quantiser=10, parity=VectorParity(**ADAPTIVE))
        lost = [torch.tensor([[number == 2] + [False] * 8]) for number in range(6)]
        decoded = list(
            codec.receive(
                zip(codec.send(((f, None) for f in frames), clip.info), lost, strict=True), clip.info
            )
        )
        return int(decoded[2].shares["vectors_recovered"][0])

    clip = open_clip(carphone, frames=6, step=6)
    frames = [item.frame for item in clip]
    assert (recovered(frames[:1] * 6), recovered(frames)) == (0, 11)


def test_the_rate_that_hiding_adds_is_bounded(carphone):
    def bits(parity):
        codec = BlockCodec(RowPacketizer(), gop=0, quantiser=12, parity=parity)
        return sum(int(own.packets.bits.sum()) for own in codec.encode((item.frame, None) for item in clip))

    clip = open_clip(carphone, frames=13, step=3)
    assert (
        bits(VectorParity(**STRONG))
        > 1.1 * bits(None)
        > 1.06 * bits(VectorParity(**{**ADAPTIVE, "most_rate": 0.02}))
    )
    with pytest.raises(InputError, match="redundancy"):
        VectorParity(most_rate=0.01)


def test_interpolation_agrees_with_a_library_that_evaluates_the_polynomial():
    def value(coefficients, x):
        total = 0
        for coefficient in coefficients:
            total = reedsolo.gf_mult_noLUT(total, x, 0x1100B, 2**16) ^ coefficient
        return total

    coefficients, points = [40000, 0, 7, 65535], np.array([0, 1, 9, 60000, 2, 777])
    values = np.array([[value(coefficients, x)] for x in points.tolist()])
    assert np.array_equal(interpolate(points[:4], values[:4], points[4:]), values[4:])


def test_the_delay_is_the_shorter_of_the_group_and_the_setting():
    assert [VectorParity(frames=n).delay_frames(gop) for n, gop in ((None, 30), (4, 30), (4, 3))] == [
        29,
        4,
        2,
    ]
    with pytest.raises(InputError, match=r"parity\.frames"):
        VectorParity().delay_frames(0)


def test_the_trellis_changes_fewer_levels():
    coefficients = (torch.randn(11, 6, 64, generator=torch.Generator().manual_seed(1)) * 300).int()
    levels, index = (coefficients / 128).short(), torch.zeros(11, dtype=torch.int64)
    message = "".join(map(str, np.random.default_rng(0).integers(2, size=400)))
    changes = []
    for hiding in CoefficientHiding(), CoefficientHiding(span=8):
        marked = hiding(levels, coefficients, 64, index, [message])
        assert hiding.extract(marked, index, 1) == [message]
        changes.append(int((marked != levels).sum()))
    assert changes[1] < 0.8 * changes[0]


@given(
    messages=st.lists(st.text("01", max_size=400), min_size=3, max_size=3),
    quantiser=st.integers(16, 496),
    span=st.sampled_from([1, 2, 7]),
)
def test_hidden_bits_are_a_prefix_of_the_message_and_spare_low_frequencies(messages, quantiser, span):
    coefficients = (torch.randn(6, 6, 64, generator=torch.Generator().manual_seed(1)) * 300).int()
    levels, index = (coefficients / (2 * quantiser)).short(), torch.tensor([0, 1, 2, 2, 1, 2])
    hiding = CoefficientHiding(key=3, span=span)
    marked = hiding(levels, coefficients, quantiser, index, messages)
    for message, read in zip(messages, hiding.extract(marked, index, 3), strict=True):
        assert message.startswith(read)
        assert quantiser > 100 or len(read) >= min(len(message), 50)
    assert torch.equal(marked[:, :, :6], levels[:, :, :6])
    assert (marked - levels).abs().max() <= 1
