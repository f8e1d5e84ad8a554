"""``framemend-repair`` on captures of every kind."""

import base64
import gzip
import random
import re
import shlex
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend import InputError
from framemend.bench.stand_in import stand_in_cuda
from framemend.codec.h264.syntax import H264
from framemend.conceal import CopyConcealer
from framemend.io import read_trace
from framemend.io.capture.sdp import parse_sdp
from framemend.io.capture.streams import Capture
from framemend.repair import RtpReceiver, repair
from framemend.repair.sources.choice import find_video
from framemend.rtp.packet import RtpPacket, parse_rtp, write_rtp
from framemend.scripts import repair as script


def written(path):
    with av.open(f"file:{path}") as container:
        frames = list(container.decode(video=0))
    return np.stack([frame.to_ndarray(format="yuv420p") for frame in frames]), [
        frame.time for frame in frames
    ]


def repaired(folder, data, **options):
    (folder / "in.pcap").write_bytes(data)
    findings = repair(folder / "in.pcap", folder / "out.y4m", CopyConcealer(), **options)
    return written(folder / "out.y4m")[0], findings


def audio(count=200):
    chance = random.Random(0)
    opus = [RtpPacket(111, not n, n, 960 * n, 21, b"\x78" + chance.randbytes(300)) for n in range(count)]
    aac = [RtpPacket(97, True, n, 1024 * n, 22, b"\0\x10" + chance.randbytes(300)) for n in range(count)]
    return [*map(write_rtp, opus + aac), *(chance.randbytes(80) for _ in range(count))]


def without_sets(sent):
    """The packets but for the aggregates that bring the parameter sets, renumbered, and SDP with those sets."""
    kept = [p for p in map(parse_rtp, sent.packets) if H264.kind(p.payload) != H264.payload_format.aggregate]
    sets = ",".join(base64.b64encode(unit).decode() for unit in H264.split(sent.coded[0])[:2])
    sdp = "v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
    sdp += f"a=fmtp:96 packetization-mode=1; sprop-parameter-sets={sets}\r\n"
    return [write_rtp(packet._replace(sequence=n)) for n, packet in enumerate(kept)], sdp


@pytest.mark.parametrize(
    ("codec", "link", "version", "form", "order"),
    [
        ("h264", "ethernet", 4, "pcap", "<"),
        ("hevc", "vlan", 6, "pcapng", "<"),
        ("vp8", "cooked", 4, "pcap", ">"),
        ("vp9", "cooked2", 6, "pcapng", ">"),
        ("h264", "loopback", 6, "pcap", "<"),
        ("vp8", "raw", 4, "pcapng", "<"),
    ],
)
def test_the_video_is_found_among_other_traffic(sender, wire, tmp_path, codec, link, version, form, order):
    sent = sender(codec)
    frames = [wire.link(wire.ip(wire.udp(packet), version), link) for packet in audio() + sent.with_rtcp]
    pictures, findings = repaired(tmp_path, getattr(wire, form)(frames, order))
    assert np.array_equal(pictures, sent.played) and findings.damaged == 0 and findings.other_streams == 1
    assert findings.notes[-1] == "The sound in Opus is left out, as .y4m cannot hold it."


def test_fragmented_ip_packets_are_joined(sender, wire, tmp_path):
    sent, frames = sender("h264"), []
    for number, packet in enumerate(sent.packets):
        _, data = wire.udp(packet)
        parts = [(data[16:], 2), (data[:16], 0x2000)]
        frames += [wire.link(wire.ip((17, part), 4, number, flags)) for part, flags in parts]
    assert np.array_equal(repaired(tmp_path, wire.pcap(frames))[0], sent.played)


