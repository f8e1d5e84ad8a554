import av
import dpkt
import pytest

from framemend import open_clip
from framemend.codec import H264Codec
from framemend.io.capture.rtp import RtpPacket, write_rtp
from framemend.repair import repair


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
@pytest.mark.parametrize(("fps", "clock"), [(25, 10**6), (2.25, 90_000)])
def test_the_same_timestamps_are_microseconds_or_slow_video_as_the_capture_s_times_say(
    tmp_path, wire, writer, fps, clock
):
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
    assert ("microseconds" in " ".join(findings.notes)) == (clock != 90_000)
