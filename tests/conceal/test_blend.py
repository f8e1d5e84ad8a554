"""The blend and the windows of multi-hypothesis concealment: kernels against plain torch, and that against floats."""

import os
import subprocess
import sys

import pytest
import torch
from torch.nn import functional

from framemend.conceal.multi_hypothesis import blend
from framemend.conceal.multi_hypothesis.blender import Blender
from framemend.conceal.multi_hypothesis.fixed_point import log2, weight
from framemend.conceal.multi_hypothesis.holes import Windows
from framemend.conceal.multi_hypothesis.windows import close_windows, merge_windows


def test_logarithms_and_powers_are_close_to_the_true_ones():
    values = torch.arange(1, 2**31, 99991)
    assert (log2(values) / 256 - values.double().log2()).abs().max() < 0.092
    shortfall = torch.arange(1024, dtype=torch.int32)
    assert (weight(shortfall) / (2048 * 2 ** (-shortfall / 256)) - 1).abs().max() < 0.07


@pytest.mark.parametrize(("seed", "detailed"), [(0, True), (1, False), (2, True)])
def test_the_blending_kernel_equals_the_reference(seed, detailed):
    arguments = blend.sample(detailed, seed)
    ours, theirs = blend.blend_candidates(*arguments), blend.blend_candidates.reference(*arguments)
    torch.testing.assert_close(ours, theirs, rtol=0, atol=0)


def test_the_blend_is_the_weighted_mean_that_its_features_describe():
    arguments = blend.sample()
    luma, weights, _, patches, older, features = blend.blend_candidates(*arguments)
    assert (weights / 2048 - 2 ** (features[:, :, 0] / 256)).abs().max() < 0.05
    dense = functional.interpolate(weights.unflatten(2, (6, 6)).double(), 24)
    assert (luma / 16 - (dense * patches).sum(1) / dense.sum(1)).abs().max() <= 1 / 16
    errors = functional.avg_pool2d((patches.double() - older).abs(), 4).flatten(2)
    track = errors @ arguments[-2][36:72].double() / 256
    assert (features[:, :, 2] / 256 - (track + 4).log2()).abs().max() < 0.1


@pytest.mark.parametrize("contrast", [255, 10])
def test_the_window_kernels_equal_the_reference_even_at_the_extremes(contrast):
    generator, blender, windows = torch.Generator().manual_seed(0), Blender(), Windows(2)

    def draw(top, *shape):
        return torch.randint(top, shape, generator=generator)

    boundaries = windows.boundaries[torch.tensor([495, 495, 0, 495, 455, 455, 1, 256, 7, 495])]
    templates, estimates = (
        (contrast * draw(2, 10, 36, 24)).byte(),
        (16 * contrast * draw(2, 10, 36, 24)).int(),
    )
    templates[0], estimates[0] = 255, 0
    softness = draw(64, 10, 2) * draw(2, 10, 2)
    tables = blender.blurs, blender.down, blender.across, blender.cells, blender.constants
    arguments = estimates, templates, boundaries, draw(2000, 10, 36).int(), softness, *tables
    closed = close_windows(*arguments)
    assert torch.equal(closed, close_windows.reference(*arguments))
    assert closed[0, 3, 12] > 16 * 128  # The white boundary pulls a black estimate up, and nothing overflows.
    neighbours = draw(14, 10, 9) - 4
    neighbours[:, 4] = torch.arange(10)
    arguments = closed, neighbours, windows.terms
    assert torch.equal(merge_windows(*arguments), merge_windows.reference(*arguments))


def test_the_triton_kernels_are_exact_in_the_interpreter():
    pytest.importorskip("triton")
    code = """
import torch
from framemend.conceal.multi_hypothesis import blend, blend_triton, windows
from framemend.ops import patches, patches_triton, reference_path
with reference_path():
    for ours, theirs, arguments in (
        *((patches_triton.cut_patches, patches.cut_patches, patches.cutting_sample(t)) for t in (8, 16, 32, 64)),
        *((blend_triton.blend_candidates, blend.blend_candidates, blend.sample(flag)) for flag in (True, False)),
        (blend_triton.close_windows, windows.close_windows, windows.sample()),
    ):
        torch.testing.assert_close(ours(*arguments), theirs(*arguments), rtol=0, atol=0)
        blend_triton.cut_patches = patches.cut_patches  # The interpreter takes long over each patch.
"""
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
