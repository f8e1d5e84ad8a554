"""The receiver, on packets from FFmpeg's muxer, from aiortc and from the simulator."""

import itertools
import random
import struct

import av
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend import open_clip
from framemend.bench.ffmpeg import pictures
from framemend.codec import H264Codec, HEVCCodec, VP8Codec, VP9Codec
from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.conceal import CopyConcealer, MultiHypothesisConcealer
from framemend.io.capture.rtp import RtpPacket, Sequencer, parse_rtp, write_rtp
from framemend.repair import RtpReceiver

CODECS = "h264", "hevc", "vp8", "vp9"


def play(codec, packets, concealer=None, **options):
    receiver = RtpReceiver(codec, concealer, **options)
    return [
        *(picture for packet in packets for picture in receiver.push(packet)),
        *receiver.flush(),
    ], receiver


def arrays(shown):
    return np.stack([picture.to_av().to_ndarray() for picture in shown])


def by_frame(packets):
    return [list(group) for _, group in itertools.groupby(packets, lambda packet: packet[4:8])]


def joined(frames):
    return [packet for frame in frames for packet in frame]


def error(shown, played):
    return np.square(arrays(shown).astype(float) - played).mean()


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("concealer", [None, CopyConcealer()])
def test_with_no_loss_the_pictures_are_ffmpeg_s(sender, codec, concealer):
    sent = sender(codec)
    shown, receiver = play(codec, sent.with_rtcp, concealer)
    assert np.array_equal(arrays(shown), sent.played)
    assert [picture.seconds for picture in shown] == pytest.approx(np.arange(24) / 30)
    assert not any(picture.tainted for picture in shown) and receiver.reception.lost == 0


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_our_packets_are_those_of_ffmpeg_s_muxer(sender, codec):
    sent, syntax = sender(codec, slices="3"), syntaxes()[codec]
    ours = [payload for frame in sent.coded for payload in syntax.pack(syntax.split(frame), 400 - 12, 0)[0]]
    theirs = [packet[12:] for packet in sent.packets]
    # FFmpeg leaves the importance of an aggregate at zero, where RFC 6184 asks for that of its units.
    assert [(syntax.kind(p), p[1:]) for p in ours] == [(syntax.kind(p), p[1:]) for p in theirs]
    assert {syntax.aggregate, syntax.fragment} <= set(map(syntax.kind, ours))


@pytest.mark.parametrize("codec", ["h264", "vp8"])
def test_aiortc_s_packets_give_its_own_pictures(carphone, codec):
    pytest.importorskip("aiortc", reason="needs aiortc: pip install aiortc")
    from aiortc import rtp
    from aiortc.codecs import h264, vpx

    encoder, unpack = (
        (h264.H264Encoder(), h264.h264_depayload)
        if codec == "h264"
        else (vpx.Vp8Encoder(), vpx.vp8_depayload)
    )
    decoder, packets, played = av.CodecContext.create(codec, "r"), [], []
    for picture in pictures(item.frame for item in open_clip(carphone, frames=12)):
        payloads, timestamp = encoder.encode(picture)
        for payload in payloads:
            packet = rtp.RtpPacket(97, payload is payloads[-1], len(packets), timestamp, 5, payload)
            packets.append(packet.serialize())
        played += decoder.decode(av.Packet(b"".join(map(unpack, payloads))))
    shown, _ = play(codec, packets, CopyConcealer())
    assert np.array_equal(arrays(shown), [picture.to_ndarray() for picture in played])


@pytest.mark.parametrize(
    "codec",
    [
        H264Codec(gop=8, mtu=200, slice_rows=3),
        HEVCCodec(gop=8, mtu=200, slices=2),
        VP8Codec(gop=8, mtu=600),
        VP9Codec(gop=8, mtu=600),
    ],
    ids=CODECS,
)
@pytest.mark.parametrize("concealer", [None, MultiHypothesisConcealer()])
def test_a_simulated_link_sent_as_packets_gives_the_same_pictures(carphone, codec, concealer):
    clip, generator = open_clip(carphone, frames=20), torch.Generator().manual_seed(1)
    sent = list(codec.send(((item.frame, None) for item in clip), clip.info))
    lost = [
        torch.rand(1, len(s.packets), generator=generator) < 0.15 * (0 < n < 19) for n, s in enumerate(sent)
    ]
    lost[8][:], lost[12][:], lost[13][:] = True, True, True
    packets, numbers = [], itertools.count()
    for frame, (coded, gone) in enumerate(zip(sent, lost, strict=True)):
        for place, payload in enumerate(payloads := coded.payload[0].payloads):
            packet = RtpPacket(96, place == len(payloads) - 1, next(numbers), 3003 * frame, 1, payload)
            packets += [] if gone[0, place] else [write_rtp(packet)]
    shown, _ = play(codec.syntax.name, packets, concealer)
    simulated = codec.receive(zip(sent, lost, strict=True), clip.info, concealer, torch.device("cpu"))
    for picture, decoded in zip(shown, simulated, strict=True):
        assert torch.equal(picture.lost, decoded.lost[0])
        assert all(map(torch.equal, picture.frame.planes, decoded.frame.planes))


