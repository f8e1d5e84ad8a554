import av
import numpy as np
import pytest

from framemend import InputError, open_clip
from framemend.codec import BlockCodec
from framemend.metrics import psnr
from framemend.transport import RowPacketizer


def figures(results):
    return [(outcome.variant, outcome.values, outcome.frames) for outcome in results.outcomes]


def test_the_lossless_row_is_the_encoders_own_quality_and_rate(run):
    frames = [item.frame for item in open_clip(frames=6, size="96x64")]
    codec, results = BlockCodec(RowPacketizer()), run("loss_rate=0.3")
    coded = list(codec.encode((frame, None) for frame in frames))
    quality = np.mean(
        [psnr(c.reconstruction.y, frame.y).item() for c, frame in zip(coded, frames, strict=True)]
    )
    size = sum(len(packet) for own in codec.compress((frame, None) for frame in frames) for packet in own)
    assert results.value("psnr_y", "lossless") == pytest.approx(quality)
    assert results.value("kbps") == pytest.approx(8 * size / 6 * results.source["fps"] / 1000)
    assert (
        results.value("psnr_y", "lossless")
        > results.value("psnr_y", "boundary_match")
        > results.value("psnr_y", "bilinear")
    )
    assert results.value("loss_rate", "copy") == results.value("loss_rate", "bilinear") > 0.1


def test_results_do_not_depend_on_chunks_or_threads_but_on_the_seed(run):
    settings = "loss_rate=0.3", "source.size=352x288", "source.frames=3", "trials=5"
    whole = figures(run(*settings, "threads=2"))
    assert whole == figures(run(*settings, "threads=1", "chunk=2"))
    assert whole != figures(run(*settings, "seed=1"))


@pytest.mark.parametrize("frames", [1, 3])
def test_total_loss_gives_a_figure_for_every_frame(run, frames):
    results = run("loss_rate=1", "spare_first_frame=false", f"source.frames={frames}", "source.size=50x34")
    assert results.value("loss_rate") == 1
    assert all(np.isfinite(o.frames["psnr_y"]["mean"]).sum() == frames for o in results.outcomes)


def test_trials_stop_at_the_wanted_width_and_equal_a_plain_run(run):
    settings = "loss_rate=0.2", "only=copy"
    results = run(*settings, "trials=500", "ci95=0.7")
    row = next(results.rows())
    assert row["ci95"] <= 0.7
    assert 8 < row["trials"] < 500
    assert figures(results) == figures(run(*settings, f"trials={row['trials']}"))


@pytest.mark.parametrize("codec", ["block", "h264"])
def test_rate_control_meets_a_rate(run, codec):
    results = run(f"codec={codec}", "rate.kbps=150", "only=lossless", "loss_rate=0", "source.frames=20")
    assert results.value("kbps") == pytest.approx(150, rel=0.03)


def test_erasure_protection_costs_rate_and_repairs_losses(run):
    settings = "only=copy", "channel=scripted", "channel.packets=[1]"
    plain, protected = run(*settings), run(*settings, "fec=reed_solomon", "fec.k=80")
    assert protected.value("kbps") > 128 / 80 * plain.value("kbps")
    assert protected.value("psnr_y") == run("only=lossless").value("psnr_y") > plain.value("psnr_y")


def test_a_trace_tells_its_loss_rate_and_offers_the_other_polarity(run, tmp_path):
    (tmp_path / "trace.txt").write_text("1110")
    results = run("channel=trace", f"channel.path={tmp_path / 'trace.txt'}", "only=copy")
    assert results.value("loss_rate") == 0.75
    assert all(text in " ".join(results.notes) for text in ("75.00%", "channel.lost=0", "repeats"))


