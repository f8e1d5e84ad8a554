"""What a report says, on results whose figures are made up."""

import csv
import os
import re
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import scipy.stats
from markdown_it import MarkdownIt

from framemend import Results
from framemend.experiments import Chart, Line
from framemend.report import images, tables, terminal, typeset
from framemend.report.charts import Palette
from framemend.report.entries import entries_of, mean_entries
from framemend.report.results import Outcome
from framemend.report.summary import summarise
from framemend.scripts import report

LUCK = np.array([0.0, 6, -5, 3, -4, 1])
"""What a loss pattern does to every variant alike."""
NOISE = np.array([0.1, -0.2, 0.15, 0, -0.1, 0.05])


def results(figures, metric="psnr_y", path="a.mp4", rates=None, **settings):
    """``figures`` maps each loss rate to the trials of each variant."""
    outcomes = [
        Outcome.of(
            variant,
            f"loss_rate={rate}",
            "",
            {"loss_rate": rate},
            {metric: np.array(own), "kbps": np.full(len(own), (rates or {}).get(variant, 100.0))},
            {},
        )
        for rate, variants in figures.items()
        for variant, own in variants.items()
    ]
    overrides = {
        "source.path": path,
        **{key.replace("__", "."): str(value) for key, value in settings.items()},
    }
    config = {"seed": 0, "source": {"path": path}, "variants": dict.fromkeys(["lossless", "a", "b", "c"])}
    config["network"] = {"round_trip_ms": settings.get("network__round_trip_ms", 100)}
    source = {"name": path.rpartition("/")[2].removesuffix(".mp4")}
    return Results("trial", source, config, overrides, str(overrides), {}, "cpu", [], outcomes)


def said(*runs):
    return " ".join(summarise(entries_of(runs)).sentences)


def interval(gaps):
    low, high = scipy.stats.ttest_1samp(gaps, 0).confidence_interval()
    return f"{(low + high) / 2:.2f} ±{(high - low) / 2:.2f}"


def test_pairing_shows_a_win_that_the_intervals_of_the_means_hide():
    text = said(
        results({0.1: {"lossless": 40 + 0 * LUCK, "a": 28 + LUCK, "b": 31 + LUCK + NOISE, "c": 30 + LUCK}})
    )
    assert text.startswith("b wins")
    assert f"{interval(1 + NOISE)} dB over c, and {interval(3 + NOISE)} dB over the baseline a" in text
    assert text.endswith("The 6 trials suffice to say so.")


@pytest.mark.parametrize(("share", "verdict"), [(0.98, "b comes first"), (1.02, "b wins")])
def test_a_lead_wins_exactly_where_the_paired_t_test_finds_it(share, verdict):
    gaps = NOISE + share * scipy.stats.ttest_1samp(NOISE, 0).confidence_interval().high
    assert (scipy.stats.ttest_1samp(gaps, 0).pvalue < 0.05) == (verdict == "b wins")
    assert said(results({0.1: {"a": 30 + LUCK, "b": 30 + LUCK + gaps}})).startswith(verdict)


def test_a_clip_with_more_trials_than_the_others_counts_with_all_of_them():
    short, long = 30 + LUCK[:3], 20 + LUCK
    runs = [results({0.1: {"a": own}}, path=path) for own, path in ((short, "a.mp4"), (long, "b.mp4"))]
    (mean,) = mean_entries(entries_of(runs))
    assert mean.outcome.samples("psnr_y").mean() == pytest.approx((short.mean() + long.mean()) / 2)


def test_too_few_trials_are_told_with_a_number_that_would_do():
    gaps = 0.5 + 10 * NOISE
    text = said(results({0.1: {"a": 30 + LUCK, "b": 30 + LUCK + gaps}}))
    assert "do not suffice to tell it from a" in text
    needed = int(re.search(r"trials=(\d+)", text)[1])
    effect = gaps.mean() / gaps.std(ddof=1) * needed**0.5
    assert 0.78 < scipy.stats.nct.sf(scipy.stats.t.ppf(0.975, needed - 1), needed - 1, effect) < 0.85


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (results({0.1: {"a": [0.2, 0.3], "b": [0.1, 0.2]}}, "shape_error"), "b wins"),
        (results({0.1: {"a": [30, 31], "b": [30, 31]}}), "a and b tie"),
        (results({0.1: {"a": [30], "b": [31]}}), "A single trial gives no interval"),
        (results({0.1: {"a": [30, np.nan], "b": [31, np.nan]}}), "A single trial gives no interval"),
        (results({0.1: {"a": [30, 30], "b": [31, 31]}}, rates={"b": 120.0}), "at 20% more rate"),
        (results({0.1: {"a": [30, 30], "b": [31, 31]}}, "mine"), "not known whether more mine is better"),
        (
            results({0.1: {"a": [30, 30], "b": [35, 35]}, 0.2: {"a": [21, 21], "b": [20, 20]}}),
            "loss_rate=0.2, however, a wins",
        ),
    ],
)
def test_the_summary_claims_no_more_than_is_known(run, words):
    assert words in said(run)


