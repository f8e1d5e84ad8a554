import av
import dpkt
import pytest

from framemend import open_clip
from framemend.codec import H264Codec
from framemend.io.capture.streams import Capture
from framemend.repair import repair
from framemend.rtp.packet import RtpPacket, parse_rtp, write_rtp


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
@pytest.mark.parametrize(
    ("fps", "clock"),
    [
        (25, 10**6),
        (2.25, 90_000),
        (300, 90_000),
        (25, 1000),
        (25, 8000),
        (25, 48_000),
        (25, 600),
        (25, 27 * 10**6),
    ],
)
def test_the_capture_s_times_tell_another_clock_from_slow_video(tmp_path, wire, writer, fps, clock):
    clip, codec = open_clip(frames=8, size="64x48"), H264Codec(slice_rows=None, mtu=1200)
    with (tmp_path / "in.pcap").open("wb") as file:
        records, sequence = writer(file), 0
        for number, sent in enumerate(codec.send(((item.frame, None) for item in clip), clip.info)):
            for place, payload in enumerate(payloads := sent.payload[0].payloads, 1):
                packet = RtpPacket(
                    96, place == len(payloads), sequence, round(number * clock / fps), 1, payload
                )
                records.writepkt(wire.frames([write_rtp(packet)])[0][1], 100 + number / fps)
                sequence += 1
    findings = repair(tmp_path / "in.pcap", tmp_path / "out.mp4", None)
    with av.open(tmp_path / "out.mp4") as video:
        assert [frame.time for frame in video.decode(video=0)] == pytest.approx(
            [n / fps for n in range(8)], abs=1e-3
        )
    assert ("microseconds" in " ".join(findings.notes)) == (clock == 10**6)
    assert len(findings.notes) == (clock != 90_000)


@pytest.mark.parametrize(
    ("clock", "described", "speed", "note"),
    [
        (24_000, True, 0, ""),
        (1000, False, 0, "milliseconds"),
        (90_000, False, 3, "The timestamps are followed"),
    ],
)
def test_where_the_capture_s_times_do_not_help(sender, wire, tmp_path, clock, described, speed, note):
    packets = list(map(parse_rtp, sender("h264").packets))
    sdp = [f"m=video 0 RTP/AVP 96\na=rtpmap:96 H264/{clock}\n".encode()] * described
    stamped = [write_rtp(p._replace(timestamp=p.timestamp * clock // 90_000)) for p in packets]
    times = [0] * described + [speed * p.timestamp / 90_000 for p in packets]
    findings = repair(
        wire.write(tmp_path / "in.pcap", sdp + stamped, times=times), tmp_path / "out.mp4", None
    )
    with av.open(tmp_path / "out.mp4") as video:
        assert video.duration / av.time_base == pytest.approx(0.8, abs=0.01)
    assert len(findings.notes) == bool(note) and note in " ".join(findings.notes)


def test_pcapng_counts_time_as_its_interface_says(wire, tmp_path):
    packets = [write_rtp(RtpPacket(96, True, n, 3000 * n, 1, b"data")) for n in range(3)]
    nanoseconds = dpkt.pcapng.PcapngOptionLE(code=dpkt.pcapng.PCAPNG_OPT_IF_TSRESOL, data=b"\x09")
    interface = dpkt.pcapng.InterfaceDescriptionBlockLE(opts=[nanoseconds, dpkt.pcapng.PcapngOptionLE()])
    with (tmp_path / "in.pcap").open("wb") as file:
        records = dpkt.pcapng.Writer(file, idb=interface)
        for n, (_, frame) in enumerate(wire.frames(packets)):
            records.writepkt(frame, 1000 * n)  # The writer counts microseconds whatever the interface says.
    assert Capture(tmp_path / "in.pcap").streams[0].duration == 2
