"""The shipped concealer and its optimiser. What holds for every concealer is in conceal/test_contract.py."""

import copy
import functools

import numpy as np
import pytest
import torch
from scipy import ndimage
from torch import nn

from framemend import Frame, InputError, open_clip
from framemend.codec import BlockCodec, H264Codec
from framemend.conceal import MultiHypothesisConcealer
from framemend.experiments.resources import threads
from framemend.learned import LearnedConcealer, LossyScenes, SceneMaker
from framemend.learned.network import corrections
from framemend.learned.network.concealer import SHIPPED
from framemend.learned.network.layers import snap_weights
from framemend.learned.network.render import CHOICES, render_smoothly
from framemend.learned.training.optimizer import Muon, orthogonalise
from framemend.metrics import psnr
from framemend.network import BernoulliChannel
from framemend.ops import reference_path
from framemend.transport import RowPacketizer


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


@pytest.fixture
def restless():
    """A concealer whose random network makes large choices."""
    torch.manual_seed(0)
    concealer = LearnedConcealer(None)
    nn.init.normal_(concealer.network.choose.weight, std=0.1)
    snap_weights(concealer.network)
    return concealer


def test_the_network_s_kernels_equal_plain_torch_at_both_looks(scenes, restless):
    def both():
        damaged = restless.amend(pairs.steps[-2], pairs.arrivals[-1])
        return damaged.past[0].y, restless(damaged).y

    pairs = scenes[0]
    fast = both()
    with reference_path():
        assert all(map(torch.equal, both(), fast))
    assert not torch.equal(fast[0], pairs.arrivals[-1].past[0].y)


def test_training_sees_the_pictures_that_concealing_makes(scenes, restless):
    batch = restless.examples(scenes[0])
    evidence = batch | {name: by_rows(batch[name]) for name in ("patches", "corrections")}
    smooth = restless.network.smoothly(batch).clamp(0, 255)
    classical = LearnedConcealer(None).network.smoothly(batch)
    assert (
        (restless.network(evidence) / 16 - smooth).abs().mean() < 0.1 < 1 < (classical - smooth).abs().mean()
    )


def by_rows(cells):
    return cells.view(len(cells), -1, 4, 4, 6, 6).permute(0, 1, 4, 2, 5, 3).reshape(len(cells), -1, 24, 24)


def test_the_renderer_s_own_gradient_is_autograd_s(scenes):
    batch = LearnedConcealer(None).examples(scenes[0])
    evidence = [batch[name][:8] for name in ("features", "logits", "patches", "corrections")]
    choices = torch.randn(8, sum(CHOICES), 36, generator=torch.Generator().manual_seed(0)) / 4
    ours, plain = (
        torch.autograd.grad(render_smoothly(given.requires_grad_(), *evidence).square().mean(), given)[0]
        for given in (choices.clone(), choices.double())
    )
    assert (ours - plain).norm() < 1e-4 * plain.norm()


def test_the_corrections_are_the_filters_that_they_describe():
    pictures = torch.randint(4081, (2, 7, 24, 24), generator=torch.Generator().manual_seed(0)).short()
    pictures[:, 4] = 0
    pictures[:, 4, :4] = 1  # Only the rows above the hole have arrived, and they are ten levels brighter.
    pictures[:, 3] = pictures[:, 0] + 160
    made = corrections.make_corrections(pictures, torch.zeros(2, 2, 2, 36, dtype=torch.int32))[0].numpy()
    blurred = blend = pictures[:, 0].double().numpy()
    for taps in [1, 2, 1], [1, 0, 2, 0, 1]:
        blurred = ndimage.correlate(blurred, np.outer(taps, taps)[None] / 16, mode="nearest")
    assert np.abs(made[:, corrections.DETAIL :][:, :2].sum(1) - (blurred - blend)).max() <= 2
    seams = made[:, corrections.SEAMS : corrections.FILL]
    assert (np.diff(seams[:, :, 4:], axis=2) <= 2).all() and seams[:, :, 4].min() > 100 and seams.max() <= 160
    assert not seams[:, 0, 8:].any() and seams[:, 2, 10].min() > 80


def test_the_second_look_mends_received_blocks_and_pays(scenes):
    concealer = LearnedConcealer()
    once = functools.partial(concealer)  # It has no amend.
    twice, plain = ([scenes.decode(index, own) for index in range(6)] for own in (concealer, once))
    assert any(
        not torch.equal(a.frame.y, b.frame.y) for a, b in zip(twice[0].steps, twice[0].arrivals, strict=True)
    )
    gain = torch.cat(
        [
            psnr(a.concealed.y, a.clean.y) - psnr(b.concealed.y, b.clean.y)
            for a, b in zip(twice, plain, strict=True)
        ]
    )
    assert gain.mean() > 0.05