@pytest.mark.parametrize("hole", [False, True])
def test_rtsp_with_its_description_and_what_tcp_does(sender, wire, tmp_path, hole):
    sent = sender("h264")
    packets, sdp = without_sets(sent)
    marked = [b"$\0" + len(packet).to_bytes(2) + packet for packet in packets]
    marked.insert(20, b"RTSP/1.0 200 OK\r\nCSeq: 9\r\nSession: a$b\r\n\r\n")
    data = f"RTSP/1.0 200 OK\r\nContent-Length: {len(sdp)}\r\n\r\n{sdp}".encode() + b"".join(marked)
    segments = [wire.tcp(data[at : at + 101], 2**32 - 999 + at) for at in range(0, len(data), 101)]
    segments[5:8] = [segments[6], segments[5], segments[5], *[segments[7]] * (not hole)]
    pictures, findings = repaired(tmp_path, wire.pcap([wire.link(wire.ip(segment)) for segment in segments]))
    assert np.array_equal(pictures[12 * hole :], sent.played[12 * hole :])
    assert findings.reception.lost == hole


def test_parameter_sets_come_from_sip_or_a_file_or_are_asked_for(sender, wire, tmp_path):
    sent = sender("h264")
    packets, sdp = without_sets(sent)
    with pytest.raises(InputError, match=r"without its parameter sets.*--sdp"):
        repaired(tmp_path, wire.pcap(wire.frames(packets)))
    (tmp_path / "call.sdp").write_text(sdp, "utf-16")
    assert np.array_equal(
        repaired(tmp_path, wire.pcap(wire.frames(packets)), sdp=tmp_path / "call.sdp")[0], sent.played
    )
    invite = wire.frames([f"INVITE sip:a SIP/2.0\r\n\r\n{sdp}".encode()], 5060)
    assert np.array_equal(repaired(tmp_path, wire.pcap(invite + wire.frames(packets)))[0], sent.played)


def test_lost_first_parameter_sets_are_taken_from_later_ones(sender, wire, tmp_path):
    sent = sender("h264")
    assert np.array_equal(repaired(tmp_path, wire.pcap(wire.frames(sent.packets[1:])))[0], sent.played)


@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_a_capture_that_ends_in_the_middle_of_a_packet(sender, wire, tmp_path, form):
    sent = sender("h264")
    pictures, findings = repaired(tmp_path, getattr(wire, form)(wire.frames(sent.packets))[:-15])
    assert np.array_equal(pictures[:23], sent.played[:23]) and "middle of a packet" in findings.notes[0]


def test_several_streams_are_listed_and_one_is_chosen(sender, wire, command, tmp_path):
    wire.write(tmp_path / "two.pcap", sender("h264").packets + sender("vp8", ssrc=0x1F).packets)
    status, _, errors = command(script, "two.pcap", "out.y4m")
    assert status == 2 and "H.264, SSRC 0x00000007" in errors and "VP8, SSRC 0x0000001f" in errors
    assert "no stream with SSRC 0x00000009" in command(script, "two.pcap", "out.y4m", "--ssrc", "9")[2]
    assert command(script, "two.pcap", "out.y4m", "--ssrc", "0x1F", "--concealer", "copy")[0] == 0
    assert np.array_equal(written(tmp_path / "out.y4m")[0], sender("vp8", ssrc=0x1F).played)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("srtp.pcap out.mp4", "encrypted, as with SRTP"),
        ("snapped.pcap out.mp4", "snap length"),
        ("audio.pcap out.mp4", "holds no video"),
        ("text.pcap out.mp4", "neither pcap nor pcapng"),
        ("absent.pcap out.mp4", "does not exist"),
        ("good.pcap out.xyz", "no suffix of a known format"),
        ("good.pcap nowhere/out.mp4", "Cannot write"),
        ("good.pcap link.mp4", "would overwrite"),
        ("good.pcap out.mp4 --report good.pcap", "would overwrite"),
        ("good.pcap out.mp4 --sdp text.pcap", "describes no video"),
        ("good.pcap out.mp4 --concealer cpy", "Did you mean copy"),
        ("good.pcap out.mp4 concealer.nonsense=1", "no key"),
    ],
)
def test_what_cannot_be_done_is_said_plainly_and_changes_no_file(
    sender, wire, command, tmp_path, arguments, cause
):
    packets, chance = sender("h264").packets, random.Random(0)
    (tmp_path / "link.mp4").hardlink_to(wire.write(tmp_path / "good.pcap", packets))
    wire.write(tmp_path / "srtp.pcap", [packet[:12] + chance.randbytes(len(packet)) for packet in packets])
    wire.write(tmp_path / "snapped.pcap", packets, snap=96)
    wire.write(tmp_path / "audio.pcap", audio())
    (tmp_path / "text.pcap").write_text("some text")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, _, errors = command(script, *arguments.split())
    assert status == 2 and cause in errors
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_interrupted_repair_leaves_the_old_file(sender, wire, tmp_path):
    def interrupt(share):
        if share > 0.5:
            raise KeyboardInterrupt

    capture, output = wire.write(tmp_path / "in.pcap", sender("h264").packets), tmp_path / "out.mp4"
    output.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        repair(capture, output, None, progress=interrupt)
    assert output.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("name", ["take-12:30.mp4", "out.mkv", "out.webm", "out.ts", "out.MOV"])
