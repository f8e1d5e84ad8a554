"""A wide hole in the first frame of a new scene."""

import dataclasses

import pytest
import torch

from framemend import Link, open_clip
from framemend.codec import H264Codec
from framemend.conceal import CopyConcealer, MultiHypothesisConcealer
from framemend.link import CachedClip
from framemend.metrics import psnr
from framemend.network.clock import NEVER
from framemend.types import SourceFrame

CUT = 6


@pytest.mark.parametrize("b_frames", [0, 1])
def test_the_old_scene_is_not_pasted_into_the_new_one(b_frames):
    clip = CachedClip(open_clip(frames=CUT + 1, size="256x208"))
    darker = SourceFrame(clip[CUT].frame.map(lambda plane: plane.flip(1, 2) // 4))
    link = Link(H264Codec(b_frames=b_frames))
    sent = link.transmit(CachedClip([*(clip[n] for n in range(CUT)), darker], clip.info), 1)
    late = [own.clone() for own in sent.late]
    late[sent.frames.numbers.index(CUT)][:, 7:] = NEVER
    ours, copy = (
        list(link.with_stages(concealer=concealer).receive(dataclasses.replace(sent, late=late)))[CUT]
        for concealer in (MultiHypothesisConcealer(), CopyConcealer())
    )
    assert psnr(ours.frame.y, ours.source.y) > psnr(copy.frame.y, copy.source.y) + 10
    assert torch.equal(ours.frame.y[:, :96], copy.frame.y[:, :96])
