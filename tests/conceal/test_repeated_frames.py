"""Frames that only repeat the one before, as those of screens and converted frame rates do."""

import dataclasses

import pytest
import torch

from framemend import Link, open_clip
from framemend.codec import H264Codec, VP8Codec
from framemend.conceal import CopyConcealer, MultiHypothesisConcealer
from framemend.conceal.multi_hypothesis.rhythm import CERTAIN, chance_of_repeat
from framemend.link import CachedClip
from framemend.metrics import psnr
from framemend.network.clock import NEVER


@pytest.mark.parametrize(
    ("beats", "low", "high"),
    [
        ("mmmmsmmmmsmmmmsmmmm?", 0.9, 1),
        ("mmmmsmmmmsmmmmsmmm?", 0, 0.1),
        ("mmmmsmmmmsmmmmsmmmm?mmmm?", 0.6, 1),
        ("msmsmsmsmsm?", 0.6, 1),
        ("mmmmmmmmmmmmmmmmsmm?", 0, 0.2),
        ("sssssssssssssssssm?", 0.5, 1),
        ("sssssssssssssmmmmm?", 0, 0.3),
        ("sssssmmmm?", 0, 0.2),
        ("sssssmmmmmmmmssss?", 0.6, 1),
        ("mmmmsmmmmsmmmmm", 0, 0),
        ("mmmmmmms", 1, 1),
        ("?", 0, 0),
    ],
)
def test_the_rhythm_foretells_a_repeat(beats, low, high):
    """The beats run from the oldest frame to the present one: it moved, stood still, or is lost."""
    values = ["s?m".index(beat) - 1 for beat in reversed(beats.rjust(29, "?"))]
    assert low <= int(chance_of_repeat(torch.tensor([values]))) / CERTAIN <= high


@pytest.fixture(scope="module")
def moving():
    return CachedClip(open_clip(frames=24, size="256x208"))


def gains(moving, codec, shown, lost):
    """``(frames, trials)``: our gain over ``copy``, where each trial loses one frame of the frames ``shown``."""
    link = Link(codec)
    sent = link.transmit(CachedClip([moving[number] for number in shown], moving.info), len(lost))
    late = [own + NEVER * (torch.tensor(lost) == number).unsqueeze(1) for number, own in enumerate(sent.late)]
    ours, copy = (
        torch.stack([psnr(s.frame.y, s.source.y) for s in own.receive(dataclasses.replace(sent, late=late))])
        for own in (link.with_stages(concealer=c) for c in (MultiHypothesisConcealer(), CopyConcealer()))
    )
    return ours - copy


@pytest.mark.parametrize("codec", [H264Codec(slice_rows=None), VP8Codec()], ids=["h264", "vp8"])
def test_in_converted_film_a_lost_repeat_is_copied_and_the_frames_round_it_still_move(moving, codec):
    gain = gains(moving, codec, [n * 4 // 5 for n in range(26)], [21, 20, 22])
    assert gain[21:, 0].abs().max() < 0.05
    assert gain[20:, 1].mean() > 1 and gain[22:, 2].mean() > 1


def test_a_repeat_that_no_rhythm_foretells_is_put_right_by_the_next_frame(moving):
    gain = gains(moving, H264Codec(slice_rows=None, qp=24), [*range(12), *range(11, 20)], [12, 15])
    assert gain[12, 0] < -3 and gain[13:, 0].min() > -1.5
    assert gain[16:, 1].mean() > 1


def test_motion_that_stops_in_a_lost_frame_is_taken_back(moving):
    gain = gains(moving, H264Codec(slice_rows=None), [*[0] * 10, *range(1, 9), *[8] * 6], [18, 15])
    assert gain[18, 0] < -3 and gain[19:, 0].abs().max() < 0.3
    assert gain[15:, 1].mean() > 1
