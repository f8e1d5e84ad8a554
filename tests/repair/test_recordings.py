"""Files that a recorder wrote, whole or with slices and frames missing."""

import io

import av
import numpy as np
import pytest

from framemend import InputError
from framemend.conceal import CopyConcealer, MultiHypothesisConcealer
from framemend.repair import repair
from framemend.repair.formats import FORMATS

START = b"\0\0\1"


@pytest.fixture
def mend(tmp_path):
    def run(data, suffix="y4m", concealer=None):
        """The output and the summary. The input's name says nothing of its kind."""
        (tmp_path / "input").write_bytes(data)
        output = tmp_path / f"out.{suffix}"
        return output, repair(tmp_path / "input", output, concealer or CopyConcealer())

    return run


def raw(kind):
    return "hevc" if kind == "hevc" else "h264"


def error(pictures, truth):
    return np.square(pictures.astype(float) - truth).mean((1, 2))


@pytest.mark.parametrize(
    ("kind", "muxer", "suffix"),
    [
        ("h264", "h264", "mp4"),
        ("h264", "mp4", "mkv"),
        ("h264", "flv", "ts"),
        ("h264", "avi", "mp4"),
        ("baseline", "matroska", "mov"),
        ("open", "mpegts", "mp4"),
        ("mbaff", "mp4", "mp4"),
        ("10 bits", "matroska", "mp4"),
        ("hevc", "hevc", "mkv"),
        ("hevc", "mp4", "ts"),
        ("mpeg2", "mpegts", "mkv"),
        ("mpeg2", "vob", "ts"),
        ("vp9", "webm", "mp4"),
        ("av1", "mp4", "webm"),
    ],
)
def test_an_undamaged_file_is_copied_or_decoded_exactly(recorder, player, mend, kind, muxer, suffix):
    data = recorder(kind, muxer)
    truth = player.video(data)[0]
    for own in suffix, "y4m":
        output, summary = mend(data, own)
        pictures, times = player.video(output)
        assert np.array_equal(pictures, truth) and np.diff(times) == pytest.approx(0.04, abs=1e-3)
        assert "undamaged" in summary.summary()["Frames"] and summary.copied == (own != "y4m")
        assert summary.frames == 44 and not summary.stretches


@pytest.mark.parametrize("kind", ["h264", "baseline", "hevc", "vp9"])
def test_uneven_times_alone_are_no_loss(recorder, player, mend, kind):
    data = recorder(
        kind, "matroska", time=lambda ms: ms + 80 * (ms > 300) + 40 * (ms >= 800) + 13 * (ms > 1200)
    )
    output, summary = mend(data, "mkv")
    assert summary.copied and player.video(output)[1] == pytest.approx(player.video(data)[1], abs=1e-3)
    assert any("nothing shows that frames were lost" in note for note in summary.notes)


@pytest.mark.parametrize("muxer", ["raw", "mp4", "matroska", "flv"])
@pytest.mark.parametrize("kind", ["h264", "baseline", "hevc"])
@pytest.mark.parametrize("gone", [(5,), (6,), (8,), (9, 10, 11, 12, 13), (20,)], ids=str)
def test_missing_frames_are_found_and_the_others_keep_their_places(recorder, player, mend, kind, muxer, gone):
    """The fifth packet is an anchor, the sixth a B frame that is a reference, and the eighth one that is none."""
    muxer = raw(kind) if muxer == "raw" else muxer
    if kind == "hevc" and muxer != "hevc" and gone != (5,):
        gone = tuple(number + 1 for number in gone)
    truth, data = (
        player.video(recorder(kind, muxer))[0],
        recorder(kind, muxer, change=lambda n, own: None if n in gone else own),
    )
    output, summary = mend(data)
    pictures = player.video(output)[0]
    assert (summary.frames, summary.damaged, summary.wholly_lost) == (44, len(gone), len(gone))
    wrong = np.flatnonzero(error(pictures, truth)) / 25
    assert len(wrong) and wrong[-1] < 1.6
    assert all(any(start - 1e-6 <= time <= end + 1e-6 for start, end in summary.stretches) for time in wrong)


def without_slice(place, keep=0.0):
    def change(number, data):
        units = data.split(START)
        units[place] = units[place][: int(keep * len(units[place]))]
        return START.join(own for n, own in enumerate(units) if own or not n) if number == 5 else data

    return change