def test_each_format_keeps_uneven_times(sender, wire, tmp_path, name):
    sent, first = sender("h264"), parse_rtp(sender("h264").packets[0]).timestamp
    ticks = [3000 * n + 9000 * (n > 9) + 300 * (n % 3) for n in range(24)]
    packets = [
        p._replace(timestamp=ticks[(p.timestamp - first) % 2**32 // 3000])
        for p in map(parse_rtp, sent.packets)
    ]
    repair(wire.write(tmp_path / "in.pcap", list(map(write_rtp, packets))), tmp_path / name, None)
    pictures, times = written(tmp_path / name)
    assert np.subtract(times, times[0]) == pytest.approx(np.divide(ticks, 90_000), abs=1e-3)
    assert np.abs(pictures.astype(int) - sent.played).mean() < 2


def test_b_frames_need_no_note_and_a_change_of_size_gets_one(sender, wire, tmp_path):
    sent = sender("h264", bf="2", profile="main", tune="psnr", b_strategy="0")
    pictures, findings = repaired(tmp_path, wire.pcap(wire.frames(sent.packets)))
    assert np.array_equal(pictures, sent.played) and not findings.notes and findings.fps == 30
    packets = map(parse_rtp, sender("h264").packets + sender("h264", frames=6, size="96x64").packets)
    renumbered = [write_rtp(packet._replace(sequence=n)) for n, packet in enumerate(packets)]
    pictures, findings = repaired(tmp_path, wire.pcap(wire.frames(renumbered)))
    assert len(pictures) == 30 and any("scaled to 176x144" in note for note in findings.notes)


def test_the_page_of_the_manual(sender, wire, command, tmp_path):
    packets = [packet for n, packet in enumerate(sender("h264").packets) if n not in (25, 26, 50)]
    wire.write(tmp_path / "capture.pcap", packets)
    page = (Path(__file__).parents[2] / "docs" / "repair.md").read_text()
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)[::-1])
    for line in blocks["sh"].splitlines():
        status, output, errors = command(script, *shlex.split(line, comments=True)[1:])
        assert status == 0, errors
        assert (
            f"{len(packets)} received, 3 lost" in output and "24 written" in output and "2 at most" in output
        )
    assert (tmp_path / "report.html").read_text().count("FFmpeg&#x27;s own") >= 2
    shown = []
    exec(blocks["python"], {"packets": packets, "show": lambda *picture: shown.append(picture)})
    assert len(shown) == 24


