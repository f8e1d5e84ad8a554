import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend import transport
from framemend.types import Queue, Region

SCANS = [transport.Scan, transport.RandomScan, transport.DispersedScan, transport.ErrorSpreadingScan]


@settings(max_examples=150)
@given(st.sampled_from(SCANS), st.integers(1, 70), st.integers(1, 70), st.integers(0, 3))
def test_every_scan_is_a_permutation_with_an_inverse(scan, rows, columns, frame):
    order = scan(alternate=True)(rows, columns, frame)
    assert torch.equal(order[order.argsort()], torch.arange(rows * columns))


@pytest.mark.parametrize("frame", [0, 1])
@pytest.mark.parametrize("scan", [transport.ErrorSpreadingScan, transport.DispersedScan])
def test_no_packet_holds_two_neighbours_on_the_papers_grid(scan, frame):
    packet = (scan(alternate=True)(7, 11, frame).argsort() // 11).view(7, 11)
    assert packet.diff(dim=0).all()
    assert packet.diff(dim=1).all()


def test_alternation_mirrors_odd_frames():
    scan = transport.ErrorSpreadingScan(alternate=True)
    assert torch.equal(scan(7, 11, 1).argsort().view(7, 11), scan(7, 11, 2).argsort().view(7, 11).flip(1))


def queue(bits, region=None):
    count = len(bits)
    return Queue(
        torch.arange(count), torch.arange(count), region, (count, 4), lambda at: (bits[at], bits[at] + 72)
    )


sizes = st.lists(st.integers(1, 900), min_size=1, max_size=60).map(torch.tensor)


@given(sizes)
def test_a_budget_is_kept_and_used(bits):
    index = transport.BitBudgetPacketizer(800)(queue(bits))
    totals = torch.zeros(int(index[-1]) + 1, dtype=torch.int64).index_add(0, index, bits) + 72
    assert ((totals <= 800) | (index.bincount() == 1)).all()
    assert (totals[:-1] + bits[1:][index.diff() > 0] > 800).all()


@given(sizes, st.integers(1, 40))
def test_equal_bits_gives_exactly_so_many_runs(bits, packets):
    index = transport.EqualBitsPacketizer(packets)(queue(bits))
    assert index.unique_consecutive().tolist() == list(range(min(packets, len(bits))))


def test_rows_counts_and_the_roi_split():
    region = torch.tensor([0, 2, 2, 0, 0, 2, 0, 0], dtype=torch.uint8)
    waiting, rows = queue(torch.ones(8, dtype=torch.int64), region), transport.RowPacketizer()
    assert region.max() == Region.FACE
    assert rows(waiting).tolist() == [0, 0, 0, 0, 1, 1, 1, 1]
    assert transport.FixedCountPacketizer(3)(waiting).tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    assert transport.RoiSplitPacketizer(rows, rows)(waiting).tolist() == [2, 0, 0, 2, 3, 1, 3, 3]
