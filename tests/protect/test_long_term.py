"""Long-term references, against the pictures that the sender coded."""

import dataclasses

import pytest
import torch

from framemend import InputError, Link, open_clip
from framemend.codec import BlockCodec, H264Codec, VP8Codec, VP9Codec
from framemend.conceal import MultiHypothesisConcealer
from framemend.link import CachedClip
from framemend.network import BernoulliChannel, ScriptedChannel
from framemend.playout import JitterBuffer
from framemend.protect import (
    EncoderControl,
    Freeze,
    KeyframeRequest,
    LongTermReference,
    Protection,
)
from framemend.transport import RowPacketizer

CODECS = {
    "vp8": VP8Codec(gop=0, mtu=200),
    "vp9": VP9Codec(gop=0, mtu=200),
    "block": BlockCodec(RowPacketizer(), gop=0),
}
CONCEALER = MultiHypothesisConcealer()


@pytest.fixture(scope="module")
def clip():
    return CachedClip(open_clip(frames=30, size="96x80", step=2, fps=60))


def wrong(link, sent):
    """bool (trials, frames): where the viewer's picture is not the one that the sender coded."""
    whole = dataclasses.replace(sent, late=[0 * late for late in sent.late], shown_ms=None)
    shown, coded = (torch.stack([own.frame.y for own in link.receive(t)], 1) for t in (sent, whole))
    return (shown != coded).flatten(2).any(2)


def numbers(mask):
    return mask.nonzero().flatten().tolist()


def keys(sent):
    return [number for number, frame in enumerate(sent.frames) if frame.key.any()]


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("lost", range(8, 13))
def test_a_lost_frame_is_overcome_exactly_as_soon_as_it_is_reported(clip, codec, lost):
    """Whichever slot the lost frame was meant for, and whichever holds the picture before it."""
    link = Link(CODECS[codec], ScriptedChannel([lost]), CONCEALER, protections=[LongTermReference()])
    sent = link.transmit(clip)
    assert numbers(wrong(link, sent)[0]) == list(range(lost, lost + 4))
    assert keys(sent) == [0]


@pytest.mark.parametrize("codec", CODECS)
def test_a_recovery_takes_fewer_bits_than_a_key_frame(clip, codec):
    """From the golden frame, as VP9 does not predict from the alternate one in real time."""
    sizes = [
        Link(CODECS[codec], ScriptedChannel([13]), protections=[own])
        .transmit(clip)
        .frames[17]
        .packets.bits.sum()
        for own in (LongTermReference(), KeyframeRequest())
    ]
    assert sizes[0] < 0.8 * sizes[1]


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("jitter_ms", [0, 34])
def test_under_any_loss_each_recovery_that_arrives_is_exact(clip, codec, jitter_ms):
    """Late packets make the receiver decode again with new decoders, which need the stored pictures too."""
    link = Link(
        CODECS[codec],
        BernoulliChannel(0.06),
        CONCEALER,
        protections=[LongTermReference()],
        jitter_ms=jitter_ms,
        playout_ms=32,
    )
    sent = link.transmit(clip, 6)
    recovers = torch.stack([packets.recovery for packets in sent.frames.packets], 1)
    in_time = ~torch.stack([lost.any(1) for lost in sent.lost], 1)
    assert (recovers & in_time).any()
    assert not wrong(link, sent)[recovers & in_time].any()


def test_with_no_confirmed_picture_or_no_slots_it_codes_a_key_frame(clip):
    ltr = LongTermReference()
    first = Link(CODECS["vp8"], ScriptedChannel([0]), protections=[ltr], spare_first_frame=False)
    assert keys(first.transmit(clip)) == [0, 4]
    assert not list(ltr.notes())
    assert keys(Link(H264Codec(gop=0), ScriptedChannel([9]), protections=[ltr]).transmit(clip)) == [0, 13]
    assert list(ltr.notes()) == ["H264Codec has no long-term references, so ltr codes key frames."]


@pytest.mark.parametrize("playout", [None, JitterBuffer()])
def test_a_receiver_that_freezes_goes_on_after_a_recovery(clip, playout):
    protections = [LongTermReference(), Freeze()]
    link = Link(CODECS["vp8"], ScriptedChannel([10]), protections=protections, playout=playout)
    assert [shown.number for shown in link(clip) if shown.frozen] == [10, 11, 12, 13]


def test_a_codec_that_lacks_slots_refuses_them(clip):
    class Slots(Protection):
        def before_encode(self, state):
            return EncoderControl(predict_from=torch.tensor([0]), store_in=torch.tensor([1]))

    with pytest.raises(
        InputError, match="Slots asks for long-term references, which H264Codec does not have"
    ):
        Link(H264Codec(), protections=[Slots()]).transmit(clip)
