"""What a call has beside plain video: repairs, other transports, encryption and sound."""

import base64
import functools
import gzip
import operator
import struct
import sys

import numpy as np
import pylibsrtp
import pytest

from framemend.conceal import CopyConcealer
from framemend.io.capture.streams import Capture
from framemend.repair import repair
from framemend.rtp.packet import RtpPacket, parse_rtp, write_rtp
from framemend.scripts import repair as script

KEY = bytes(range(100, 144))
COOKIE = b"\x21\x12\xa4\x42"


@pytest.fixture
def mend(wire, player, tmp_path):
    def run(data, suffix="y4m", **options):
        (tmp_path / "input").write_bytes(data if isinstance(data, bytes) else wire.pcap(wire.frames(data)))
        summary = repair(tmp_path / "input", tmp_path / f"out.{suffix}", CopyConcealer(), **options)
        return player.video(tmp_path / f"out.{suffix}")[0], summary

    return run


def luma(sent):
    return sent.played[:, :144]


def in_red(packet, *copies):
    headers = b"".join(
        (
            1 << 31 | own.payload_type << 24 | packet.timestamp - own.timestamp << 10 | len(own.payload)
        ).to_bytes(4)
        for own in copies
    )
    data = b"".join(own.payload for own in (*copies, packet))
    return packet._replace(payload_type=116, payload=headers + bytes([packet.payload_type]) + data)


def parity(group):
    """RFC 5109, section 8, byte by byte."""
    strings = [p[:8] + (len(p) - 12).to_bytes(2) + p[12:] for p in map(write_rtp, group)]
    size = max(map(len, strings))
    bits = bytes(
        functools.reduce(operator.xor, column)
        for column in zip(*(s.ljust(size, b"\0") for s in strings), strict=True)
    )
    mask = sum(0x8000 >> own.sequence - group[0].sequence for own in group)
    level = struct.pack(">HH", size - 10, mask)
    return (
        bytes([bits[0] & 0x3F, bits[1]])
        + (group[0].sequence % 2**16).to_bytes(2)
        + bits[4:10]
        + level
        + bits[10:]
    )


def resent(packets):
    return [
        own._replace(
            ssrc=9, payload_type=97, sequence=n, payload=(own.sequence % 2**16).to_bytes(2) + own.payload
        )
        for n, own in enumerate(packets)
    ]


@pytest.mark.parametrize("codec", ["h264", "vp8", "vp9"])
@pytest.mark.parametrize("red", [False, True])
def test_resent_packets_and_parity_bring_all_back(sender, mend, codec, red):
    sent, packets = sender(codec), []
    media = list(map(parse_rtp, sent.packets))
    for at in range(0, len(media), 4):
        group = [own._replace(sequence=65510 + len(packets) + n) for n, own in enumerate(media[at : at + 4])]
        guard = RtpPacket(117, False, group[-1].sequence + 1, group[-1].timestamp, 7, parity(group))
        packets += [*group, guard]
    packets = [in_red(own) for own in packets] if red else packets
    # Parity gives 6. It gives 16 once 17 was resent, and likewise 26. The other two are resent for nothing.
    arrived = [own for n, own in enumerate(packets) if n not in (6, 16, 17, 25, 26)]
    arrived[35:35] = resent([packets[n] for n in (17, 25, 26, 31)])
    pictures, summary = mend(list(map(write_rtp, arrived)))
    assert np.array_equal(pictures, luma(sent)) and summary.undamaged
    assert not summary.notes
    assert (
        summary.recovered == {"RTX": 2, "ULPFEC": 3}
        and "2 by RTX, 3 by ULPFEC" in summary.summary()["Regained"]
    )


def test_parity_in_a_stream_of_its_own_and_a_single_resent_packet(sender, mend):
    sent = sender("vp8")
    media, packets = (
        [own._replace(sequence=500 + n) for n, own in enumerate(map(parse_rtp, sent.packets))],
        [],
    )
    for n, at in enumerate(range(0, len(media), 4)):
        packets += [own for own in media[at : at + 4] if own.sequence not in (509, 520, 521)]
        packets.append(RtpPacket(117, False, n, media[at].timestamp, 8, parity(media[at : at + 4])))
    pictures, summary = mend(list(map(write_rtp, packets + resent([media[20]]))))
    assert np.array_equal(pictures, luma(sent)) and summary.recovered == {"RTX": 1, "ULPFEC": 2}


