"""Each program in docs/examples runs, shows what it says, and uses only public names."""

import ast
import importlib
import re
import shlex
import sys
from pathlib import Path

import pytest

from framemend.scripts import run

FOLDER = Path(__file__).parents[1] / "docs" / "examples"
PROGRAMS = sorted(FOLDER.glob("*.py"))


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    yield lambda name: importlib.import_module(name).main()
    for program in PROGRAMS:
        sys.modules.pop(program.stem, None)


def test_the_concealer_follows_a_fade_better_than_a_copy(example):
    scores = example("concealer")
    assert scores["BrightnessMatch"] > scores["CopyConcealer"] + 0.3


def test_adaptive_fec_saves_bits_without_loss_and_packets_with_it(example):
    figures = example("adaptive_fec")
    assert figures["adaptive", 0][0] < 0.92 * figures["fixed", 0][0]
    assert figures["adaptive", 0.15][1] < figures["fixed", 0.15][1] / 3


def test_jitter_makes_packets_miss_their_frame_as_its_distribution_says(example):
    for playout_ms, missing in example("jitter_channel").items():
        assert missing == pytest.approx(0.02 + 0.98 * 2.71828 ** (-playout_ms / 20), abs=0.015)


def test_the_metric_joins_an_experiment(example):
    shares = example("metric")
    assert shares["copy"] > 10 * shares["lossless"] > 0


def test_the_neural_codec_gains_from_training_through_loss_and_meets_h264_at_one_rate(example):
    figures = example("neural_codec")
    assert figures["neural, trained through loss"][2] > figures["neural, trained with no loss"][2] + 1
    rates = [kbps for kbps, _, _ in figures.values()]
    assert max(rates) < 1.05 * min(rates)


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.stem)
def test_only_public_names_are_used_and_the_commands_work(program, example, command):
    tree = ast.parse(program.read_text())
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("framemend"):
            assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)
    for line in re.findall(r"^    framemend (.*)", ast.get_docstring(tree), re.MULTILINE):
        status, _, errors = command(run, *shlex.split(line), "source.frames=4", "source.size=64x48")
        assert status == 0, errors