@pytest.mark.parametrize("muxer", ["raw", "mp4"])
@pytest.mark.parametrize("kind", ["h264 rows", "baseline", "mbaff", "hevc"])
@pytest.mark.parametrize(("place", "keep"), [(-1, 0), (-2, 0), (-1, 0.6), (-2, 0.6)])
def test_a_slice_that_is_missing_or_cut_short_is_found(
    recorder, player, tmp_path, mend, kind, muxer, place, keep
):
    muxer, seen = raw(kind) if muxer == "raw" else muxer, []

    def concealer(damaged):
        if damaged.lost.any():
            seen.append(damaged)
        return CopyConcealer()(damaged)

    truth = player.video(recorder(kind, muxer))[0]
    output, summary = mend(recorder(kind, muxer, change=without_slice(place, keep)), concealer=concealer)
    assert (summary.frames, summary.damaged, summary.wholly_lost) == (44, 1, 0) and not summary.undamaged
    lost = seen[0].lost[0].numpy()
    assert 0 < lost.mean() < 0.7 and lost[-1, -1] == (place == -1)
    # All else of that picture is right, but for the rims that the loop filter touches.
    inside = np.kron(~lost, np.pad(np.ones((8, 8), bool), 4))
    assert min(np.abs(own.astype(int) - seen[0].frame.y[0].numpy())[inside].mean() for own in truth) < 0.2
    assert np.array_equal(player.video(output)[0][20:], truth[20:])


def test_frames_are_missed_where_a_recorder_gave_new_times(recorder, mend):
    data = recorder(
        "baseline", "mp4", change=lambda n, own: None if n == 7 else own, time=lambda ms: ms - 40 * (ms > 280)
    )
    summary = mend(data, "mp4")[1]
    assert (summary.frames, summary.wholly_lost) == (44, 1)


@pytest.mark.parametrize("kind", ["h264 rows", "mbaff"])
def test_the_default_concealer_beats_ffmpeg_on_missing_slices(recorder, player, mend, kind):
    def change(number, data):
        return without_slice(-2)(5, data) if number % 4 == 1 else data

    truth, data = player.video(recorder(kind, "mp4"))[0], recorder(kind, "mp4", change=change)
    output, summary = mend(data, concealer=MultiHypothesisConcealer())
    assert error(player.video(output)[0], truth).mean() < 0.85 * error(player.video(data)[0], truth).mean()
    assert not any("FFmpeg's own" in note for note in summary.notes)


def test_ten_bits_stay_and_ffmpeg_conceals_them(recorder, player, mend):
    truth, data = (
        player.video(recorder("10 bits", "mp4"))[0],
        recorder("10 bits", "mp4", change=without_slice(-1, 0.5)),
    )
    output, summary = mend(data)
    assert np.array_equal(player.video(output)[0], player.video(data)[0]) and truth.max() > 255
    assert summary.damaged == 1 and any("FFmpeg's own" in note for note in summary.notes)
    assert np.abs(player.video(mend(data, "mkv")[0])[0][20:].astype(int) - truth[20:]).mean() < 8


@pytest.mark.parametrize("damage", [None, without_slice(-1)], ids=["copied", "mended"])
@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_rotation_aspect_colours_and_interlace_stay(recorder, player, mend, damage, suffix):
    output, summary = mend(recorder("mbaff", "mp4", change=damage, turn=90), suffix)
    with player.open(output) as container:
        stream, frame = container.streams.video[0], next(container.decode(video=0))
        assert frame.rotation == 90 and float(stream.sample_aspect_ratio) == pytest.approx(12 / 11)
        assert (frame.colorspace, frame.color_primaries, frame.color_trc) == (1, 1, 1)
        assert frame.interlaced_frame and summary.copied == (damage is None)
    output, summary = mend(output.read_bytes())
    assert b" Ib " in output.read_bytes()[:60] and b" A12:11 " in output.read_bytes()[:60]
    assert any("orientation is left out" in note for note in summary.notes)


@pytest.mark.parametrize(
    ("muxer", "sound", "suffix", "fate"),
    [
        ("mp4", "aac", "mp4", "copied"),
        ("mp4", "aac", "ts", "copied"),
        ("flv", "aac", "mkv", "copied"),
        ("mpegts", "aac", "mp4", "copied"),
        ("mpegts", "ac3", "mkv", "copied"),
        ("mpegts", "mp2", "mp4", "coded again"),
        ("matroska", "libopus", "mp4", "copied"),
        ("matroska", "pcm_s16le", "ts", "coded again"),
        ("mp4", "aac", "webm", "coded again"),
    ],
)
def test_sound_stays_in_step(recorder, player, mend, muxer, sound, suffix, fate):
    output, summary = mend(
        recorder("h264", muxer, sound=sound, change=lambda n, own: None if n == 5 else own), suffix
    )
    assert player.beeps(output) == pytest.approx([0.2, 0.7, 1.2, 1.7], abs=0.02)
    assert summary.summary()["Tracks"].endswith(fate)


