"""What real senders do beside the plainest RTP: it is read rightly, or refused by name."""

import itertools
import random

import av
import numpy as np
import pytest
import torch

from framemend import InputError, open_clip
from framemend.codec import H264Codec, HEVCCodec
from framemend.conceal import CopyConcealer
from framemend.io.capture import sdp
from framemend.repair import RtpReceiver, repair
from framemend.rtp.packet import RtpPacket, parse_rtp, write_rtp


@pytest.fixture
def mend(wire, tmp_path):
    def run(packets=(), frames=None, **options):
        """The pictures and the summary of a capture of these UDP payloads, or of these frames."""
        (tmp_path / "in.pcap").write_bytes(wire.pcap(frames or wire.frames(packets), **options))
        summary = repair(tmp_path / "in.pcap", tmp_path / "out.y4m", CopyConcealer())
        with av.open(tmp_path / "out.y4m") as video:
            return np.stack([frame.to_ndarray() for frame in video.decode(video=0)]), summary

    return run


def numbered(packets):
    return [write_rtp(packet._replace(sequence=n)) for n, packet in enumerate(packets)]


def live(codec, packets):
    receiver = RtpReceiver(codec, CopyConcealer())
    return [*(picture for packet in packets for picture in receiver.push(packet)), *receiver.flush()]


@pytest.mark.parametrize(
    "codec", [H264Codec(gop=8, slice_rows=2), HEVCCodec(gop=8, slices=3)], ids=["h264", "hevc"]
)
@pytest.mark.parametrize("habit", ["marker", "timestamp", "both"])
def test_a_marker_or_a_timestamp_for_each_slice_changes_nothing(carphone, mend, codec, habit):
    clip, plain, odd, slices = open_clip(carphone, frames=16), [], [], []
    for n, sent in enumerate(codec.send(((item.frame, None) for item in clip), clip.info)):
        (picture,) = sent.payload
        for place, unit in enumerate((*picture.others, *picture.slices), -len(picture.others)):
            payloads, _ = codec.syntax.payload_format.pack([unit], 60, n, False)
            own = 3000 * max(place, 0) // len(picture.slices) * (habit != "marker")
            for count, payload in enumerate(payloads, 1):
                ends_unit = count == len(payloads)
                ends = ends_unit and place == len(picture.slices) - 1
                plain.append(RtpPacket(96, ends, 0, 3000 * n, 1, payload))
                odd.append(
                    RtpPacket(96, ends if habit == "timestamp" else ends_unit, 0, 3000 * n + own, 1, payload)
                )
                slices.append((n, place))
    plain, odd, last = numbered(plain), numbered(odd), slices[-1][1]
    pictures, summary = mend(odd)
    assert np.array_equal(pictures, mend(plain)[0]) and len(pictures) == 16 and not summary.tainted
    # The last slice, the first ones of a key frame, a middle one, the two round a border, and a whole frame.
    gone = {
        (1, last),
        *((8, p) for p in range(last)),
        (3, 1),
        (5, last),
        (6, 0),
        *((11, p) for p in range(last + 1)),
    }
    # Here the addresses rise across the gap, and only the headers tell the two pictures apart.
    gone |= {*((9, p) for p in range(1, last + 1)), (10, 0)}
    kept = [n for n, name in enumerate(slices) if name not in gone and n != slices.index((13, 0))]
    expected, shown = (live(codec.syntax.name, [packets[n] for n in kept]) for packets in (plain, odd))
    assert [n for n, picture in enumerate(expected) if picture.lost.any()] == [1, 3, 5, 6, 8, 9, 10, 11, 13]
    assert [picture.seconds for picture in shown] == pytest.approx(np.arange(16) / 30, abs=0.005)
    assert all(torch.equal(a.frame.y, b.frame.y) for a, b in zip(shown, expected, strict=True))
    kept.remove(slices.index((0, 1)))  # Only a file can show the sender's habit before its first picture.
    pictures, summary = mend([odd[n] for n in kept])
    assert np.array_equal(pictures, mend([plain[n] for n in kept])[0]) and summary.damaged == 10
    assert not any("errors inside" in note for note in summary.notes)


@pytest.mark.parametrize("kind", [8, 97])
def test_sound_under_the_same_ssrc_on_another_rtsp_channel(sender, wire, mend, kind):
    sent, data = sender("h264"), b""
    for n, packet in enumerate(numbered(map(parse_rtp, sent.packets))):
        sound = write_rtp(RtpPacket(kind, False, n + 5, 160 * n, 7, b"\xd5" * 160))
        data += b"$\0" + len(packet).to_bytes(2) + packet + b"$\2" + len(sound).to_bytes(2) + sound
    segments = (wire.tcp(data[at : at + 999], at) for at in range(0, len(data), 999))
    pictures, summary = mend(frames=[wire.link(wire.ip(segment)) for segment in segments])
    assert np.array_equal(pictures, sent.played) and not summary.tainted
    assert summary.other_streams == (kind != 8) and ("G.711" in " ".join(summary.notes)) == (kind == 8)