def test_what_networks_and_senders_do_to_packets_changes_nothing(sender):
    sent, chance, changed = sender("h264"), random.Random(0), []
    first, numbers = parse_rtp(sent.packets[0]).timestamp, itertools.count(65530)
    for packet in map(parse_rtp, sent.packets):
        timestamp = packet.timestamp - first - 20_000
        data = write_rtp(packet._replace(sequence=next(numbers), timestamp=timestamp))
        # A contributing source, a header extension, and padding.
        data = (
            b"\xb1"
            + data[1:12]
            + b"csrc"
            + struct.pack(">HH4s", 0xBEDE, 1, b"\x10\1")
            + data[12:]
            + b"\0\0\3"
        )
        changed += [data] * chance.choice([1, 1, 2])
        if chance.random() < 0.1:
            changed.append(
                write_rtp(packet._replace(sequence=next(numbers), payload_type=120, payload=b"parity"))
            )
            changed.append(write_rtp(packet._replace(ssrc=99, payload=b"another stream")))
    order = sorted(range(len(changed)), key=lambda place: place + chance.uniform(0, 6))
    shown, receiver = play("h264", [changed[place] for place in order], CopyConcealer(), payload_type=96)
    assert np.array_equal(arrays(shown), sent.played) and shown[-1].seconds == pytest.approx(23 / 30)
    assert receiver.reception.lost == 0 and receiver.reception.reordered and receiver.reception.discarded


def test_a_picture_comes_with_its_last_packet(sender):
    receiver = RtpReceiver("h264", CopyConcealer())
    counts = [
        sum(len(receiver.push(packet)) for packet in frame) for frame in by_frame(sender("h264").packets)
    ]
    assert counts == [1] * 24


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("concealer", [None, CopyConcealer()])
def test_each_wholly_lost_frame_gets_a_picture_at_its_time(sender, codec, concealer):
    frames, gone = by_frame(sender(codec).packets), [1, 5, 6, 7, 12, 20]
    frames[4], frames[21] = frames[4][:-1] or frames[4], frames[21][1:] or frames[21]
    shown, _ = play(codec, joined(frame for n, frame in enumerate(frames) if n not in gone), concealer)
    assert [picture.seconds for picture in shown] == pytest.approx(np.arange(24) / 30)
    assert all(shown[n].lost.all() for n in gone) and not shown[13].lost.any() and shown[13].tainted


@pytest.mark.parametrize("codec", ["h264", "hevc", "vp8"])
def test_the_codec_s_counter_tells_a_pause_from_a_loss(sender, codec):
    frames = by_frame(sender(codec).packets)
    frames = [
        [write_rtp((p := parse_rtp(data))._replace(timestamp=p.timestamp + 6000 * (n > 8))) for data in frame]
        for n, frame in enumerate(frames)
    ]
    frames[7] = frames[7][:1]
    assert len(play(codec, joined(frames[:8] + frames[9:]))[0]) == 24


def test_a_long_outage_freezes_and_recovers(sender):
    sent = sender("h264", frames=60)
    frames = by_frame(sent.packets)
    shown, _ = play("h264", joined(frames[:5] + frames[45:]), CopyConcealer())
    assert len(shown) == 60 and np.array_equal(arrays(shown[48:]), sent.played[48:])


@pytest.mark.parametrize("codec", CODECS)
def test_a_stream_that_is_joined_between_key_frames_is_exact_from_the_next(sender, codec):
    sent = sender(codec, keyint_min="12", **{"sc_threshold": "0"})
    shown, _ = play(codec, joined(by_frame(sent.packets)[4:]), CopyConcealer())
    assert np.array_equal(arrays(shown[8:]), sent.played[12:])
    assert [picture.tainted for picture in shown] == [True] * 8 + [False] * 12


