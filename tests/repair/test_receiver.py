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

from framemend import Frame, open_clip
from framemend.bench.ffmpeg import pictures
from framemend.codec import H264Codec, HEVCCodec, VP8Codec, VP9Codec
from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.conceal import CopyConcealer, MultiHypothesisConcealer
from framemend.repair import RtpReceiver
from framemend.rtp.packet import RtpPacket, parse_rtp, write_rtp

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
    sent, syntax = sender(codec, slices="3"), syntaxes()[codec].payload_format
    ours = [
        payload for frame in sent.coded for payload in syntax.pack(syntax.split(frame), 400 - 12, 0, False)[0]
    ]
    theirs = [packet[12:] for packet in sent.packets]
    # FFmpeg leaves the importance of an aggregate at zero, where RFC 6184 asks for that of its units.
    assert [(syntax.kind(p), p[1:]) for p in ours] == [(syntax.kind(p), p[1:]) for p in theirs]
    assert {syntax.aggregate, syntax.fragment} <= set(map(syntax.kind, ours))


@pytest.mark.parametrize("codec", ["h264", "vp8"])
def test_aiortc_s_packets_give_its_own_pictures(carphone, codec):
    pytest.importorskip("aiortc", "1.18", reason="needs aiortc: pip install aiortc")
    from aiortc import rtp
    from aiortc.codecs import base, h264, vpx

    encoder, unpack = (
        (h264.H264Encoder(), h264.h264_depayload)
        if codec == "h264"
        else (vpx.Vp8Encoder(), vpx.vp8_depayload)
    )
    config = base.EncoderConfig(max_payload_size=1300)
    decoder, packets, played = av.CodecContext.create(codec, "r"), [], []
    for picture in pictures(item.frame for item in open_clip(carphone, frames=12)):
        payloads, timestamp = encoder.encode(picture, config=config)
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
    assert [n for n, picture in enumerate(shown) if picture.frozen] == list(range(35, 45))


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


