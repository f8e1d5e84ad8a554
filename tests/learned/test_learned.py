"""The shipped concealer and its optimiser. What holds for every concealer is in conceal/test_contract.py."""

import copy
import functools

import pytest
import torch
from torch import nn

from framemend import Frame, InputError, open_clip
from framemend.codec import BlockCodec, H264Codec
from framemend.conceal import MultiHypothesisConcealer
from framemend.experiments.resources import threads
from framemend.learned import LearnedConcealer, LossyScenes, SceneMaker
from framemend.learned.network.concealer import SHIPPED
from framemend.learned.network.layers import snap_weights
from framemend.learned.training.optimizer import Muon, orthogonalise
from framemend.metrics import psnr
from framemend.ops import reference_path
from framemend.transport import BernoulliChannel, RowPacketizer


@pytest.fixture(scope="module")
def scenes(carphone):
    """Of a clip that the network was not trained on. They are plain, as augmented ones scatter by 0.5 dB each."""
    clip = Frame.cat([item.frame for item in open_clip(carphone, frames=60)])
    codecs = [H264Codec(), BlockCodec(RowPacketizer())]
    plain = SceneMaker(12, 144, 176, plain_share=1)
    return LossyScenes([clip], codecs, [BernoulliChannel(0.15)], plain, trials=4, length=12)


def test_the_weights_are_small():
    assert SHIPPED.stat().st_size < 2 * 10**6


def test_the_shipped_weights_beat_the_fixed_blend(scenes, device):
    def score(concealer):
        pairs = [scenes.decode(index, concealer.to(device), device) for index in range(len(scenes))]
        planes = [(p.concealed.y, p.clean.y) for p in pairs], [(p.concealed.u, p.clean.u) for p in pairs]
        return torch.stack([torch.cat([psnr(*pair) for pair in plane]).mean() for plane in planes])

    luma, chroma = score(LearnedConcealer()) - score(MultiHypothesisConcealer())
    assert luma > 0.15 and chroma > -0.1


def test_neither_threads_nor_the_order_of_sums_change_a_pixel(scenes):
    damaged, concealer = scenes[0].damaged, LearnedConcealer()
    with threads(1):
        exact = concealer(damaged)
    for layer in concealer.network.modules():
        if isinstance(layer, nn.Linear):  # Another device may add the products up in any order.
            layer.forward = functools.partial(backwards, layer)
    with threads(2):
        assert all(map(torch.equal, concealer(damaged).planes, exact.planes))


def backwards(layer, state):
    sums = layer.weight.flip(1).double() @ state.flatten(1).flip(0).double() + layer.bias[:, None]
    return ((64 * sums).round() / 64).float().view(-1, *state.shape[1:])


def test_the_untrained_network_is_the_classical_blend(scenes):
    damaged = scenes[0].damaged
    assert all(
        map(torch.equal, LearnedConcealer(None)(damaged).planes, MultiHypothesisConcealer()(damaged).planes)
    )


def test_every_parameter_learns_from_the_loss(scenes):
    torch.manual_seed(0)
    learner = LearnedConcealer(None, width=20, depth=1).train()
    batch, before = learner.examples(scenes[0]), copy.deepcopy(learner.network.state_dict())
    optimizer, losses = Muon(learner.network, decay=0), []
    for _ in range(12):
        optimizer.zero_grad()
        losses.append(learner.loss(batch).mean())
        losses[-1].backward()
        optimizer.step()
    assert losses[-1] < 0.9 * losses[0]
    assert not any(torch.equal(before[name], after) for name, after in learner.network.state_dict().items())


def test_loading_leaves_the_global_generator_alone():
    state = torch.get_rng_state()
    LearnedConcealer()
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"width": 32}, "do not fit"),
        ({"width": 30}, "multiple of 4"),
        ({"weights": "absent"}, "does not exist"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        LearnedConcealer(**settings)


@pytest.mark.parametrize("shape", [(20, 50), (50, 20)])
def test_orthogonalising_keeps_the_singular_vectors_and_levels_the_values(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    values = left.T @ orthogonalise(matrix) @ right.T
    assert torch.allclose(values, values.diag().diag(), atol=1e-3)
    assert values.diag().min() > 0.6 and values.diag().max() < 1.25


def test_without_a_matrix_rate_the_optimiser_is_adamw():
    torch.manual_seed(0)
    ours, inputs = nn.Linear(20, 20), torch.randn(5, 7, 20)
    theirs = copy.deepcopy(ours)
    adamw = torch.optim.AdamW(theirs.parameters(), 0.01, (0.9, 0.98), weight_decay=0.1)
    for model, optimizer in (ours, Muon(ours, None, 0.01, 0.1)), (theirs, adamw):
        for batch in inputs:
            optimizer.zero_grad()
            model(batch).square().mean().backward()
            optimizer.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


def test_the_network_s_kernels_equal_plain_torch(scenes):
    torch.manual_seed(0)
    concealer, damaged = LearnedConcealer(None), scenes[0].steps[-1]
    for head in concealer.network.reweigh, concealer.network.correct:
        nn.init.normal_(head.weight, std=0.1)
    snap_weights(concealer.network)
    fast = concealer(damaged)
    with reference_path():
        assert torch.equal(concealer(damaged).y, fast.y)
    assert not torch.equal(fast.y, MultiHypothesisConcealer()(damaged).y)
