import re
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from hydra.utils import get_object

from framemend import InputError, Results
from framemend.bench.figure import Bench
from framemend.bench.harm import HarmSuite
from framemend.bench.process import cost
from framemend.bench.quality import QualitySuite
from framemend.bench.suites import shipped_suite, suite_configs
from framemend.codec import H264Codec
from framemend.experiments.config import composed
from framemend.report.results import Outcome

PSNR = {
    "a": {"old": [30, 33, 36, 39], "new": [31, 35, 37, 40]},
    "b": {"old": [20, 23, 26, 29], "new": [20, 23, 26, 29]},
}


def figures(*rows, **settings):
    """A suite's figures over made-up results in which ``new`` takes 0.8 of the rate."""

    def run(experiment, label, *overrides):
        outcomes = [
            Outcome(
                variant,
                f"f q={q}",
                "f",
                {"q": q},
                {"psnr_y": [psnr], "kbps": [2**q * (1 if variant == "old" else 0.8)]},
                {},
            )
            for variant, curve in PSNR[label].items()
            for q, psnr in enumerate(curve)
        ]
        return Results(
            experiment, {"name": label}, {"objective": {"metric": None}}, {}, "", {}, "cpu", [], outcomes
        )

    suite = QualitySuite("x", ["a", "b"], rows, **settings)
    return {
        f.name: (f.value, f.peer_value) for f in suite(SimpleNamespace(data=Path("d"), frames=60, run=run))
    }


def test_rows_take_means_the_best_gain_and_the_bd_rate():
    assert figures({"metric": "psnr_y", "peer": "old", "clips": ["each", "mean"]}) == {
        "a: psnr_y of new": (35.75, 34.5),
        "b: psnr_y of new": (24.5, 24.5),
        "mean: psnr_y of new": (30.125, 29.5),
    }
    row = {"metric": "psnr_y", "peer": "old", "condition": "f"}
    best = figures({**row, "take": "best", "clips": "first", "published": 3}, groups={"first": ["a"]})
    assert best == {"first, f q=1: psnr_y of new over old": (2, 3)}
    ((saving, _),) = figures({**row, "take": "bd_rate", "clips": "b"}).values()
    assert saving == pytest.approx(-20)


@pytest.mark.parametrize(
    "mistake", [{"condition": "g"}, {"variant": "neu"}, {"clips": "c"}, {"take": "best"}]
)
def test_a_mistyped_row_is_refused(mistake):
    with pytest.raises(InputError):
        figures({"metric": "psnr_y", **mistake})


def test_the_overrides_of_every_quality_suite_compose():
    bench = Bench(Path("data"), torch.device("cpu"), 60, 1)
    suites = [suite for suite in map(shipped_suite, suite_configs()) if isinstance(suite, QualitySuite)]
    assert len(suites) >= 9
    for suite in suites:
        run = list(suite.runs)[-1]
        config = composed([f"experiment={suite.experiment}", *suite.overrides(bench, run, suite.clips[-1])])
        assert suite.clips[-1] in config.source.path


def test_the_table_of_the_papers_has_only_published_figures_and_those_of_all_five():
    def run(experiment, label, *overrides):
        asked.append(experiment)
        outcomes = [SimpleNamespace(variant="", condition="", family="", values={})]
        return SimpleNamespace(outcomes=outcomes, value=lambda *_: 1.0)

    for data in Path("data"), None:
        asked = []
        figures = list(shipped_suite("papers")(SimpleNamespace(data=data, frames=60, run=run)))
        assert {figure.peer for figure in figures} == {"published"}
        assert len({figure.name.partition(",")[0] for figure in figures}) == len(set(asked)) == 5


def test_an_error_free_confined_prediction_gains_more_than_the_real_one():
    figures = shipped_suite("leaky_oracle_quality")(Bench(None, torch.device("cpu"), 10, 1))
    _, _, real, oracle, _ = (next(figures).value for _ in range(5))
    assert oracle > real


def test_runs_that_need_the_data_folder_are_left_out_without_one():
    assert list(shipped_suite("trace_quality")(Bench(None, torch.device("cpu"), 2, 1))) == []


def test_a_quality_suite_runs_under_its_released_name():
    suite = get_object("framemend.experiments.bench.extrapolation.quality")
    figure, _ = suite(Bench(None, torch.device("cpu"), 2, 1))
    assert figure.peer == "bilinear"
    assert figure.value > figure.peer_value > 20


def test_the_cost_of_a_command_is_that_of_its_own_process():
    seconds, memory = cost(Bench(None, torch.device("cpu"), 2, 1), "experiment=stills", "only=bilinear")
    assert seconds > 0
    assert 0.1 < memory < 20


def test_the_harm_suite_names_the_worst_clip_and_the_worst_single_loss(tmp_path, carphone):
    clips = {
        name: {"path": carphone.name, "size": "64x48", "start": start}
        for name, start in (("a", 0), ("b", 40))
    }
    losses = {"frames": {"codec": H264Codec(slice_rows=None), "loss_rate": 0.3}}
    suite = HarmSuite(clips, ["a"], losses, ["frames"], ["copy", "bilinear", "multi_hypothesis"], trials=2)
    figures = list(suite(Bench(carphone.parent, torch.device("cpu"), 8, 1)))
    gains = {figure.name.partition(" (")[0]: figure.value - (figure.peer_value or 0) for figure in figures}
    assert [gain for name, gain in gains.items() if " copy," in name] == [0] * 4
    ours = [
        gains[f"frames: multi_hypothesis, {row}"]
        for row in ("worst single loss", "worst clip", "mean of the clips")
    ]
    assert ours[0] < 0 and ours[1] < ours[2]
    assert re.search(r"single loss \((a|b|a as film|scrolled page), frame [1-7]\)", figures[-2].name)
