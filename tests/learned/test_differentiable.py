import pytest
import torch

from framemend.codec import LeakyBlend
from framemend.learned import leaky_blend, warp
from framemend.ops import compensate


def uniform(*shape, seed=0):
    return torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def test_warp_is_the_codec_s_compensation_but_for_rounding(scene, device):
    frame = scene[1][0]
    vectors = (160 * uniform(1, *frame.grid, 2) - 80).short()
    warped = warp(frame.y[:, None].double().to(device), vectors.double().to(device))[:, 0].cpu()
    assert (warped.clamp(0, 255) - compensate(frame, vectors).y).abs().max() < 1.2


@pytest.mark.parametrize("block", [1, 2])
def test_the_gradients_of_warp(block):
    reference, vectors = uniform(1, 2, 4, 2), 14 * uniform(1, 4 // block, 2 // block, 2, seed=1) - 7
    assert torch.autograd.gradcheck(warp, (reference.requires_grad_(), vectors.requires_grad_()))


def test_descent_finds_a_shift():
    picture = torch.nn.functional.interpolate(uniform(1, 1, 4, 4), 16, mode="bicubic")
    truth = torch.tensor([2.5, -5.25]).double().view(1, 1, 1, 2)
    target, guess = warp(picture, truth), torch.zeros_like(truth, requires_grad=True)
    for _ in range(25):
        (gradient,) = torch.autograd.grad((warp(picture, guess) - target).square().mean(), guess)
        guess = guess - 600 * gradient
    torch.testing.assert_close(guess, truth, atol=0.05, rtol=0)


def test_vectors_must_tile_the_picture():
    with pytest.raises(ValueError, match="do not tile"):
        warp(uniform(1, 1, 16, 16), uniform(1, 2, 3, 2))


def test_leaky_blend_is_the_codec_s_but_for_rounding(scene):
    first, second = scene[1][0], scene[1][5]
    exact = LeakyBlend(0.75)(first, second).y
    assert (leaky_blend(first.y.double(), second.y.double(), 0.75) - exact).abs().max() == 0.5


def test_the_gradients_of_leaky_blend():
    arguments = uniform(2, 3, 3), uniform(2, 3, 3, seed=1), uniform(3, 3, seed=2)
    assert torch.autograd.gradcheck(leaky_blend, [argument.requires_grad_() for argument in arguments])
