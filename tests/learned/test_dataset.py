import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

from framemend import Frame, InputError, erase
from framemend.codec import BlockCodec, H264Codec
from framemend.conceal import CopyConcealer
from framemend.learned import LearnedConcealer, LossyScenes, SceneMaker
from framemend.learned.training.model_learner import ModelLearner
from framemend.metrics import psnr
from framemend.network import BernoulliChannel
from framemend.ops.blocks import enlarge, paste
from framemend.transport import RowPacketizer


def dataset(scene, codec=None, loss_rate=0.3, **settings):
    codecs, channels = [codec or H264Codec(qp=20)], [BernoulliChannel(loss_rate)]
    return LossyScenes(
        [Frame.cat(scene[1])], codecs, channels, SceneMaker(6, 64, 96), CopyConcealer(), **settings
    )


def same(a, b):
    return all(map(torch.equal, a.planes, b.planes))


@pytest.mark.parametrize("codec", [H264Codec(qp=16, gop=4), BlockCodec(RowPacketizer(), quantiser=2, gop=4)])
def test_pairs_line_up_in_both_codecs(scene, codec):
    whole, pairs = dataset(scene, codec, loss_rate=0)[0], dataset(scene, codec)[0]
    assert whole.clean.y.shape == (8, 64, 96) and psnr(whole.damaged.frame.y, whole.clean.y).min() > 38
    damaged = pairs.damaged
    assert same(pairs.clean, whole.clean) and not torch.equal(damaged.lost[0::2], damaged.lost[1::2])
    assert same(erase(pairs.concealed, damaged.lost).frame, damaged.frame)
    assert same(pairs.concealed, paste(damaged.frame, damaged.past[0], damaged.lost))
    # The past is what was concealed, errors included; frame 4 of the scene is intra.
    assert torch.equal(damaged.past[0].y[2:], pairs.concealed.y[:-2])
    assert torch.equal(damaged.past[1].y[4:], pairs.concealed.y[:-4])
    assert not same(damaged.past[0], whole.damaged.past[0])
    assert not damaged.motion.inter[4:6].any() and damaged.motion.inter[6:].any()


def test_workers_give_the_same_items(scene):
    scenes = dataset(scene, length=3)
    alone, loaded = list(scenes), list(DataLoader(scenes, batch_size=None, num_workers=2))
    assert len(alone) == 3 and not same(alone[0].clean, alone[1].clean)
    for a, b in zip(alone, loaded, strict=True):
        assert same(a.damaged.frame, b.damaged.frame) and same(a.clean, b.clean)
    assert not same(dataset(scene, seed=1)[0].clean, alone[0].clean)


def test_scenes_move_although_their_clip_is_one_small_picture(scene):
    still = [scene[1][0].map(lambda plane: plane[:, : plane.shape[1] * 2 // 5, : plane.shape[2] * 2 // 7])]
    for plain_share, moves in (0, True), (1, False):
        maker, random = SceneMaker(4, 48, 64, plain_share), np.random.default_rng(0)
        frames = torch.stack([maker(still, random).y for _ in range(9)])
        assert frames.shape == (9, 4, 48, 64) and (psnr(frames[:, 0], frames[:, 3]).median() < 35) == moves


def test_bad_settings_are_named(scene):
    with pytest.raises(InputError, match="clips is empty"):
        LossyScenes([], [H264Codec()], [BernoulliChannel(0.1)])
    with pytest.raises(InputError, match="history is 6"):
        dataset(scene, history=6)
    with pytest.raises(InputError, match="multiple of 16"):
        SceneMaker(height=100)


def test_scenes_with_b_frames_pair_each_picture_with_its_own_source_and_give_examples(scene):
    codec = H264Codec(b_frames=3, qp=12, x264={"b-adapt": 0})
    maker = SceneMaker(frames=9, height=64, width=80, plain_share=1)
    pairs = LossyScenes([Frame.cat(scene[1])], [codec], [BernoulliChannel(0.3)], maker)[0]
    assert [step.future_distances for step in pairs.steps[:4]] == [(2,), (1, 3), (1,), ()]
    assert psnr(pairs.lossless.y, pairs.clean.y).min() > 40
    received = ~enlarge(pairs.damaged.lost, 16)
    assert torch.equal(pairs.damaged.frame.y[received], pairs.concealed.y[received])

    network = LearnedConcealer(None, width=4, depth=1)
    assert network.loss(network.examples(pairs)).isfinite().all()

    class Between(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.gain = torch.nn.Parameter(torch.ones(()))

        def forward(self, image, mask, distances):
            self.distances = distances
            return self.gain * (image[:, 1:2] + image[:, 2:]) / 2

    learner = ModelLearner(Between(), colour="luma", past=1, future=1, distances=True)
    assert learner.loss(learner.examples(pairs)).isfinite().all()
    assert [0, -2, 2] in learner.network.distances.tolist()
    with pytest.raises(InputError, match="unroll=1"):
        ModelLearner(Between(), unroll=2).examples(pairs)
