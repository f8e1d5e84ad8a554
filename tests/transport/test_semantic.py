import itertools
from collections import Counter
from fractions import Fraction

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend.errors import InputError
from framemend.transport.packetizers import EqualBitsPacketizer
from framemend.transport.semantic import SemanticPacketizer
from framemend.types import Queue, Region

# 7 runs of background, 2 of shoulder, and 24 macroblocks of face in 4 runs.
PORTRAIT = """
...........
..FFFFFF...
..FFFFFF...
..FFFFFF...
..FFFFFF...
.sssssssss.
.sssssssss.
"""


def queue_of(picture, bits=None):
    rows = picture.split()
    region = torch.tensor([".sF".index(cell) for cell in "".join(rows)], dtype=torch.uint8)
    bits = torch.full((len(region),), 10) if bits is None else torch.tensor(bits)
    order = torch.arange(len(region))
    return Queue(order, order, region, (len(rows), len(rows[0])), lambda at: (bits[at], bits[at] + 30))


def lengths(queue, packets, region):
    index = SemanticPacketizer(packets)(queue)
    return index[queue.region == region].unique(return_counts=True)[1].tolist()


def test_as_many_packets_as_face_macroblocks_gives_each_its_own():
    queue = queue_of(PORTRAIT)
    assert lengths(queue, 33, Region.FACE) == [1] * 24
    assert lengths(queue, 33, Region.SHOULDER) == [9, 9]
    assert lengths(queue, 33, Region.BACKGROUND) == [13, 5, 5, 5, 4, 2, 1]


@pytest.mark.parametrize("face_packets", [23, 20, 16, 14, 12, 10])
def test_fewer_packets_follow_equation_7(face_packets):
    solutions = ((k, Fraction(k * face_packets - 24, k - 1)) for k in range(2, 25))
    k, m = next((k, m) for k, m in solutions if 2 <= m <= 22)
    assert Counter(lengths(queue_of(PORTRAIT), face_packets + 9, Region.FACE)) == {1: m, k: (24 - m) / k}


def test_a_fractional_solution_adds_one_packet_of_a_length_between():
    assert Counter(lengths(queue_of(PORTRAIT), 11 + 9, Region.FACE)) == {1: 4, 2: 1, 3: 6}


def test_the_lightest_face_macroblocks_share_a_packet():
    queue = queue_of(".FFFFFF.", [5, 90, 90, 3, 3, 90, 90, 5])
    assert SemanticPacketizer(7)(queue).tolist() == [0, 1, 2, 3, 3, 4, 5, 6]


def test_spare_packets_go_to_the_shoulders_from_the_upper_left_and_then_to_the_background():
    queue = queue_of(PORTRAIT)
    assert lengths(queue, 36, Region.SHOULDER) == [1, 1, 1, 6, 9]
    assert lengths(queue, 52, Region.SHOULDER) == [1] * 18
    assert len(lengths(queue, 52, Region.BACKGROUND)) == 10


@given(st.lists(st.integers(1, 300), min_size=14, max_size=14), st.integers(1, 6))
def test_too_few_packets_are_cut_where_an_error_does_the_face_least_harm(bits, packets):
    picture = "..FFF..FF.ss.."

    def harm(cuts):
        parts = itertools.pairwise([0, *cuts, len(bits)])
        return sum(
            (30 + sum(bits[a:b])) * sum(1 if c == "F" else 0.02 for c in picture[a:b]) for a, b in parts
        )

    cuts = SemanticPacketizer(packets)(queue_of(picture, bits)).diff().nonzero()[:, 0] + 1
    least = min(map(harm, itertools.combinations([2, 3, 4, 5, 7, 8, 9, 10, 12], packets - 1)))
    assert harm(cuts.tolist()) == pytest.approx(least)


def test_a_large_picture_gets_as_many_packets_too():
    assert SemanticPacketizer(68)(queue_of("..FF.s" * 1360))[-1] == 67


def test_a_frame_without_a_face_is_cut_into_equal_bits():
    queue = queue_of("........", [50, 1, 1, 20, 28, 9, 40, 1])
    assert SemanticPacketizer(3)(queue).tolist() == [0, 1, 1, 1, 1, 2, 2, 2]


@settings(max_examples=400)
@given(st.lists(st.tuples(st.sampled_from(".sF"), st.integers(1, 9)), min_size=1, max_size=12), st.data())
def test_every_macroblock_lies_in_one_packet_and_the_count_is_that_of_the_uniform_layout(runs, data):
    picture = "".join(cell * length for cell, length in runs)
    size = len(picture)
    queue = queue_of(picture, data.draw(st.lists(st.integers(0, 500), min_size=size, max_size=size)))
    packets = data.draw(st.integers(1, size + 2))
    index = SemanticPacketizer(packets)(queue)
    assert index.shape == (size,)
    assert index[0] == 0
    assert set(index.diff().tolist()) <= {0, 1}
    assert index[-1] == EqualBitsPacketizer(packets)(queue)[-1] == min(packets, size) - 1
    borders = queue.region[1:] != queue.region[:-1]
    if "F" in picture and packets > borders.sum():
        assert index.diff()[borders].all()


def test_a_link_without_regions_is_refused():
    queue = queue_of("..")
    with pytest.raises(InputError, match="roi=auto"):
        SemanticPacketizer()(Queue(queue.address, queue.position, None, queue.grid, queue.price))