@pytest.mark.parametrize("form", ["layers", "marked layers", "superframes"])
def test_vp9_s_highest_spatial_layer_is_shown(sender, mend, form):
    """PyAV cannot ask libvpx for spatial layers, so here each layer is a key frame."""
    small, large = (sender("vp9", frames=6, size=size, g="1") for size in ("88x72", "176x144"))
    packets = []
    for n, frames in enumerate(zip(small.coded, large.coded, strict=True)):
        index = b"\xc9" + b"".join(len(frame).to_bytes(2, "little") for frame in frames) + b"\xc9"
        payloads = [bytes([0xAC, n, 2 * layer, n]) + frame for layer, frame in enumerate(frames)]
        for payload in [b"\x0c" + b"".join(frames) + index] if form == "superframes" else payloads:
            packets.append(RtpPacket(96, form != "layers" or payload is payloads[1], 0, 3000 * n, 1, payload))
    packets = numbered(packets)
    pictures, summary = mend(packets)
    assert (
        np.array_equal(pictures, large.played)
        and not summary.tainted
        and "spatial layers" in summary.notes[0]
    )
    if form == "layers":
        pictures, summary = mend([packet for n, packet in enumerate(packets) if n not in (1, 4, 7)])
        assert np.array_equal(pictures[[1, 4, 5]], large.played[[1, 4, 5]]) and summary.damaged == 3
        for n in 0, 3:
            lower = av.VideoFrame.from_ndarray(small.played[n], "yuv420p").reformat(
                176, 144, interpolation="BICUBIC"
            )
            assert np.array_equal(pictures[n], lower.to_ndarray())


@pytest.mark.parametrize("codec", ["h264", "vp8"])
def test_a_stream_of_resent_packets_is_no_second_video(sender, mend, codec):
    sent = sender(codec)
    # At such numbers a resent packet begins as one of the codec's own does.
    start = {"h264": 0x4180, "vp8": 0x1000}[codec]
    own = [p._replace(sequence=start + n) for n, p in enumerate(map(parse_rtp, sent.packets))]
    resent = numbered(
        p._replace(ssrc=9, payload_type=97, payload=p.sequence.to_bytes(2) + p.payload) for p in own[::3]
    )
    pictures, summary = mend([*map(write_rtp, own), *resent])
    assert np.array_equal(pictures, sent.played) and not summary.notes and not summary.recovered


def test_frames_that_hold_still_do_not_count_as_mended(sender, mend):
    packets = sender("vp9", keyint_min="12", **{"error-resilient": "0"}).packets
    _, summary = mend([packet for packet in packets if parse_rtp(packet).timestamp != 15_000])
    assert (summary.frames, summary.damaged, summary.frozen) == (24, 0, 7)
    assert summary.summary()["Frozen"].startswith("7 ")


@pytest.mark.parametrize(("outage", "seconds", "frames"), [(600, 21, 624), (1000, 0.8, 24), (2990, 0.8, 24)])
def test_the_capture_s_duration_bounds_the_frames_that_are_invented(sender, mend, outage, seconds, frames):
    packets = list(map(parse_rtp, sender("vp8", size="32x32").packets))
    later = [
        p._replace(sequence=p.sequence + outage, timestamp=p.timestamp + 3000 * outage) for p in packets[12:]
    ]
    later = [
        p._replace(
            payload=p.payload[:2] + (int.from_bytes(p.payload[2:4]) + outage).to_bytes(2) + p.payload[4:]
        )
        for p in later
    ]
    _, summary = mend(map(write_rtp, packets[:12] + later), times=[0] * 12 + [seconds] * len(later))
    assert frames <= summary.frames <= frames + 1
    assert any("own duration" in note for note in summary.notes) == (seconds < 1)


def test_a_long_description_is_decoded_once(monkeypatch):
    calls = itertools.count()
    monkeypatch.setattr(sdp, "_decoded", lambda text: bytes([next(calls) % 256]))
    text = "m=video 0 RTP/AVP 96\n" + "a=rtpmap:96 H264/\n" * 300 + "a=fmtp:96 sprop-sps=" + "," * 299
    assert {len(found.parameter_sets) for found in sdp.parse_sdp(text)} == {sdp.MAX_SETS} and next(
        calls
    ) == 300


@pytest.mark.parametrize(("codec", "clear"), [("h264", 2), ("h264", 12), ("hevc", 3), ("vp9", 3)])
def test_video_that_mostly_fails_to_decode_is_no_success(sender, mend, tmp_path, codec, clear):
    chance, packets = random.Random(0), list(map(parse_rtp, sender(codec, g="99").packets))
    noisy = [
        p._replace(payload=p.payload[:clear] + chance.randbytes(len(p.payload))) if p.timestamp > 9000 else p
        for p in packets
    ]
    with pytest.raises(InputError, match="fail to decode"):
        mend(map(write_rtp, noisy))
    assert [path.name for path in tmp_path.iterdir()] == ["in.pcap"]
    _, summary = mend(
        [write_rtp(new if new.timestamp > 60_000 else old) for old, new in zip(packets, noisy, strict=True)]
    )
    assert any("errors inside" in note for note in summary.notes)