def test_a_winner_that_waits_longer_is_said_to_and_the_best_of_the_quickest_is_named():
    run = results({0.1: {"a": [30, 30], "b": [33, 33], "c": [31, 31]}})
    assert "delay" not in said(run)
    for outcome in run.outcomes:
        outcome.values["delay_ms"] = [150 if outcome.variant == "b" else 50] * 2
    assert "over c at 100 ms more delay" in said(run)
    assert "At the least delay, 50 ms, c comes first, with 31.00 dB." in said(run)


def sweep_over_round_trips():
    def figures(trip):
        return {
            rate: {"a": 30 + LUCK, "b": 30 + LUCK + NOISE + (2 if trip < 200 or rate > 0.1 else -2)}
            for rate in (0.05, 0.1, 0.2)
        }

    return [results(figures(trip), network__round_trip_ms=trip) for trip in (50, 100, 400)]


def test_the_map_says_who_wins_where():
    (found,) = summarise(entries_of(sweep_over_round_trips())).maps
    assert [place for place, cell in found.cells.items() if cell.winner == "a"] == [(0.05, 400), (0.1, 400)]
    assert found.sentence == (
        "b wins at network.round_trip_ms up to 100 with any loss_rate, and at network.round_trip_ms 400 with "
        "loss_rate 0.2; a wins at network.round_trip_ms 400 with loss_rate up to 0.1."
    )


def test_clips_of_one_name_have_a_mean_whose_interval_allows_for_shared_losses():
    runs = [
        results({0.1: {"a": level + LUCK, "b": level + gain + LUCK}}, path=path)
        for path, level, gain in (("x/a.mp4", 30, 1), ("y/a.mp4", 20, 2))
    ]
    entries = entries_of(runs)
    assert {entry.source for entry in entries} == {"x/a.mp4", "y/a.mp4"}
    (table,) = tables.over_sources(entries)
    assert table.rows[0][:2] == ["a", interval(25 + LUCK)]
    assert "seed_per_clip=true" in table.caption
    assert len(mean_entries(entries)) == 2
    assert "on 2 of the 2 clips. With an interval over the clips" in said(*runs)
    assert f"that lead is {interval([1, 2])}" in said(*runs)


def test_swept_weights_are_paired_with_the_first_on_each_clip_and_in_the_mean(capsys):
    gains = {"x.mp4": 1 + NOISE, "y.mp4": 2 - 3 * NOISE}
    runs = [
        results({0.1: {"a": 28 + LUCK, "b": 30 + LUCK + share * gain}}, path=path, concealer__weights=file)
        for path, gain in gains.items()
        for file, share in (("epoch10.pt", 1), ("epoch2.pt", 0))
    ]
    entries = entries_of(runs)
    (table,) = tables.between_choices([*mean_entries(entries), *entries])
    labels = ["concealer.weights=epoch10.pt", "b", "concealer.weights=epoch2.pt"]
    assert [row[:5] for row in table.rows] == [
        [source, *labels, f"+{interval(gaps)}"]
        for source, gaps in {"mean of 2 clips": 1.5 - NOISE, "x": 1 + NOISE, "y": 2 - 3 * NOISE}.items()
    ]
    terminal.print_findings(entries)
    assert table.title in capsys.readouterr().out


def test_swept_concealers_are_paired_but_swept_channels_are_not():
    runs = [
        results({0.1: {"a": LUCK + len(channel), name: LUCK + gain}}, concealer=name, channel=channel)
        for name, gain in (("lama", 0), ("sttn", 1 + NOISE))
        for channel in ("gilbert", "bernoulli")
    ]
    (table,) = tables.between_choices(entries_of(runs))
    assert [row[1:4] for row in table.rows] == [["sttn", "concealer=lama", f"+{interval(1 + NOISE)}"]] * 2