@pytest.mark.parametrize("distance", [1, 2])
def test_the_copies_in_red_bring_packets_back(sender, mend, distance):
    sent = sender("vp8")
    media = list(map(parse_rtp, sent.packets))
    packets = [
        in_red(own, *media[max(n - distance, 0) : max(n - distance + 1, 0)]) for n, own in enumerate(media)
    ]
    pictures, summary = mend([write_rtp(own) for n, own in enumerate(packets) if n not in (20, 33)])
    assert np.array_equal(pictures, luma(sent)) and summary.recovered == {"RED": 2}


@pytest.mark.parametrize(
    ("codec", "ways"),
    [("av1", {"RTX"}), ("h264", {"RTX"}), ("vp8", {"RTX", "ULPFEC"}), ("vp9", {"RTX", "ULPFEC"})],
)
def test_chromium_s_calls_equal_what_was_sent(data, mend, codec, ways):
    arrived, sent = (
        (data / "captures" / f"chromium_{codec}{end}.pcap").read_bytes() for end in ("", "_sent")
    )
    truth = mend(sent)[0]
    for capture in arrived, arrived.replace(b"m=video", b"m=other"):
        pictures, summary = mend(capture, "mkv")
        assert np.array_equal(pictures, truth) and summary.copied and set(summary.recovered) == ways


def test_av1_from_ffmpeg_s_sender(sender, mend):
    sent = sender("av1")
    for suffix in "y4m", "mp4":
        assert np.array_equal(mend(sent.packets, suffix)[0], luma(sent))
    pictures, summary = mend([own for own in sent.packets if parse_rtp(own).timestamp != 15_000])
    assert np.array_equal(pictures[12:], luma(sent)[12:]) and summary.stretches == [
        pytest.approx((5 / 30, 11 / 30))
    ]
    assert any("is AV1" in note and "FFmpeg's own" in note for note in summary.notes)


def channel_data(packet):
    return b"\x40\1" + len(packet).to_bytes(2) + packet + bytes(-len(packet) % 4)


def indication(packet):
    body = b"\0\x12\0\x08" + bytes(8) + b"\0\x13" + channel_data(packet)[2:]
    return b"\0\x17" + len(body).to_bytes(2) + COOKIE + bytes(12) + body


def framed(packet):
    return len(packet).to_bytes(2) + packet