def test_videos_play(run):
    results = run("videos=true", "loss_rate=0.1", "only=[copy]")
    with av.open(f"{results.config['out']}/videos/copy_loss_rate=0.1.mp4") as video:
        assert [(frame.width, frame.height) for frame in video.decode(video=0)] == [(96, 64)] * 6


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ("codec=h264 scan=ess", "takes no scan"),
        ("codec=h264 packetizer=bits", "takes no packetizer"),
        ("codec=h264 parity=vectors", "takes no parity"),
        ("packetizer=semantic", "need a region of interest"),
        ("codec.alpha=0.5", "needs a region of interest"),
        ("channel=roi", "region of interest"),
        ("parity=vectors codec.gop=0", "needs P frames"),
        ("rate.match=cpy", "meets the rate of cpy"),
    ],
)
def test_stages_that_do_not_fit_together_are_refused(run, settings, reason):
    with pytest.raises(InputError, match=reason):
        run(*settings.split())


def test_shuffle_parity_recovers_vectors_and_beats_copying(run):
    results = run(
        "experiment=shuffle_parity", "source.size=176x112", "source.frames=11", "loss_rate=0.1", "trials=8"
    )
    assert 0.3 < results.value("vectors_recovered", "sim3") < 0.9
    assert results.value("psnr_y", "sim3") > results.value("psnr_y", "sim2") > results.value("psnr_y", "sim1")


def test_leaky_prediction_shields_the_roi_and_its_rivals_get_the_same_rate(run):
    results = run(
        "experiment=leaky_roi", "source.size=176x144", "source.frames=20", "source.step=3", "codec.alpha=0"
    )
    leaky, conventional = (results.value("psnr_y_roi", v, "periodic") for v in ("leaky", "conventional"))
    assert leaky > conventional
    assert leaky == results.value("psnr_y_roi", "leaky", "continuous")
    for rival in ("fec", "finer"):
        assert results.value("kbps", rival) == pytest.approx(results.value("kbps", "leaky"), rel=0.03)


def test_the_full_system_runs_every_variant_at_one_rate(run):
    results = run("experiment=full_system", "source.size=176x144", "source.frames=8", "codec.gop=4")
    assert len(results.outcomes) == 2 * 18
    assert all(abs(np.mean(outcome.values["rate_overhead"])) < 0.03 for outcome in results.outcomes)
    assert results.value("psnr_y_roi", "all") > results.value("psnr_y_roi", "baseline")


@pytest.mark.parametrize("codec", ["block", "h264"])
def test_the_protections_meet_one_rate_alone_as_among_all(run, codec):
    settings = [
        "experiment=protection",
        "source.frames=12",
        "source.step=2",
        "source.size=176x144",
        f"codec={codec}",
    ]
    only = ["only=[plain,short_gop,intra_refresh,fec,retransmit,keyframe_request,webrtc]"] * (codec == "h264")
    results = run(*settings, *only)
    assert len(results.outcomes) == (12 if codec == "block" else 7)
    for outcome in results.outcomes:
        assert results.value("kbps", outcome.variant) == pytest.approx(
            results.value("kbps", "plain"), rel=0.03
        )
        assert results.value("delay_ms", outcome.variant) == (150 if outcome.variant == "webrtc" else 50)
        assert results.value("psnr_y_p5", outcome.variant) < results.value("psnr_y", outcome.variant)
    # In row packets most frames lose one, so a receiver that does not wait freezes often.
    in_rows = ["~variants.webrtc.packetizer"] * (codec == "block")
    hasty = run(*settings, *in_rows, "only=webrtc", "variants.webrtc.webrtc.wait_round_trips=0")
    assert hasty.value("freeze_share") > 0.3 > results.value("freeze_share", "webrtc")
    assert results.value("freeze_share", "retransmit") == 0
    alone = run(*settings, "only=keyframe_request", "chunk=2")
    assert alone.value("psnr_y") == results.value("psnr_y", "keyframe_request")


def test_a_long_clip_keeps_its_frames_in_order(run):
    settings = "source.size=32x32", "source.frames=70", "only=copy", "channel=scripted"
    lossy, whole = (
        run(*settings, f"channel.frames=[{n}]").outcomes[0].frames["psnr_y"]["mean"] for n in (66, 99)
    )
    assert [number for number in range(70) if lossy[number] != whole[number]] == [66, 67, 68, 69]
