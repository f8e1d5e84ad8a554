"""The experiment of a call, as its user runs it."""

import csv
import re
from statistics import fmean

import pytest
from omegaconf import OmegaConf

import framemend
from framemend import InputError, Results
from framemend.experiments.build import build
from framemend.experiments.config import composed, stage
from framemend.metrics.smoothness import smoothness
from framemend.network import BernoulliChannel
from framemend.protect import LiveRate

SMALL = [
    "experiment=call",
    "source.size=qcif",
    "source.frames=30",
    "source.fps=30",
    "rate.kbps=250",
    "trials=2",
]
METRICS = "psnr_y", "psnr_y_p5", "kbps", "delay_p50_ms", "delay_p98_ms", "stall_share", "freezes"
VARIANTS = ["lossless", "webrtc", "webrtc_fec", "nack", "fec", "ltr", "low_delay", "best"]


@pytest.fixture
def call(tmp_path):
    return lambda *overrides: framemend.run([*SMALL, f"out={tmp_path / 'run'}", "overwrite=true", *overrides])


def variants(results):
    return list(dict.fromkeys(outcome.variant for outcome in results.outcomes))


def test_the_default_call_keeps_its_budget_and_its_report_opens_with_quality_against_delay(call, tmp_path):
    results = call("source.seconds=3", "loss_rate=0.08")
    assert variants(results) == VARIANTS
    figures = {name: {metric: results.value(metric, name) for metric in METRICS} for name in VARIANTS}
    assert [own["kbps"] for own in figures.values()] == pytest.approx([250] * len(VARIANTS), rel=0.05)
    assert figures["low_delay"]["delay_p50_ms"] <= 85 < figures["webrtc"]["delay_p50_ms"]
    assert figures["lossless"]["psnr_y"] > figures["best"]["psnr_y"] > figures["nack"]["psnr_y"]
    assert figures["low_delay"]["stall_share"] == figures["best"]["stall_share"] == 0

    first = Results.load(tmp_path / "run").charts[0]
    lines = {line.label: line for line in first.lines}
    assert first.leads
    for name, own in figures.items():
        assert (*lines[name].x, *lines[name].y) == pytest.approx((own["delay_p50_ms"], own["psnr_y"]))
    swept = lines["swept wait"]
    assert swept.x[-1] == pytest.approx(150, abs=1) and swept.y[-1] > swept.y[0]
    images = re.findall(r'<img alt="([^"]*)"', (tmp_path / "run" / "report.html").read_text())
    assert images[0].startswith("psnr_y against delay_p50_ms")


@pytest.mark.parametrize("codec", ["h264", "vp9", "block"])
def test_every_codec_runs_and_the_block_codec_brings_its_own_protections(call, codec):
    results = call(f"codec={codec}", "source.size=96x64", "source.seconds=0.5", "study.analyses=[]")
    own = ["face_priority", "leaky", "shuffle_parity", "loss_aware", "feedback"] * (codec == "block")
    assert variants(results) == [*VARIANTS[:-2], *own, *VARIANTS[-2:]]
    assert ("H264Codec has no long-term references, so ltr codes key frames." in results.notes) == (
        codec == "h264"
    )


def test_a_playout_of_one_s_choice_serves_the_single_protections(call):
    results = call("source.seconds=0.5", "only=nack", "playout=deadline", "network.playout_ms=70")
    assert results.value("delay_p98_ms") == pytest.approx(120)


def test_a_warm_up_is_left_out_of_the_stalls(call):
    settings = (
        "source.seconds=2",
        "only=webrtc",
        "channel=scripted",
        "channel.frames=[5,6,7,8,9,10]",
        "channel.packets=null",
    )
    stalls = [call(*settings, f"warm_up_seconds={own}").value("stall_share") for own in (0, 1)]
    assert stalls[0] > 0.1 and stalls[1] == 0
    with pytest.raises(InputError, match="leaves no frame"):
        call(*settings, "warm_up_seconds=2")


def test_a_variant_that_is_not_enabled_is_refused_by_name(call):
    for overrides in ["only=feedback"], ["codec=block", "congestion=gcc", "only=shuffle_parity"]:
        with pytest.raises(InputError, match="which is no variant here"):
            call(*overrides)


def test_a_trace_is_described_and_drawn_beside_the_rate(call, tmp_path):
    (tmp_path / "link.txt").write_text("0 0.4\n1 0.2\n")
    results = call(
        f"network.trace={tmp_path / 'link.txt'}", "congestion=gcc", "source.seconds=2", "only=best"
    )
    assert any("a duration of 2.0 s, a mean capacity of 300 kbit/s" in note for note in results.notes)
    capacity = next(line for chart in results.charts for line in chart.lines if line.label == "capacity")
    assert capacity.y == pytest.approx([400, 400, 200, 200])


def test_the_figures_of_a_trial_do_not_depend_on_its_batch(call):
    settings = (
        "source.seconds=1.5",
        "only=[webrtc_fec,fec,low_delay]",
        "trials=3",
        "loss_rate=0.1",
        "study.analyses=[]",
    )
    whole, single = (call(*settings, f"chunk={chunk}").outcomes for chunk in (3, 1))
    for one, other in zip(whole, single, strict=True):
        assert one.values == other.values


def test_the_browser_s_model_agrees_with_chromium_s_recorded_calls(data, sizes_only):
    """The delays count from that with no loss. The stand-in codec makes it quick."""
    with (data / "networks" / "chromium.tsv").open() as file:
        rows = {row["options"]: row for row in csv.DictReader(file, delimiter="\t")}
    named = OmegaConf.to_container(composed(["protections=webrtc"]).protections)
    protections = [*(build(own, name) for name, own in named.items() if own), LiveRate(500)]
    link, clip = sizes_only(
        1800, protections=protections, playout=stage("playout", "chromium"), header_bytes=40
    )

    def simulated(**stages):
        sent = link.with_stages(**stages).transmit(clip, 8)
        return {name: own.mean() for name, own in smoothness(sent.shown_ms.numpy(), 1000 / 30).items()}

    for options, round_trip_ms in (
        ("--loss 0.05 --no-fec --seconds", 100),
        ("--loss 0.05 --no-fec --round-trip 300", 300),
    ):
        real = [row for name, row in rows.items() if name.startswith(options)]
        ours = simulated(channel=BernoulliChannel(0.05), round_trip_ms=round_trip_ms)
        for name, share in ("delay_p50_ms", 0.15), ("delay_p98_ms", 0.3):
            above = (
                fmean(float(row[name]) for row in real)
                - float(rows["--loss 0"][name])
                - round_trip_ms / 2
                + 50
            )
            assert ours[name] - 11 - round_trip_ms / 2 == pytest.approx(above, rel=share)
        assert ours["stall_share"] == pytest.approx(
            fmean(float(row["stall_share"]) for row in real), abs=0.025
        )