def test_a_user_s_model_conceals_also_on_a_gpu(sender, wire, command, tmp_path):
    wire.write(tmp_path / "in.pcap", [p for n, p in enumerate(sender("h264").packets) if n != 25])
    model = "import torch\nclass White(torch.nn.Module):\n"
    model += "    def forward(self, image, mask):\n        return image * 0 + 1\n"
    (tmp_path / "mine.py").write_text(model)
    assert command(script, "in.pcap", "cpu.y4m", "--concealer", "mine.py:White")[0] == 0
    assert (written(tmp_path / "cpu.y4m")[0][:, 128:144] == 235).all((1, 2)).any()
    with stand_in_cuda() as counts:
        status, _, errors = command(
            script, "in.pcap", "gpu.y4m", "--concealer", "mine.py:White", "--device", "cuda"
        )
    assert status == 0 and counts.launches, errors
    assert (tmp_path / "gpu.y4m").read_bytes() == (tmp_path / "cpu.y4m").read_bytes()


def test_a_capture_is_a_trace(sender, wire, tmp_path):
    packets = [packet for n, packet in enumerate(sender("h264").packets) if n not in (3, 4, 40)]
    lost = read_trace(wire.write(tmp_path / "in.pcap", audio() + packets, snap=96))
    assert len(lost) == len(packets) + 3 and lost.nonzero().flatten().tolist() == [3, 4, 40]
    (tmp_path / "in.pcap.gz").write_bytes(gzip.compress((tmp_path / "in.pcap").read_bytes()))
    assert read_trace(tmp_path / "in.pcap.gz").tolist() == lost.tolist()


def test_the_camera_s_capture_decodes_as_its_byte_stream_does(data):
    capture = Capture(data / "captures" / "camera_hevc.pcap")
    video = find_video(capture, None, [])
    packets = list(capture.packets(video.stream))[:80]
    units = video.content.payload_format.unpack(parse_rtp(packet).payload for packet in packets)
    decoder = av.CodecContext.create(video.content.name, "r")
    coded = decoder.parse(b"".join(b"\0\0\1" + unit.data for unit in units))
    played = [picture.to_ndarray() for packet in (*coded, None) for picture in decoder.decode(packet)]
    shown = [picture.to_av().to_ndarray() for picture in RtpReceiver("hevc", CopyConcealer()).play(packets)]
    assert len(played) > 20 and np.array_equal(shown[: len(played)], played)


@settings(max_examples=150)
@given(
    st.sampled_from(["pcap", "pcapng"]),
    st.lists(st.tuples(st.integers(4, 1500), st.integers(0, 255)), max_size=20),
    st.integers(4, 3000),
)
def test_any_damage_to_a_file_gives_no_more_packets_than_it_had(wire, tmp_path_factory, form, damage, size):
    packets = [write_rtp(RtpPacket(96, True, n, 3000 * n, 1, b"data")) for n in range(8)]
    segments = [*map(wire.udp, packets), *(wire.tcp(b"$\0\0\x10" + p, 20 * n) for n, p in enumerate(packets))]
    data = bytearray(
        getattr(wire, form)([wire.link(wire.ip(s, 4 + n % 2 * 2)) for n, s in enumerate(segments)])
    )
    for place, value in damage:
        data[4 + place % (len(data) - 4)] = value
    path = tmp_path_factory.getbasetemp() / "damaged.pcap"
    path.write_bytes(data[:size])
    assert sum(stream.packets for stream in Capture(path).streams) <= 16


@given(st.lists(st.binary(min_size=1, max_size=30), max_size=3), st.text())
def test_parameter_sets_parse_back_from_sdp_whatever_follows(sets, rest):
    listed = ",".join(base64.b64encode(unit).decode() for unit in sets)
    text = "m=audio 0 RTP/AVP 96\na=rtpmap:96 opus/48000\nm=video 0 RTP/AVP 96\na=rtpmap:96 h264/90000\n"
    text += f"a=fmtp:96 sprop-parameter-sets={listed};"
    assert next(parse_sdp(text + "\n" + rest)).parameter_sets == tuple(sets)
