"""The backward restorer, in a link."""

import pytest
import torch

from framemend import InputError, Link, open_clip
from framemend.codec import H264Codec
from framemend.conceal import BackwardRestorer, CopyConcealer
from framemend.link import CachedClip
from framemend.metrics import psnr
from framemend.network import BernoulliChannel

KEY, LOOKAHEAD = 7, 3


@pytest.fixture(scope="module")
def runs(carphone):
    """The link, its footage, and what is shown without and with the restorer. Only frames 1 to 5 lose packets."""

    def channel(draws, traffic, trials):
        return BernoulliChannel(0.25)(draws) & (traffic.frame < KEY - 1)

    footage = CachedClip(open_clip(carphone, frames=KEY + 2, step=2))
    link = Link(H264Codec(gop=KEY), channel, CopyConcealer(), restorer=BackwardRestorer(LOOKAHEAD))
    return (
        link,
        footage,
        list(link.with_stages(restorer=None)(footage, 2, taint=True)),
        list(link(footage, 2)),
    )


def test_the_frames_before_a_key_frame_are_mended_and_no_others(runs):
    for plain, restored in zip(*runs[2:], strict=True):
        if not KEY - LOOKAHEAD <= plain.number < KEY:
            assert torch.equal(plain.frame.y, restored.frame.y)
            continue
        for plane, least in ("y", 1), ("u", 0):
            before, after = (
                psnr(getattr(s.frame, plane), getattr(s.source, plane)) for s in (plain, restored)
            )
            assert (after - before).mean() > least
        assert torch.equal(plain.frame.y[~plain.tainted], restored.frame.y[~plain.tainted])


def test_a_trial_does_not_depend_on_its_batch(runs):
    link, footage, _, together = runs
    for alone, both in zip(link(footage, range(1, 2)), together, strict=True):
        assert (alone.frame.y[0].int() - both.frame.y[1]).abs().max() <= 1


def test_it_needs_to_look_ahead():
    with pytest.raises(InputError, match="lookahead"):
        BackwardRestorer(0)
