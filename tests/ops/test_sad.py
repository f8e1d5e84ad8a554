import itertools

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend.ops import SadMatcher, dispatch, reference_path
from framemend.ops.sad import FORBIDDEN


def noise(*shape, seed=0, top=256):
    return torch.randint(top, shape, dtype=torch.uint8, generator=torch.Generator().manual_seed(seed))


def slow_search(current, reference, block, reach):
    height, width = current.shape
    best = {}
    for top, left in itertools.product(range(0, height, block), range(0, width, block)):
        scored = []
        for dy, dx in itertools.product(range(-reach, reach + 1), repeat=2):
            ys = (torch.arange(block) + top + dy).clamp(0, height - 1)
            xs = (torch.arange(block) + left + dx).clamp(0, width - 1)
            cost = (reference[ys][:, xs].int() - current[top : top + block, left : left + block]).abs().sum()
            scored.append((int(cost), dy * dy + dx * dx, dy, dx))
        cost, _, dy, dx = min(scored)
        best[top // block, left // block] = [dy, dx], cost
    return best


@pytest.mark.parametrize(("block", "width", "top"), [(16, 80, 256), (16, 32, 2), (8, 24, 2), (4, 12, 1)])
def test_search_equals_a_loop_and_breaks_ties_as_stated(device, block, width, top):
    current, reference = noise(1, 32, width, top=top), noise(1, 32, width, seed=1, top=top)
    match = SadMatcher(block, 3)(current.to(device), reference.to(device))
    for place, (vector, cost) in slow_search(current[0], reference[0], block, 3).items():
        assert (match.vectors[0][place].tolist(), match.cost[0][place].item()) == (vector, cost)


@given(st.integers(1, 3), st.integers(1, 9), st.integers(0, 9), st.integers(0, 99))
def test_search_kernel_equals_the_reference(rows, columns, reach, seed):
    pictures = [noise(2, rows * 16, columns * 16, seed=seed + i) for i in (0, 1)]
    matcher, penalty = SadMatcher(16, reach), noise(2 * reach + 1, 2 * reach + 1).long() * 3
    with reference_path():
        expected = matcher(*pictures, penalty=penalty)
    torch.testing.assert_close(matcher(*pictures, penalty=penalty), expected, rtol=0, atol=0)


@given(st.integers(0, 3), st.integers(1, 20), st.integers(1, 43) | st.just(16), st.integers(0, 5))
def test_volume_kernel_equals_the_reference(count, height, width, slack):
    templates, windows = noise(count, height, width), noise(count, height + slack, width + 2 * slack, seed=1)
    with reference_path():
        expected = SadMatcher().volume(templates, windows)
    assert torch.equal(SadMatcher().volume(templates, windows), expected)


def test_tiles_do_not_change_the_result(monkeypatch):
    pictures = noise(2, 48, 64), noise(2, 48, 64, seed=1)
    expected = SadMatcher(16, 4)(*pictures)
    monkeypatch.setattr(dispatch, "MEMORY_BUDGET", 1)
    with reference_path():
        assert torch.equal(SadMatcher(16, 4)(*pictures).vectors, expected.vectors)


def test_only_allowed_candidates_win():
    picture = noise(1, 16, 32)
    allowed = torch.zeros(1, 1, 2, 5, 5, dtype=torch.bool)
    allowed[0, 0, 0, 4, 1] = True
    match = SadMatcher(16, 2)(picture, picture, allowed)
    assert match.vectors.flatten().tolist() == [2, -1, 0, 0]
    assert match.cost[0, 0, 1] == FORBIDDEN


def test_four_passes_add_up_to_one_search():
    templates, windows = noise(2, 16, 16), noise(2, 32, 32, seed=1)
    passes = SadMatcher().passes(templates, windows)
    assert torch.equal(passes[:, 3], SadMatcher().volume(templates, windows))
    assert passes[0, 0, 2, 5] == (templates[0, :8, :8].int() - windows[0, 2:10, 5:13]).abs().sum()


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="multiples of 16"):
        SadMatcher()(noise(1, 20, 16), noise(1, 20, 16))
    with pytest.raises(ValueError, match="do not fit"):
        SadMatcher().volume(noise(1, 9, 9), noise(1, 8, 12))