def test_a_variant_keeps_its_colour_when_others_are_left_out():
    whole, part = (
        Palette(entries_of([results({0.1: dict.fromkeys(names, LUCK)})])) for names in ("abc", "c")
    )
    assert whole["c"] == part["c"] != whole["a"]


def test_the_report_command_writes_each_chart_and_table(command, tmp_path):
    for number, run in enumerate(sweep_over_round_trips()):
        (tmp_path / "sweep" / str(number)).mkdir(parents=True)
        run.save(tmp_path / "sweep" / str(number) / "results.json")
    status, output, _ = command(report, "sweep")
    assert (status, output.split()[:3]) == (0, ["trial:", "b", "wins,"])
    charts = tmp_path / "sweep" / "charts"
    assert len(list(charts.glob("*.pdf"))) == len(list(charts.glob("*.svg"))) == 1 + 3 + 3
    assert (charts / "trial-winners.pdf").read_bytes().startswith(b"%PDF")
    texts = set(ET.parse(charts / "trial-winners.svg").getroot().itertext())
    assert {"Packet loss rate (fraction)", "Round trip (ms)"} <= texts
    with (tmp_path / "sweep" / "results.csv").open() as file:
        first = float(next(csv.DictReader(file))["value"])
    for suffix in ("tex", "md"):
        assert f" {first:.2f} " in (tmp_path / "sweep" / "tables" / f"trial-results.{suffix}").read_text()


def test_a_studys_own_charts_are_stored(tmp_path):
    run = results({0.1: {"a": LUCK}})
    run.charts.append(Chart("t", "x", "y", [Line("l", range(2), np.array([1, np.nan]))]))
    run.save(tmp_path / "results.json")
    (line,) = Results.load(tmp_path).charts[0].lines
    np.testing.assert_equal([line.x, line.y, line.band], [[0, 1], [1, np.nan], None])


AWKWARD = r"[a]_b *c* `d` <i> &amp; 5% $x$ #1 ~{e}^ | \input{f} --"


def test_a_users_text_stays_text_in_markdown_and_latex():
    table = tables.Table("T", "", ["variant", "x"], [[AWKWARD, "-1.00 ±0.50"]], 1)
    cells = [
        token for token in MarkdownIt("js-default").parse(typeset.markdown(table)) if token.type == "inline"
    ]
    assert [(child.type, child.content) for child in cells[-2].children] == [("text", AWKWARD)]
    (row,) = (line for line in typeset.latex(table).splitlines() if "0.50" in line)
    name, figure = row.split(" & ")
    assert figure == r"$-$1.00 $\pm$\,0.50 \\"
    assert not re.search(
        r"[\\&%$#_{}~^<>|\[]|--", re.sub(r"\\[&%$#_{}]|\\text[a-z]+\{\}|\{[][*]?\}", "x", name)
    )


@pytest.mark.parametrize("name", ["a\r=1+1", "\n=1+1", "a\r\n@b", "a\x1b[2Jb"])
def test_control_characters_in_a_name_split_no_row_and_reach_no_page(command, tmp_path, name):
    (tmp_path / "sweep" / "0").mkdir(parents=True)
    run = results({rate: {name: 31 + LUCK + rate, "b": 30 + LUCK} for rate in (0.1, 0.2)})
    run.save(tmp_path / "sweep" / "0" / "results.json")
    status, output, _ = command(report, "sweep")
    with (tmp_path / "sweep" / "results.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert status == 0 and len(rows) == 8
    assert {row["variant"] for row in rows} == {"b", "'" * name[0].isspace() + name}
    assert f"{repr(name)[1:-1]} wins" in output
    files = [path for suffix in ("html", "tex", "md", "svg") for path in tmp_path.rglob(f"*.{suffix}")]
    assert len(files) > 3
    for text in (output, *(path.read_bytes().decode() for path in files)):
        assert not re.search(r"[\r\x1b]|\n[=@]1", text.replace(os.linesep, "\n"))


def test_pictures_are_exact_until_they_would_not_fit():
    noise = [np.random.default_rng(0).integers(256, size=(288, 352, 3), dtype=np.uint8)] * 4
    assert all(url.startswith("data:image/png") for url in images.picture_urls(noise, 2_000_000))
    assert sum(map(len, images.picture_urls(noise, 500_000))) <= 500_000