def darken(damaged):
    """A concealer whose guesses differ from each lost frame to the next."""
    return Frame(*(plane // 2 for plane in damaged.past[0].planes)) if damaged.lost.any() else damaged.frame


def descriptor(codec, fields, n, layer, distance):
    """That of a frame in one packet: with nothing, with its layer and TL0PICIDX, or with its reference."""
    if codec == "vp8":
        return bytes([0x10] if fields == "none" else [0x90, 0xE0, n, n // 4, layer << 6])
    if fields == "flexible":
        return bytes([0xFC, n, layer << 5, distance << 1] if n else [0xBC, 0, 0])
    return bytes([0x0C] if fields == "none" else [0xAC, n, layer << 5, n // 4])


@pytest.mark.parametrize(
    ("codec", "fields"),
    [("vp8", "none"), ("vp8", "layers"), ("vp9", "none"), ("vp9", "layers"), ("vp9", "flexible")],
)
def test_a_lost_frame_spoils_only_those_that_predict_from_it(sender, codec, fields):
    layers = "ts_number_layers=3:ts_target_bitrate=150,200,300:ts_rate_decimator=4,2,1:ts_periodicity=4"
    sent = sender(codec, g="99", **{"ts-parameters": layers + ":ts_layer_id=0,2,1,2:ts_layering_mode=3"})
    packets = [
        write_rtp(
            RtpPacket(
                96,
                True,
                n,
                3000 * n,
                1,
                descriptor(codec, fields, n, *[(0, 4), (2, 1), (1, 2), (2, 1)][n % 4]) + frame,
            )
        )
        for n, frame in enumerate(sent.coded)
    ]

    def wrong(gone, concealer):
        shown = arrays(play(codec, [p for n, p in enumerate(packets) if n not in gone], concealer)[0])
        return np.square(shown.astype(float) - sent.played).mean((1, 2))

    gone = [1] * (fields != "none") + [7, 13, 15]
    assert np.flatnonzero(wrong(gone, MultiHypothesisConcealer())).tolist() == gone
    assert np.flatnonzero(wrong([10], lambda damaged: damaged.frame)).max() < 20
    # A lost frame of the lowest layer is a reference, so there a concealer's picture must reach the next one.
    assert wrong([8], lambda damaged: damaged.frame)[12] > 10 * wrong([8], CopyConcealer())[12]
    assert wrong([8, 9], darken)[12] == wrong([8], darken)[12]


def test_a_lost_h264_frame_that_is_no_reference_spoils_no_other(data):
    syntax = syntaxes()["h264"]
    with av.open(data / "streams" / "NRF_MW_E.264") as file:
        frames = [syntax.split(bytes(packet)) for packet in itertools.islice(file.demux(), 12)]
    payloads = (syntax.payload_format.pack(units, 60_000, 0, False)[0][0] for units in frames)
    packets = [write_rtp(RtpPacket(96, True, n, 3000 * n, 1, payload)) for n, payload in enumerate(payloads)]
    shown, _ = play(
        "h264", [p for n, p in enumerate(packets) if n not in (1, 5, 7)], MultiHypothesisConcealer()
    )
    assert np.flatnonzero((arrays(shown) != arrays(play("h264", packets)[0])).any((1, 2))).tolist() == [
        1,
        5,
        7,
    ]


def test_with_no_error_resilience_the_picture_holds_still_until_a_key_frame(sender):
    sent = sender("vp9", keyint_min="12", **{"error-resilient": "0"})
    frames = by_frame(sent.packets)
    shown, _ = play("vp9", joined(frames[:5] + frames[6:]), MultiHypothesisConcealer())
    assert np.array_equal(arrays(shown), sent.played[[*range(5), *[4] * 7, *range(12, 24)]])
    assert [n for n, picture in enumerate(shown) if picture.frozen] == list(range(5, 12))


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_an_aggregate_that_is_cut_short_keeps_what_it_has(sender, codec):
    sent, syntax, packets = sender(codec, keyint_min="12", sc_threshold="0"), syntaxes()[codec], []
    for n, frame in enumerate(sent.coded):
        (payload,), _ = syntax.payload_format.pack(syntax.split(frame), 60_000, n, False)
        kept = payload[: len(payload) * 3 // 4] if n == 12 else payload
        packets.append(write_rtp(RtpPacket(96, True, n, 3000 * n, 1, kept)))
    shown, _ = play(codec, packets, CopyConcealer())
    assert [n for n, picture in enumerate(shown) if picture.lost.any()] == [12] and len(shown) == 24
    assert np.array_equal(arrays(shown)[12, :48], sent.played[12, :48])


def delays(packets, **options):
    """For each picture, by how many frames the stream had moved on when it was given."""
    receiver = RtpReceiver("h264", CopyConcealer(), **options)
    given = [(packet, picture) for packet in packets for picture in receiver.push(packet)]
    return [parse_rtp(packet).timestamp // 3000 - round(30 * picture.seconds) for packet, picture in given]


def test_a_loss_holds_pictures_back_for_a_bounded_time(sender):
    frames = by_frame(sender("h264").packets)
    packets = joined([*frames[:3], frames[3][1:], *frames[4:]])
    assert len(frames[3]) > 1 and len(delays(packets)) == 24
    assert max(delays(packets)) == 3 and max(delays(packets, latency_ms=250)) == 8
    assert max(delays(packets, window=32)) > 8


def test_times_of_arrival_release_pictures_when_no_packet_comes(sender):
    frames, receiver = by_frame(sender("h264").packets), RtpReceiver("h264", CopyConcealer())
    given = [len(receiver.push(packet, 7.0)) for packet in joined(frames[:3] + frames[4:12])]
    assert sum(given) == 3 and receiver.poll(7.09) == [] and len(receiver.poll(7.11)) == 9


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


@settings(max_examples=60)
@given(
    st.sampled_from(CODECS),
    st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 60), st.integers(0, 255)), max_size=12),
)
def test_any_damage_to_packets_gives_pictures_in_order_and_passes(sender, codec, damage):
    sent = sender(codec, frames=6, size="96x64")
    packets = [bytearray(packet) for packet in sent.packets]
    for which, place, value in damage:
        packet = packets[which % len(packets)]
        packet[place % len(packet)] = value
    # An undamaged stream follows, whose pictures must all come, whatever the damage did to the receiver.
    after = [
        p._replace(sequence=p.sequence + 20_000, timestamp=p.timestamp + 18_000)
        for p in map(parse_rtp, sent.packets)
    ]
    first = next(p for p in map(parse_rtp, map(bytes, packets)) if p)
    after = [write_rtp(p._replace(ssrc=first.ssrc, payload_type=first.payload_type)) for p in after]
    shown, _ = play(codec, packets + after, CopyConcealer())
    assert all(a.seconds < b.seconds for a, b in itertools.pairwise(shown))
    assert np.array_equal(arrays(shown[-6:]), sent.played)