def over_tcp(wire, data, gone=()):
    segments = (wire.tcp(data[at : at + 333], at) for at in range(0, len(data), 333) if at // 333 not in gone)
    return wire.pcap([wire.link(wire.ip(own)) for own in segments])


def test_every_transport_gives_the_same_pictures(sender, wire, mend):
    sent = sender("h264")
    binding = b"\0\1\0\0" + COOKIE + bytes(12)
    relayed = [*map(indication, sent.with_rtcp[:9]), *map(channel_data, sent.with_rtcp[9:])]
    forms = {
        "gzip": gzip.compress(wire.pcapng(wire.frames(sent.packets))),
        "turn": wire.pcap(wire.frames([binding, *relayed])),
        "rfc 4571": over_tcp(
            wire, b"".join(map(framed, [binding, b"\x16\xfe\xfd" + bytes(30), *sent.with_rtcp]))
        ),
        "turn over tcp": over_tcp(wire, b"".join([binding, *relayed])),
    }
    assert [name for name, data in forms.items() if not np.array_equal(mend(data)[0], luma(sent))] == []


@pytest.mark.parametrize("wrap", [framed, channel_data])
def test_packets_are_found_again_after_a_hole_in_tcp(sender, wire, mend, wrap):
    sent = sender("h264")
    pictures, summary = mend(over_tcp(wire, b"".join(map(wrap, sent.packets)), gone=[20]))
    assert np.array_equal(pictures[12:], luma(sent)[12:]) and 1 <= summary.reception.lost <= 3


def encrypted(packets, profile, key, rollovers=0):
    policy = pylibsrtp.Policy(
        key,
        pylibsrtp.Policy.SSRC_ANY_OUTBOUND,
        srtp_profile=getattr(pylibsrtp.Policy, f"SRTP_PROFILE_{profile}"),
    )
    session, first = pylibsrtp.Session(policy), parse_rtp(packets[0])
    for number in range(first.sequence - 65536 * rollovers, first.sequence, 8192):
        session.protect(write_rtp(first._replace(sequence=number)))
    return [session.protect(packet) for packet in packets]


@pytest.mark.parametrize(
    ("profile", "size", "rollovers", "written"),
    [
        ("AES128_CM_SHA1_80", 30, 0, lambda key: base64.b64encode(key).decode()),
        ("AES128_CM_SHA1_32", 30, 1, bytes.hex),
        ("AEAD_AES_128_GCM", 28, 3, lambda key: f"a=crypto:1 X inline:{base64.b64encode(key).decode()}|2^31"),
        ("AEAD_AES_256_GCM", 44, 0, lambda key: base64.b64encode(key).decode()),
    ],
)
def test_srtp_is_read_with_its_key(sender, mend, profile, size, rollovers, written):
    sent = sender("h264")
    packets = encrypted(sent.packets, profile, KEY[:size], rollovers)
    assert np.array_equal(mend(packets, srtp_key=written(KEY[:size]))[0], luma(sent))
    packets[25] = packets[25][:20] + bytes(4) + packets[25][24:]
    assert mend(packets, srtp_key=written(KEY[:size]))[1].reception.lost == 1


def test_a_key_comes_from_a_description_and_appears_nowhere(sender, wire, command, tmp_path, monkeypatch):
    key, wrong = (base64.b64encode(own).decode() for own in (KEY[:30], KEY[1:31]))
    packets = encrypted(sender("h264").packets, "AES128_CM_SHA1_80", KEY[:30])
    del packets[25]
    text = f"m=video 0 RTP/SAVP 96\na=rtpmap:96 H264/90000\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{key}\n"
    (tmp_path / "call.sdp").write_text(text)
    wire.write(tmp_path / "bare.pcap", packets)
    wire.write(tmp_path / "sip.pcap", [text.encode(), *packets])
    runs = {
        f"bare.pcap --srtp-key {key}": "24 written",
        "bare.pcap --sdp call.sdp": "24 written",
        "sip.pcap": "24 written",
        "bare.pcap": "--srtp-key",
        f"bare.pcap --srtp-key {wrong}": "does not fit",
        f"bare.pcap --srtp-key {key[:-8]}": "28, 30 or 44 bytes",
        f"bare.pcap --srtp_key={key}": "unrecognized",
        f"bare.pcap {key}": "no setting",
    }
    for line, expected in runs.items():
        name, *rest = line.split()
        said = "".join(
            command(script, name, "out.mp4", *rest, "--concealer", "copy", "--report", "out.html")[1:]
        )
        written = said + "".join((tmp_path / own).read_text("latin-1") for own in ("out.mp4", "out.html"))
        assert expected in said and not any(own[:20] in written for own in (key, wrong, KEY.hex()))
    monkeypatch.setitem(sys.modules, "pylibsrtp", None)
    assert "pip install '.[srtp]'" in command(script, "sip.pcap", "out.mp4")[2]


SOUNDS = {
    "PCMA": ("pcm_alaw", 8000, 8, lambda data: data),
    "PCMU": ("pcm_mulaw", 8000, 0, lambda data: data),
    "opus": ("libopus", 48_000, 111, lambda data: data),
    "mpeg4-generic": ("aac", 16_000, 97, lambda data: b"\0\x10" + (len(data) << 3).to_bytes(2) + data),
    "MP4A-LATM": (
        "aac",
        44_100,
        98,
        lambda data: b"\xff" * (len(data) // 255) + bytes([len(data) % 255]) + data,
    ),
}


@pytest.fixture
def call(sender, wire, coded_beeps, tmp_path):
    def make(name, described=False, reports=False, gone=(), late=0.0):
        """The sound starts 0.1 s after the picture, and takes ``late`` seconds longer on its way."""
        codec, rate, kind, wrap = SOUNDS[name]
        packets, config = coded_beeps(codec, rate, 1.5)
        if codec.startswith("pcm"):
            whole = b"".join(data for _, data in packets)
            packets = [(at, whole[at : at + 160]) for at in range(0, len(whole), 160)]
        timed = [(parse_rtp(own).timestamp / 90_000, own) for own in sender("h264").packets]
        timed += [
            (0.1 + late + at / rate, write_rtp(RtpPacket(kind, False, n, 5000 + at, 3, wrap(data))))
            for n, (at, data) in enumerate(packets)
            if not any(start <= at / rate < start + 0.1 for start in gone)
        ]
        if described:
            config = (config or b"")[:2]
            config = (
                (1 << 30 | int.from_bytes(config) << 1).to_bytes(4) + b"\x3f\xc0"
                if "LATM" in name
                else config
            )
            text = f"m=video 0 RTP/AVP 96\nm=audio 0 RTP/AVP {kind}\na=rtpmap:{kind} {name}/{rate}\n"
            timed.append((0, f"{text}a=fmtp:{kind} config={config.hex()}\n".encode()))
        for ssrc, timestamp in [(7, 45_000), (3, 5000 + round(0.4 * rate))] * reports:
            timed.append((0.6, struct.pack(">BBHIQI8x", 0x80, 200, 6, ssrc, 1000 << 32, timestamp)))
        times, datagrams = zip(*sorted(timed, key=lambda own: own[0]), strict=True)
        (tmp_path / "in.pcap").write_bytes(
            wire.pcap(wire.frames(datagrams), times=[9 + own for own in times])
        )
        return tmp_path / "in.pcap"

    return make


@pytest.mark.parametrize(
    ("name", "described", "suffix", "fate"),
    [
        ("PCMA", False, "mp4", "coded again"),
        ("PCMU", False, "mov", "copied"),
        ("opus", False, "mp4", "copied"),
        ("opus", True, "webm", "copied"),
        ("mpeg4-generic", False, "mkv", "copied"),
        ("mpeg4-generic", True, "ts", "copied"),
        ("MP4A-LATM", True, "mp4", "copied"),
    ],
)
def test_sound_stays_in_step(call, player, tmp_path, name, described, suffix, fate):
    output = tmp_path / f"out.{suffix}"
    summary = repair(call(name, described), output, None)
    assert player.beeps(output) == pytest.approx([0.3, 0.8, 1.3], abs=0.02)
    assert summary.tracks[0].endswith(fate) and not summary.other_streams and not summary.notes


@pytest.mark.parametrize("name", ["PCMA", "opus", "mpeg4-generic"])
def test_lost_sound_becomes_silence_and_sender_reports_beat_the_times_of_arrival(
    call, player, tmp_path, name
):
    output = tmp_path / "out.mkv"
    repair(call(name, described=True, reports=True, gone=[0.4], late=0.15), output, None)
    assert player.beeps(output) == pytest.approx([0.3, 0.8, 1.3], abs=0.02)
    loudness = player.sound(output)
    assert loudness[112:118].max() < 0.01 < loudness[85:95].min()


@pytest.mark.parametrize(("value", "rotation"), [(0, 0), (1, -90), (2, 180), (3, 90)])
def test_the_camera_s_orientation_stays(sender, mend, player, tmp_path, value, rotation):
    text = b"m=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\na=extmap:3 urn:3gpp:video-orientation\n"
    extension = b"\xbe\xde\0\1" + bytes([0x20, 1, 0x30, value])
    mend([text, *(b"\x90" + p[1:12] + extension + p[12:] for p in sender("h264").packets)], "mp4")
    with player.open(tmp_path / "out.mp4") as container:
        assert next(container.decode(video=0)).rotation % 360 == rotation % 360


def test_a_call_in_av1_that_lost_a_frame_early_is_not_refused(data, wire, mend):
    capture = Capture(data / "captures" / "chromium_av1_sent.pcap")
    packets = list(capture.packets(capture.streams[0]))
    pictures, summary = mend(packets[:30] + packets[34:])
    assert len(pictures) == 210 and summary.stretches[0][1] > 6
