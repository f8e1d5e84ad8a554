import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional

from framemend.conceal.multi_hypothesis.cells import cell_errors, mix_patches
from framemend.ops.patches import cut_patches


def drawer(seed):
    generator = torch.Generator().manual_seed(seed)
    return lambda low, high, *shape: torch.randint(low, high, shape, generator=generator)


def test_patches_sample_a_wave_between_its_pixels(device):
    def wave(y, x):
        return 128 + 100 * torch.sin(0.2 * y[..., :, None] + 0.3 * x[..., None, :])

    plane = wave(torch.arange(64), torch.arange(64)).round().byte()[None]
    corners = drawer(0)(24, 280, 1, 50, 2)
    patches = cut_patches(plane.to(device), torch.tensor([0], device=device), corners.to(device), 24).cpu()
    assert (patches - wave(*(corners[..., a, None] / 8 + torch.arange(24) for a in (0, 1)))).abs().max() < 3.5


def test_the_border_repeats():
    plane = drawer(0)(0, 256, 2, 8, 8).byte()
    patch = cut_patches(plane, torch.tensor([1]), torch.tensor([[[-16, -16]]]), 12)[0]
    assert torch.equal(patch, functional.pad(plane[1:], (2, 2, 2, 2), "replicate"))


@given(
    st.sampled_from([6, 12, 16, 24, 56]),
    st.sampled_from([8, 80]),
    st.sampled_from([2, 400]),
    st.integers(0, 99),
)
def test_the_cutting_kernel_equals_the_reference(size, side, reach, seed):
    draw = drawer(seed)
    arguments = 255 * draw(0, 2, 2, side, side).byte(), draw(0, 2, 5), draw(-reach // 2, reach, 5, 7, 2), size
    assert torch.equal(cut_patches(*arguments), cut_patches.reference(*arguments))


@given(st.sampled_from([1, 3]), st.integers(0, 99))
def test_cell_errors_are_pooled_differences(others, seed):
    draw = drawer(seed)
    a, b, weights = draw(0, 256, 2, 3, 24, 24), draw(0, 256, 2, others, 24, 24), draw(0, 17, 2, 24, 24)
    expected = 16 * functional.avg_pool2d((a - b).abs().double() * weights[:, None], 4)
    for function in cell_errors, cell_errors.reference:
        assert torch.equal(function(a.byte(), b.byte(), weights.byte()), expected.int())


@given(st.sampled_from([12, 24]), st.integers(0, 99))
def test_mixing_is_a_weighted_mean(size, seed):
    draw = drawer(seed)
    patches, weights = draw(0, 256, 2, 28, size, size), draw(1, 2**19 // 28, 2, 28, 6, 6)
    dense = functional.interpolate(weights.double(), size).long()
    for function in mix_patches, mix_patches.reference:
        assert torch.equal(
            function(patches.byte(), weights.int()).long(), 16 * (patches * dense).sum(1) // dense.sum(1)
        )
