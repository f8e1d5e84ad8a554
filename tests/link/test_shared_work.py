"""Trials share the work on what no loss has reached, and each must still come out as it does alone."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend import Frame, Link, open_clip
from framemend.codec import BlockCodec, H264Codec, HEVCCodec, VP8Codec, VP9Codec
from framemend.codec.block.residual import _reconstruct
from framemend.codec.ffmpeg import sharing
from framemend.codec.ffmpeg.decoder import Decoder
from framemend.conceal import CopyConcealer, MultiHypothesisConcealer
from framemend.link import CachedClip
from framemend.metrics.picture import _ssim_sum
from framemend.metrics.squared_error import squared_errors
from framemend.network import BernoulliChannel, ScriptedChannel
from framemend.ops.agreement import agreement
from framemend.ops.dispatch import draws
from framemend.protect import Retransmit
from framemend.transport import RowPacketizer

TRIALS = 8


@pytest.fixture(scope="module")
def clip(carphone):
    return CachedClip(open_clip(carphone, frames=16, step=3, size="120x88"))


def pictures(link, clip, trials):
    frames = [
        torch.cat([p.flatten(1) for p in shown.decoded.frame.planes], 1) for shown in link(clip, trials)
    ]
    return torch.stack(frames, 1)


def check(link, clip):
    together = pictures(link, clip, TRIALS)
    assert torch.equal(together, torch.cat([pictures(link, clip, range(n, n + 1)) for n in range(TRIALS)]))
    assert len(together.unique(dim=0)) > 2


@pytest.mark.parametrize(
    ("codec", "loss_rate"),
    [
        (H264Codec(gop=7), 0.02),
        (H264Codec(gop=0, references=3, slice_rows=None, mtu=200), 0.04),
        (H264Codec(gop=7, x264={"ref": 2, "weightp": 2}), 0.02),
        (HEVCCodec(gop=7, slices=2), 0.05),
        (HEVCCodec(gop=7, slices=2, x265={"temporal-mvp": 1}), 0.05),
        (VP8Codec(gop=7), 0.08),
        (VP9Codec(gop=7), 0.08),
        (H264Codec(gop=3, slice_rows=None, references=2), 0.2),
        (VP8Codec(gop=3, references=3), 0.2),
        (VP9Codec(gop=3, references=3, mtu=300), 0.1),
        (BlockCodec(RowPacketizer(), gop=7), 0.02),
    ],
    ids=[
        "h264",
        "references",
        "unknown memory",
        "hevc",
        "stale vectors",
        "vp8",
        "vp9",
        "keys",
        "golden",
        "cut",
        "block",
    ],
)
def test_a_trial_is_the_same_in_a_batch_as_alone(clip, codec, loss_rate):
    check(Link(codec, BernoulliChannel(loss_rate), MultiHypothesisConcealer()), clip)


@pytest.mark.parametrize("codec", [VP8Codec, VP9Codec, H264Codec])
def test_a_late_packet_mends_the_padding_too(codec):
    clip = CachedClip(open_clip(frames=12, step=3, size="100x68"))
    late = Link(codec(), ScriptedChannel([3]), CopyConcealer(), retransmit=Retransmit(), playout_ms=0)
    mended, clean = pictures(late, clip, 1)[0], pictures(late.with_stages(channel=None), clip, 1)[0]
    assert not torch.equal(mended[3], clean[3])
    assert torch.equal(mended[-1], clean[-1])


def test_a_concealer_may_change_what_arrived(clip):
    def darker(damaged):
        frame = CopyConcealer()(damaged)
        return Frame(frame.y.clamp_min(3) - 3, frame.u, frame.v)

    check(Link(H264Codec(gop=7), BernoulliChannel(0.02), darker), clip)


def test_sharing_ends_where_its_history_would_grow_long(clip, monkeypatch):
    monkeypatch.setattr(sharing, "_LONGEST_HISTORY", 3)
    check(Link(VP8Codec(gop=0), BernoulliChannel(0.05), CopyConcealer()), clip)


def test_decoding_follows_the_damage(clip, monkeypatch):
    def decoded(loss_rate):
        link, calls = Link(H264Codec(gop=4), BernoulliChannel(loss_rate), CopyConcealer()), []
        sent = link.transmit(clip, TRIALS)
        list(link.receive(sent))  # The first use also probes FFmpeg.
        with monkeypatch.context() as patch:
            patch.setattr(Decoder, "decode", lambda *given: calls.append(given) or decode(*given))
            list(link.receive(sent))
        return len(calls)

    decode = Decoder.decode
    assert decoded(0) == len(clip) < decoded(0.01) < len(clip) * TRIALS / 2


def nearly_equal(seed, changes):
    """The planes of nine equal pictures, but for single samples."""
    draw = draws(seed)
    planes = [draw(256, 1, 80 // scale, 48 // scale).byte().repeat(9, 1, 1) for scale in (1, 2, 2)]
    for plane in planes:
        plane.view(-1)[draw(plane.numel(), changes)] ^= 64
    return draw, planes


@given(st.integers(0, 99), st.integers(0, 12), st.sampled_from([1, 6, 20, 300]))
def test_the_kernels_miss_no_single_sample(seed, changes, reach):
    draw, planes = nearly_equal(seed, changes)
    vectors, where = (draw(2 * reach, 1, 5, 3, 2) - reach).short(), (draw(9, 1, 5, 3) > 0).expand(9, -1, -1)
    residual = torch.cat([torch.zeros(1, 64), draw(9, 4, 64)]).short(), draw(5, 15, 6)
    for op, arguments in (
        (_reconstruct, (vectors, where, planes, *residual)),
        (squared_errors, (planes[0], draw(256, 1, 80, 48).byte(), 75, 40)),
        (_ssim_sum, (planes[0], draw(256, 1, 80, 48).byte(), 18, 10)),
        (_ssim_sum, (planes[0], draw(256, 9, 80, 48).byte(), 20, 12)),
        (squared_errors, (planes[0], draw(256, 9, 80, 48).byte(), 80, 48)),
    ):
        torch.testing.assert_close(op(*arguments), op.reference(*arguments), rtol=0, atol=0)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_prediction_sees_a_changed_sample_at_the_edge_of_its_reach(axis):
    """One trial differs in a line at a macroblock's border, and the vectors move their reach across that line."""
    draw, where = draws(0), torch.ones(1, 3, 3, dtype=torch.bool).expand(9, -1, -1)
    residual = torch.zeros(1, 64).short(), torch.zeros(9, 6).long()
    clean = [draw(256, 1, side, side).byte().repeat(9, 1, 1) for side in (48, 24, 24)]
    for plane, line in (0, 15), (0, 32), (1, 7), (1, 16):
        planes = [own.clone() for own in clean]
        planes[plane][4].select(axis, line).bitwise_xor_(128)
        for quarters in range(-24, 25):
            vectors = torch.zeros(1, 3, 3, 2, dtype=torch.int16)
            vectors[..., axis] = quarters
            arguments = vectors, where, planes, *residual
            assert all(map(torch.equal, _reconstruct(*arguments), _reconstruct.reference(*arguments)))


def test_agreement_marks_the_damaged_blocks_alone():
    _, planes = nearly_equal(0, 0)
    clean = [plane[:1].clone() for plane in planes]
    planes[0][0, 24, 3] += 1
    planes[2][5, 39, 23] += 1
    common, differs = agreement(planes)
    assert all(map(torch.equal, common, clean))
    assert differs.nonzero().tolist() == [[0, 1, 0], [5, 4, 2]]
