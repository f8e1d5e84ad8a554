import pytest
import torch
from skimage.metrics import structural_similarity

from framemend import Frame, Motion
from framemend.codec import BlockCodec, LeakyBlend
from framemend.conceal import BilinearConcealer, CopyConcealer
from framemend.learned import (
    CharbonnierLoss,
    LossyScenes,
    SceneMaker,
    SquaredError,
    SsimLoss,
    leaky_blend,
    redecode,
    warp,
)
from framemend.learned.training.differentiable import passed_on
from framemend.learned.training.model_learner import ModelLearner
from framemend.network import BernoulliChannel
from framemend.ops import compensate
from framemend.transport import RowPacketizer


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


def test_redecoding_gives_what_the_block_codec_makes_of_another_reference(scene):
    info, frames = scene
    codec, lost = BlockCodec(RowPacketizer()), torch.zeros(3, 1, 5, dtype=torch.bool)
    lost[1, 0, 2] = True
    sent = list(codec.send(((frame, None) for frame in frames[:3]), info))
    one, other = (
        list(codec.receive(zip(sent, lost, strict=True), info, concealer))
        for concealer in (CopyConcealer(), BilinearConcealer())
    )
    change = (other[1].frame.y.float() - one[1].frame.y)[:, None]
    errors = (redecode(one[2].frame.y[:, None].float(), change, one[2].motion)[:, 0] - other[2].frame.y).abs()
    assert (
        errors.mean() < 0.1
        and errors.quantile(0.99) < 1.5 < 20 < (one[2].frame.y.float() - other[2].frame.y).abs().max()
    )


def test_a_window_s_error_is_passed_on_as_redecoding_passes_it():
    errors, phases = uniform(1, 8, 8), torch.tensor([[[1, 3], [0, 2]]])
    expected = [errors[:, None]]
    for vector in phases[0]:
        motion = Motion(vector.view(1, 1, 1, 2), torch.ones(1, 1, 1, dtype=torch.bool))
        expected.append(redecode(torch.zeros_like(expected[-1]), expected[-1], motion))
    torch.testing.assert_close(passed_on(errors, phases), torch.cat(expected, 1))
    assert torch.autograd.gradcheck(lambda own: passed_on(own, phases), [errors.requires_grad_()])


class Gains(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gains = torch.nn.Parameter(torch.tensor([0.9, 0.05], dtype=torch.float64))

    def forward(self, image, mask):
        return self.gains[0] * image[:, 1:] + self.gains[1] * image[:, :1].roll(16, 2)


def test_the_loss_through_the_loop_has_true_gradients_that_see_errors_spread(scene):
    channel, maker = BernoulliChannel(0.3), SceneMaker(5, 48, 48)
    pairs = LossyScenes([Frame.cat(scene[1])], [BlockCodec(RowPacketizer())], [channel], maker, history=1)[0]
    learner = ModelLearner(Gains(), colour="luma", past=1, unroll=3)
    batch = {name: part[:1] for name, part in learner.examples(pairs).items()}
    assert torch.autograd.gradcheck(lambda gains: learner.loss(batch), [learner.network.gains])
    # With no later loss, only the spreading can make the later frames count.
    batch["lost"][:, 1:] = False
    first = {name: part[:, :1] for name, part in batch.items()}
    spread, alone = (
        torch.autograd.grad(learner.loss(part), learner.network.gains)[0] for part in (batch, first)
    )
    assert (spread - alone).norm() > 0.2 * alone.norm() > 0


@pytest.mark.parametrize("loss", [SquaredError(), CharbonnierLoss(), CharbonnierLoss(0), SsimLoss()])
def test_each_loss_equals_a_library_s(scene, loss):
    a, b = (frame.y[:, None].double() for frame in scene[1][:2])
    expected = {
        SquaredError: lambda: torch.nn.functional.mse_loss(a[..., 3:-3, 3:-3], b[..., 3:-3, 3:-3]),
        CharbonnierLoss: lambda: torch.hypot(a - b, torch.tensor(loss.epsilon))[..., 3:-3, 3:-3].mean(),
        SsimLoss: lambda: (
            1
            - structural_similarity(
                a[0, 0].numpy(), b[0, 0].numpy(), data_range=255, use_sample_covariance=False
            )
        ),
    }[type(loss)]()
    assert float(loss(a, b)[..., 3:-3, 3:-3].mean()) == pytest.approx(float(expected))