def test_sound_that_the_output_cannot_hold_is_named(recorder, mend):
    assert mend(recorder("h264", "mp4", sound="aac"))[1].notes == [
        "The sound track 1 (aac) is left out, as .y4m cannot hold it."
    ]


def test_a_file_with_no_index_is_refused_as_such(recorder, mend, tmp_path):
    data = recorder("h264", "mp4")
    with pytest.raises(InputError, match="no index"):
        mend(data[: data.index(b"moov") - 4])
    assert [path.name for path in tmp_path.iterdir()] == ["input"]


def test_a_playlist_opens_no_other_file(recorder, mend, tmp_path):
    (tmp_path / "other.ts").write_bytes(recorder("h264", "mpegts"))
    with pytest.raises(InputError, match="nor a recording"):
        mend(b"ffconcat version 1.0\nfile other.ts\n")


@pytest.mark.parametrize("name", ["dvb_h264_1080i.ts", "dvb_mpeg2_576i.ts"])
def test_real_broadcasts_equal_ffmpeg_s_pictures(data, player, tmp_path, name):
    path = data / "recordings" / name
    truth = player.video(path)[0]
    for output in tmp_path / "out.y4m", tmp_path / "out.mkv":
        summary = repair(path, output, CopyConcealer())
        # The MPEG-2 file shows two B frames before its first key frame, which need no earlier picture.
        assert summary.undamaged and not summary.stretches
        assert np.array_equal(player.video(output)[0], truth)
    with av.open(path) as source, av.open(output) as copy:
        assert [own.language for own in copy.streams.audio] == [own.language for own in source.streams.audio]


def test_the_streams_of_other_encoders_are_not_taken_for_damaged(data, tmp_path):
    paths = [*(data / "streams").glob("*.264"), *(data / "formats").glob("sample_*.mp4")]
    assert (
        paths and [path.name for path in paths if not repair(path, tmp_path / "out.mkv", None).copied] == []
    )


@pytest.mark.parametrize("form", FORMATS.values(), ids=FORMATS)
def test_each_format_takes_the_codecs_that_it_lists(form):
    with av.open(io.BytesIO(), "w", form.muxer) as container:
        assert all(container.add_mux_stream(name) for name in form.copied)


@pytest.mark.parametrize(("muxer", "options"), [("matroska", None), ("mp4", {"movflags": "faststart"})])
def test_a_file_that_stops_early_is_not_called_undamaged(recorder, mend, tmp_path, muxer, options):
    with (
        av.open(io.BytesIO(recorder("h264", "mp4"))) as source,
        av.open(tmp_path / "whole", "w", muxer, container_options=options) as target,
    ):
        stream = target.add_stream_from_template(source.streams.video[0], opaque=True)
        target.metadata["title"] = "<Mine>"
        for packet in filter(lambda own: own.size, source.demux()):
            packet.stream = stream
            target.mux(packet)
    data = (tmp_path / "whole").read_bytes()
    output, summary = mend(data[: len(data) // 2], "mp4")
    assert not summary.undamaged and any("of 1.8 s" in note for note in summary.notes)
    with av.open(output) as container:
        assert container.metadata["title"] == "<Mine>"


@pytest.mark.parametrize(("suffix", "copied"), [("mp4", True), ("mkv", False), ("y4m", False)])
def test_what_an_edit_list_hides_stays_hidden(recorder, player, mend, suffix, copied):
    data = recorder("h264", "mp4", time=lambda ms: ms - 600)
    output, summary = mend(data, suffix)
    (pictures, _), (truth, _) = player.video(output), player.video(data)
    assert len(pictures) == len(truth) == summary.frames == 29 and summary.copied == copied
    assert error(pictures, truth).max() < 9


def test_a_missing_last_anchor_is_damage_although_no_frame_follows_it(recorder, mend):
    data = recorder("h264", "mp4", frames=9, change=lambda n, own: None if n == 5 else own)
    assert not mend(data, "mp4")[1].undamaged
