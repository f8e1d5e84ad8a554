"""The receiver on streams with B frames, against the simulator, which is told every picture's place."""

import itertools
import random

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend import open_clip
from framemend.codec import H264Codec, HEVCCodec
from framemend.conceal import CopyConcealer, MultiHypothesisConcealer
from framemend.repair import RtpReceiver
from framemend.repair.mender import Mender
from framemend.repair.sources.opening import open_source
from framemend.rtp.packet import RtpPacket, parse_rtp, write_rtp

FRAMES = 25
CODECS = {
    "h264": H264Codec(b_frames=3, slice_rows=None, mtu=200, gop=13, x264={"b-adapt": 0}),
    "hevc": HEVCCodec(b_frames=3, slices=1, mtu=200, gop=12, x265={"open-gop": 1}),
}


@pytest.fixture(scope="module", params=CODECS)
def stream(request, carphone):
    clip, codec = open_clip(carphone, frames=FRAMES, size="96x80"), CODECS[request.param]
    return codec, clip.info, list(codec.send(((item.frame, None) for item in clip), clip.info))


def packets(sent, lost=lambda frame, place: False, stamp=lambda place, frame: frame):
    numbers = itertools.count(65530)
    for order, frame in enumerate(sent):
        payloads = frame.payload[0].payloads
        for place, payload in enumerate(payloads):
            ticks = 3000 * stamp(order, frame.number)
            packet = RtpPacket(96, place == len(payloads) - 1, next(numbers) % 2**16, ticks, 1, payload)
            if not lost(frame.number, place):
                yield write_rtp(packet)


def simulated(stream, concealer, lost=lambda frame, place: False):
    codec, info, sent = stream
    masks = (torch.tensor([[lost(frame.number, n) for n in range(len(frame.packets))]]) for frame in sent)
    return list(codec.receive(zip(sent, masks, strict=True), info, concealer, torch.device("cpu")))


def played(stream, concealer, given, **options):
    return list(
        RtpReceiver(stream[0].syntax.name, concealer, **{"reordered": True, "fps": 30} | options).play(given)
    )


def equal(shown, decoded):
    return all(torch.equal(a.frame.y, b.frame.y) for a, b in zip(shown, decoded, strict=True))


@pytest.mark.parametrize("concealer", [None, MultiHypothesisConcealer()], ids=["ffmpeg", "ours"])
@pytest.mark.parametrize("whole", [(), (5,), (6,), (8,), (8, 7), (4, 8), (8, 6, 5, 7), (6, 5)], ids=str)
def test_wholly_lost_pictures_are_put_where_they_were_sent(stream, concealer, whole):
    def lost(frame, place):
        return frame in whole or (frame, place) == (17, 1)

    shown = played(stream, concealer, packets(stream[2], lost))
    assert [picture.seconds for picture in shown] == pytest.approx(np.arange(FRAMES) / 30)
    assert equal(shown, simulated(stream, concealer, lost))
    assert [n for n, picture in enumerate(shown) if picture.lost.all() and n != 17] == sorted(whole)


def test_a_frame_is_called_tainted_wherever_it_differs_and_a_lost_leaf_taints_no_other(stream):
    truth = simulated(stream, None)
    for whole in 5, 6, 8:
        shown = played(stream, CopyConcealer(), packets(stream[2], lambda frame, place, n=whole: frame == n))
        assert all(own.tainted or equal([own], [true]) for own, true in zip(shown, truth, strict=True))
        assert not any(own.tainted for own in (*shown[:5], *shown[13:]))
        assert whole != 5 or sum(own.tainted for own in shown) == 1


def test_timestamps_that_count_up_as_the_pictures_are_sent_do_not_mislead(stream):
    def lost(frame, place):
        return frame == 6

    shown = played(stream, CopyConcealer(), packets(stream[2], lost, lambda place, frame: place))
    assert equal(shown, simulated(stream, CopyConcealer(), lost))


def test_a_live_receiver_notices_b_frames_by_itself_and_gives_pictures_as_it_goes(stream):
    receiver, truth = RtpReceiver(stream[0].syntax.name, CopyConcealer()), simulated(stream, None)
    early = [picture for packet in packets(stream[2]) for picture in receiver.push(packet)]
    assert len(early) >= FRAMES - 12
    # The B frames before the first P frame come too late.
    assert equal([*early, *receiver.flush()], [truth[0], *truth[4:]])


def test_a_long_outage_freezes_and_the_next_key_frame_mends_it(carphone):
    clip, codec = open_clip(carphone, frames=70, size="64x48"), H264Codec(b_frames=2, mtu=500, gop=60)
    stream = codec, clip.info, list(codec.send(((item.frame, None) for item in clip), clip.info))
    shown = played(
        stream, MultiHypothesisConcealer(), packets(stream[2], lambda frame, place: 9 < frame < 50)
    )
    assert len(shown) == 70 and 5 < sum(picture.frozen for picture in shown) <= 10
    assert equal(shown[60:], simulated(stream, None)[60:])


@given(st.integers(0, 2**32), st.floats(0, 0.6), st.booleans())
def test_under_any_losses_and_times_the_pictures_come_in_order_and_once(stream, seed, rate, wild):
    chance = random.Random(seed)
    given = packets(
        stream[2],
        lambda frame, place: frame > 0 and chance.random() < rate,
        lambda place, frame: chance.randrange(40) if wild else frame,
    )
    times = [picture.seconds for picture in played(stream, CopyConcealer(), given)]
    assert times and all(a < b for a, b in itertools.pairwise(times)) and (wild or len(times) <= FRAMES)


@pytest.mark.parametrize(("codec", "key"), [("h264", "x264-params"), ("hevc", "x265-params")])
def test_a_player_that_joins_an_open_gop_calls_only_the_leading_pictures_tainted(
    sender, wire, tmp_path, codec, key
):
    sent = sender(codec, frames=FRAMES, **{key: "bframes=3:b-adapt=0:scenecut=0:keyint=12:open-gop=1"})
    second_key = [parse_rtp(packet).timestamp for packet in sent.packets].index(12 * 3000)
    wire.write(tmp_path / "in.pcap", sent.packets[second_key:])
    with open_source(tmp_path / "in.pcap", None, None, None, None) as source:
        player = Mender(source.syntax, None, torch.device("cpu"), 30, reordered=True, plain=True)
        shown = list(player.play(source.pictures()))
    wrong = [
        not np.array_equal(own.frame.y[0], true[:144])
        for own, true in zip(shown, sent.played[9:], strict=True)
    ]
    assert [own.tainted for own in shown] == wrong == [True] * 3 + [False] * 13
