import random

import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend.protect import ReedSolomon
from framemend.types import Traffic


@given(
    sizes=st.lists(st.integers(1, 60), min_size=1, max_size=10),
    k=st.integers(4, 15),
    seed=st.integers(0, 999),
)
def test_the_fast_rule_says_what_the_real_code_recovers(sizes, k, seed):
    code, draw = ReedSolomon(16, k, frames=1), random.Random(seed)
    data = [draw.randbytes(size) for size in sizes]
    sent = [*data, *code.encode(data)]
    zeros = torch.zeros(len(sizes), dtype=torch.int64)
    protected = code(Traffic(zeros, 8 * torch.tensor(sizes), zeros.bool()))
    assert protected.traffic.bits.tolist() == [8 * len(packet) + 24 for packet in sent]
    lost = torch.tensor([[draw.random() < rate for _ in sent] for rate in (0.1, 0.3, 0.5)])
    for gone, left in zip(lost, code.residual(protected, lost), strict=True):
        repaired = code.decode([None if g else packet for packet, g in zip(sent, gone, strict=True)], sizes)
        assert repaired == [None if g else packet for packet, g in zip(data, left, strict=True)]


def test_only_the_chosen_class_is_protected():
    roi = torch.tensor([True, False] * 4)
    code = ReedSolomon(20, 10, frames=4, protect="background")
    protected = code(Traffic(torch.arange(8) // 2, torch.full((8,), 800), roi))
    lost = torch.zeros(1, len(protected.traffic), dtype=torch.bool)
    lost[0, :2] = True
    assert len(protected.traffic) == 12
    assert code.residual(protected, lost)[0].tolist() == [True] + [False] * 7