@pytest.mark.parametrize("codec", CODECS)
def test_a_change_of_size_and_a_new_start_of_the_numbers(sender, codec):
    first, second = sender(codec), sender(codec, frames=6, size="96x64")
    restarted = [
        write_rtp((p := parse_rtp(data))._replace(sequence=p.sequence + 20_000)) for data in second.packets
    ]
    shown, receiver = play(codec, first.packets + restarted, MultiHypothesisConcealer())
    assert np.array_equal(arrays(shown[:24]), first.played) and np.array_equal(
        arrays(shown[24:]), second.played
    )
    assert receiver.reception.restarts == 1 and all(
        a.seconds < b.seconds for a, b in itertools.pairwise(shown)
    )


def test_b_frames_fall_back_on_ffmpeg_with_a_note(sender):
    sent = sender("h264", bf="2", profile="main", tune="psnr", b_strategy="0")
    shown, receiver = play("h264", sent.packets, CopyConcealer(), reordered=True)
    assert np.array_equal(arrays(shown), sent.played) and "has B frames" in receiver.notes[0]
    frames = by_frame(sent.packets)
    shown, _ = play("h264", joined(frames[:5] + frames[6:]), CopyConcealer(), reordered=True)
    assert [picture.seconds for picture in shown] == pytest.approx(np.arange(24) / 30)
    unprepared, _ = play("h264", sent.packets, CopyConcealer())
    assert np.array_equal(arrays(unprepared[1:]), sent.played[3:])


def test_a_lost_frame_of_an_upper_temporal_layer_leaves_the_reference_alone(sender):
    layers = (
        "ts_number_layers=2:ts_target_bitrate=200,300:ts_rate_decimator=2,1:ts_periodicity=2:ts_layer_id=0,1"
    )
    sent, packets = sender("vp8", **{"ts-parameters": layers + ":ts_layering_mode=2"}), []
    for n, frame in enumerate(sent.coded):
        descriptor = bytes([0x90, 0xE0, n, n // 2, n % 2 << 6])
        packets += [write_rtp(RtpPacket(96, True, n, 3000 * n, 1, descriptor + frame))] * (n != 5)
    shown, _ = play("vp8", packets, lambda damaged: damaged.frame)
    assert np.array_equal(arrays(shown[6::2]), sent.played[6::2])


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_our_concealer_beats_ffmpeg_s(sender, codec):
    sent = sender(codec)
    packets = joined(
        frame[:-1] if n in (3, 12, 17) else frame for n, frame in enumerate(by_frame(sent.packets))
    )
    concealers = MultiHypothesisConcealer(), None, CopyConcealer()
    ours, theirs, copied = (error(play(codec, packets, c)[0], sent.played) for c in concealers)
    # A plain copy beats FFmpeg here too, so ours must clearly beat both.
    assert ours < min(theirs, copied) / 2


@given(st.lists(st.integers(0, 99), min_size=1), st.integers(0, 65535))
def test_the_sequencer_gives_each_packet_once_and_in_order(arrivals, start):
    sequencer = Sequencer(400)
    packets = [RtpPacket(96, False, (start + n) % 65536, 0, 1, bytes([n])) for n in arrivals]
    given_out = [*(item for packet in packets for item in sequencer.push(packet)), *sequencer.flush()]
    kept = sorted(set(arrivals))
    assert [packet.payload[0] for _, packet in given_out] == kept
    assert [missing for missing, _ in given_out] == [0, *(np.diff(kept) - 1)]


def test_a_jump_needs_a_second_packet_and_is_a_loss_only_if_time_passed():
    def lost(*packets):
        sequencer = Sequencer(4)
        for sequence, seconds in packets:
            sequencer.push(RtpPacket(96, False, sequence, 90_000 * seconds, 1, b""))
        sequencer.flush()
        return sequencer.reception.received, sequencer.reception.lost

    assert lost((0, 0), (1, 0), (9000, 0), (2, 0)) == (3, 0)
    assert lost((0, 0), (1, 0), (9000, 0), (9001, 0)) == (4, 0)
    assert lost((0, 0), (1, 0), (9000, 9), (9001, 9)) == (4, 8998)


@settings(max_examples=60)
@given(
    st.sampled_from(CODECS),
    st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 60), st.integers(0, 255)), max_size=12),
)
def test_any_damage_to_packets_gives_pictures_in_order_and_no_error(sender, codec, damage):
    packets = [bytearray(packet) for packet in sender(codec, frames=6, size="96x64").packets]
    for which, place, value in damage:
        packet = packets[which % len(packets)]
        packet[place % len(packet)] = value
    shown, _ = play(codec, packets, CopyConcealer())
    assert all(a.seconds < b.seconds for a, b in itertools.pairwise(shown))
