"""Transport streams and program streams, in files and in captures."""

import io
import random

import av
import numpy as np
import pytest

from framemend import InputError
from framemend.conceal import CopyConcealer, MultiHypothesisConcealer
from framemend.repair import repair
from framemend.rtp.packet import RtpPacket, write_rtp
from framemend.scripts import repair as script

VIDEO, SOUND = 0x100, 0x101


def pieces(data, size=188):
    return [data[at : at + size] for at in range(0, len(data), size)]


def on(pid, packets):
    return [n for n, own in enumerate(packets) if int.from_bytes(own[1:3]) & 0x1FFF == pid]


def starts(pid, packets):
    return [n for n in on(pid, packets) if packets[n][1] & 0x40]


def without(packets, gone):
    return b"".join(own for n, own in enumerate(packets) if n not in gone)


@pytest.fixture
def mend(tmp_path, player):
    def run(data, concealer=None, **options):
        (tmp_path / "input").write_bytes(data)
        summary = repair(tmp_path / "input", tmp_path / "out.y4m", concealer or CopyConcealer(), **options)
        return player.video(tmp_path / "out.y4m")[0], summary

    return run


@pytest.mark.parametrize("kind", ["h264", "h264 rows", "baseline", "open", "mbaff", "hevc", "mpeg2"])
def test_with_datagrams_lost_every_frame_keeps_its_place(recorder, player, mend, kind):
    data = recorder(kind, "mpegts")
    truth, datagrams = player.video(data)[0], pieces(data, 7 * 188)
    for seed in range(4):
        gone = random.Random(seed).sample(range(1, len(datagrams) * 2 // 3), 2)
        pictures, summary = mend(without(datagrams, gone))
        assert len(pictures) == 44 and summary.damaged + summary.frozen
        wrong = np.flatnonzero((pictures != truth).any((1, 2))) / 25
        assert all(any(a - 1e-6 <= time <= b + 1e-6 for a, b in summary.stretches) for time in wrong)
        assert any("FFmpeg's own" in note for note in summary.notes) == (kind == "mpeg2")


def test_the_default_concealer_beats_ffmpeg(recorder, player, mend):
    data = recorder("h264", "mpegts")
    truth, packets = player.video(data)[0], pieces(data)
    data = without(packets, [starts(VIDEO, packets)[n] + 2 for n in (5, 9, 13, 25, 29)])
    ours, theirs = mend(data, MultiHypothesisConcealer())[0], player.video(data)[0]
    assert np.square(ours - truth.astype(float)).mean() < 0.8 * np.square(theirs - truth.astype(float)).mean()


def test_every_kind_of_gap_gives_the_same_pictures(recorder, wire, mend):
    packets = pieces(recorder("h264", "mpegts"))
    place = starts(VIDEO, packets)[20] + 2
    expected, summary = mend(without(packets, [place]))
    assert (summary.damaged, summary.wholly_lost, summary.reception.lost) == (1, 0, 1)
    before, own, after = b"".join(packets[:place]), packets[place], b"".join(packets[place + 1 :])
    kept = pieces(before + after)
    numbered = [RtpPacket(33, False, n, 0, 1, packet) for n, packet in enumerate(packets) if n != place]
    numbered[30:32] = numbered[31], numbered[30]
    framed = b"".join(b"$\0\0\xc8" + write_rtp(packet) for packet in numbered)
    forms = {
        "flagged": before + own[:1] + bytes([own[1] | 0x80]) + own[2:4] + bytes(184) + after,
        "cut": before + own[:100] + after,
        "zeros": before + own[:50] + bytes(138 + 188) + after,
        "late start": bytes(300_000) + b"G" * 5 + before + after,
        "repeated": before + packets[place + 1] + after,
        "192 bytes": b"".join(bytes(4) + packet for packet in kept),
        "204 bytes": b"".join(packet + bytes(16) for packet in kept),
        "udp": wire.pcap(
            wire.frames([datagram for datagram in pieces(before + after, 1316) for _ in range(2)])
        ),
        "rtp": wire.pcap(wire.frames(map(write_rtp, numbered))),
        "rtsp": wire.pcap(
            [wire.link(wire.ip(wire.tcp(p, 999 * n))) for n, p in enumerate(pieces(framed, 999))]
        ),
    }
    assert [name for name, data in forms.items() if not np.array_equal(mend(data)[0], expected)] == []


@pytest.mark.parametrize("form", ["flagged", "rtp", "unmarked"])
def test_sixteen_lost_packets_are_noticed_although_the_counter_fits(recorder, wire, mend, form):
    packets = pieces(recorder("h264", "mpegts"))
    first = on(VIDEO, packets).index(starts(VIDEO, packets)[20]) + 2
    gone = on(VIDEO, packets)[first : first + 16]
    data = {
        "flagged": b"".join(b"G\x81" + own[2:] if n in gone else own for n, own in enumerate(packets)),
        "rtp": wire.pcap(
            wire.frames(
                write_rtp(RtpPacket(33, False, n, 0, 1, p)) for n, p in enumerate(packets) if n not in gone
            )
        ),
        "unmarked": without(packets, gone),
    }[form]
    pictures, summary = mend(data)
    assert len(pictures) == 44 and summary.stretches[0][0] == pytest.approx(0.8)
    assert summary.reception.lost == 16 * (form != "unmarked")


@pytest.mark.parametrize("kind", ["open", "hevc", "mpeg2"])
def test_a_recording_that_starts_and_ends_anywhere_is_undamaged(recorder, player, mend, kind):
    packets = pieces(recorder(kind, "mpegts"))
    data = b"".join(packets[starts(VIDEO, packets)[4] + 1 : starts(VIDEO, packets)[-6] + 1])[50:]
    pictures, summary = mend(data)
    assert summary.undamaged and any("before the first key frame" in note for note in summary.notes)
    assert np.array_equal(pictures[:10], player.video(data)[0][:10])


def test_a_loss_in_an_open_group_leaves_the_rest_exact(recorder, player, mend):
    packets = pieces(recorder("open", "mpegts"))
    first = starts(VIDEO, packets)
    truth = player.video(b"".join(packets[first[4] :]))[0]
    pictures, summary = mend(without(packets, [*range(first[4]), first[25] + 1]))
    assert np.array_equal(pictures[:8], truth[:8]) and np.array_equal(pictures[-8:], truth[-8:])
    assert len(summary.stretches) == 1 and not any("poor" in note for note in summary.notes)


@pytest.mark.parametrize("offset", [0, 2**33 // 90 - 2000], ids=["twice", "wrapping"])
def test_times_that_start_anew_or_wrap_run_on_with_the_sound(recorder, player, tmp_path, offset):
    once = recorder("h264", "mpegts", 50, "mp2", options={"output_ts_offset": f"{offset}ms"})
    (tmp_path / "in.ts").write_bytes(once * 2)
    summary = repair(tmp_path / "in.ts", tmp_path / "out.mkv", CopyConcealer())
    assert np.diff(player.video(tmp_path / "out.mkv")[1]) == pytest.approx([0.04] * 99, abs=1e-3)
    assert player.beeps(tmp_path / "out.mkv") == pytest.approx(0.2 + np.arange(8) / 2, abs=0.03)
    assert any("start anew" in note for note in summary.notes)


@pytest.mark.parametrize("sound", ["aac", "mp2", "ac3"])
@pytest.mark.parametrize("start", [False, True])
def test_lost_sound_becomes_silence_and_the_video_is_copied(recorder, player, tmp_path, sound, start):
    packets = pieces(recorder("h264", "mpegts", sound=sound))
    own = on(SOUND, packets)
    first = own.index(min(starts(SOUND, packets), key=lambda n: abs(own.index(n) / len(own) - 0.5))) + (
        not start
    )
    (tmp_path / "in.ts").write_bytes(without(packets, own[first : first + 5]))
    summary = repair(tmp_path / "in.ts", tmp_path / "out.mp4", None)
    assert summary.copied and "silence" in summary.tracks[0]
    assert player.beeps(tmp_path / "out.mp4") == pytest.approx([0.2, 0.7, 1.2, 1.7], abs=0.03)
    assert 0.005 < 0.005 * (player.sound(tmp_path / "out.mp4")[20:-20] < 0.01).sum() < 0.2


def two_programmes(recorder):
    """FFmpeg's muxer makes one programme, so the second has other PIDs and the tables of both take turns."""
    options = {"mpegts_service_id": "7", "mpegts_pmt_start_pid": "4100", "mpegts_start_pid": "512"}
    return recorder("h264", "mpegts"), recorder("mpeg2", "mpegts", sound="mp2", options=options)


def test_programmes_are_listed_and_one_is_taken(recorder, player, command, tmp_path):
    first, second = two_programmes(recorder)
    (tmp_path / "in.ts").write_bytes(first[:564] + second[:564] + first[564:] + second[564:])
    status, _, errors = command(script, "in.ts", "out.mkv")
    assert (
        status == 2
        and "1: video track 0 (h264)" in errors
        and "7: video track 1 (mpeg2video), sound" in errors
    )
    assert "no programme 3" in command(script, "in.ts", "out.mkv", "--program", "3")[2]
    for number, data in (1, first), (7, second):
        assert command(script, "in.ts", "out.mkv", "--program", str(number))[0] == 0
        assert np.array_equal(player.video(tmp_path / "out.mkv")[0], player.video(data)[0])
        with av.open(tmp_path / "out.mkv") as output:
            assert len(output.streams.audio) == (number == 7)


def test_a_scrambled_stream_is_refused_as_such(recorder, mend):
    packets = pieces(recorder("h264", "mpegts"))
    video = set(on(VIDEO, packets))
    with pytest.raises(InputError, match="scrambled"):
        mend(
            b"".join(
                p[:3] + bytes([p[3] | 0x80]) + p[4:][::-1] if n in video else p for n, p in enumerate(packets)
            )
        )


def camera(recorder, kind, sound):
    """The payloads of a GB28181 camera: a pack for each frame, a map of the streams, and G.711."""

    def pes(stream, ticks, data):
        stamp = 0x21_0001_0001 | (ticks >> 30) << 33 | (ticks >> 15 & 0x7FFF) << 17 | (ticks & 0x7FFF) << 1
        return (
            b"\0\0\1"
            + bytes([stream])
            + (8 + len(data)).to_bytes(2)
            + b"\x80\x80\5"
            + stamp.to_bytes(5)
            + data
        )

    streams = bytes([0x24 if kind == "hevc" else 0x1B, 0xE0, 0, 0, 0x90, 0xC0, 0, 0])
    head = b"\0\0\1\xba\x44\0\4\0\4\1\1\x89\xc3\xf8"
    table = b"\0\0\1\xbc\0\x12\xe0\xff\0\0\0\x08" + streams + bytes(4)
    with av.open(io.BytesIO(recorder(kind, "mpegts"))) as source:
        start = source.streams.video[0].start_time
        for n, packet in enumerate(own for own in source.demux() if own.size):
            parts = (pes(0xE0, 9000 + packet.pts - start, part) for part in pieces(bytes(packet), 700))
            pack = head + table * packet.is_keyframe + b"".join(parts)
            yield from pieces(pack + pes(0xC0, 9000 + 3600 * n, sound[320 * n : 320 * n + 320]), 400)


@pytest.mark.parametrize("kind", ["baseline", "hevc"])
def test_a_camera_s_program_stream_with_its_sound(recorder, player, coded_beeps, wire, mend, tmp_path, kind):
    sound = b"".join(data for _, data in coded_beeps("pcm_alaw", 8000, 1.76)[0])
    packets = [
        write_rtp(RtpPacket(96, False, n, 0, 1, own)) for n, own in enumerate(camera(recorder, kind, sound))
    ]
    truth = player.video(recorder(kind, "mpegts"))[0]
    for gone in (), range(len(packets) // 4, len(packets) // 4 + 3):
        pictures, summary = mend(
            wire.pcap(wire.frames(own for n, own in enumerate(packets) if n not in gone))
        )
        assert len(pictures) == 44 and np.array_equal(pictures[20 * bool(gone) :], truth[20 * bool(gone) :])
        assert summary.undamaged == (not gone) and summary.reception.lost == len(gone)
        repair(tmp_path / "input", tmp_path / "out.mp4", None)
        assert player.beeps(tmp_path / "out.mp4") == pytest.approx([0.2, 0.7, 1.2, 1.7], abs=0.02)
