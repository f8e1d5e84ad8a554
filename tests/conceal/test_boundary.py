import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend.conceal.multi_hypothesis.boundary import match_boundaries


def noise(*shape, seed, top=256):
    return torch.randint(top, shape, dtype=torch.uint8, generator=torch.Generator().manual_seed(seed))


def test_matches_equal_a_loop(device):
    template, weights, window = noise(24, 24, seed=0), noise(24, 24, seed=1, top=17), noise(56, 56, seed=2)
    found = match_boundaries(*(t[None].to(device) for t in (template, weights, window)))[0].tolist()
    template, weights, window = (t.numpy().astype(int) for t in (template, weights, window))
    whole, first, second = slice(None), slice(12), slice(12, None)
    regions = [(whole, whole), (first, whole), (second, whole), (whole, first), (whole, second)]
    regions += [(rows, columns) for rows in (first, second) for columns in (first, second)]
    for region, result in zip(regions, found, strict=True):
        places, mass = list(np.ndindex(32, 32)), weights[region].sum()
        costs = [(weights * abs(template - window[y : y + 24, x : x + 24]))[region].sum() for y, x in places]
        best = np.argmin(
            [c + mass // 8 * (abs(y - 16) + abs(x - 16)) for c, (y, x) in zip(costs, places, strict=True)]
        )
        assert result == [best, *(costs[np.clip(best + step, 0, 1023)] for step in (0, -32, -1, 32, 1)), mass]


@given(st.integers(0, 3), st.sampled_from([1, 2, 256]), st.sampled_from([1, 2, 17]), st.integers(0, 99))
def test_the_kernel_equals_the_reference(blocks, top, heaviest, seed):
    shapes = (24, top), (24, heaviest), (56, top)
    arguments = [noise(blocks, side, side, seed=seed + i, top=n) for i, (side, n) in enumerate(shapes)]
    assert torch.equal(match_boundaries(*arguments), match_boundaries.reference(*arguments))


def test_the_largest_costs_do_not_overflow():
    arguments = [torch.full((1, s, s), v, dtype=torch.uint8) for s, v in ((24, 255), (24, 16), (56, 0))]
    assert match_boundaries(*arguments)[0, 0, :2].tolist() == [16 * 32 + 16, 576 * 16 * 255]
    assert torch.equal(match_boundaries(*arguments), match_boundaries.reference(*arguments))


def test_the_triton_kernel_is_exact_in_the_interpreter():
    pytest.importorskip("triton")
    code = """
import torch
from framemend.conceal.multi_hypothesis import boundary, boundary_triton
arguments = boundary.sample()
arguments[1].mul_(arguments[0] % 16 == 0)  # The interpreter takes long over each pixel that counts.
arguments[0][1] //= 128  # Many ties.
arguments[2][1] //= 128
assert torch.equal(boundary_triton.match_boundaries(*arguments), boundary.match_boundaries.reference(*arguments))
"""
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
