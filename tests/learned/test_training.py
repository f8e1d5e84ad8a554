"""``framemend-train``, as a user runs it."""

import csv
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from safetensors.torch import load_file

import framemend
from framemend.experiments.config import composed
from framemend.learned.network.concealer import SHIPPED
from framemend.scripts import train

DOCS = Path(__file__).parents[2] / "docs"
SMALL = [
    *(
        "scenes.frames=5",
        "scenes.height=48",
        "scenes.width=64",
        "validation.scenes=1",
        "frames=8",
        "device=cpu",
    ),
    *("schedule.rounds=4", "schedule.steps=6", "schedule.batch=4", "schedule.pool=3", "schedule.fresh=2"),
    *("channels.random.loss_rate=0.4", "threads=1"),
]


@pytest.fixture
def folder(tmp_path, carphone):
    clips = tmp_path / "my clips, 2"
    clips.mkdir()
    for name in "a.mp4", "b.mp4":
        (clips / name).write_bytes(carphone.read_bytes())
    return f"folder={clips}"


def log(out):
    with (out / "log.csv").open() as file:
        return [(row["round"], row["loss"], row["psnr_y"]) for row in csv.DictReader(file)]


def test_a_killed_training_goes_on_to_the_same_weights_with_any_workers(command, tmp_path, folder):
    arguments = [*SMALL, folder, "schedule.steps=12"]
    with subprocess.Popen(
        [sys.executable, "-m", "framemend.scripts.train", *arguments, "out=killed"], stdout=subprocess.PIPE
    ) as process:
        assert process.stdout.readline().startswith(b"Round 1 of 4")
        process.kill()
    status, output, _ = command(train, *arguments, "out=killed", "workers=2")
    assert status == 0 and re.match("Resuming after round [123] of 4", output)
    assert command(train, *arguments, "out=whole")[0] == 0
    killed, whole = tmp_path / "killed", tmp_path / "whole"
    assert (killed / "weights.safetensors").read_bytes() == (whole / "weights.safetensors").read_bytes()
    assert log(killed) == log(whole) and len(log(whole)) == 4
    assert "Round" not in command(train, *arguments, "out=whole")[1]


def test_another_training_is_not_replaced_unless_asked(command, tmp_path, folder):
    arguments = [*SMALL, folder, "schedule.rounds=1", "out=run"]
    assert command(train, *arguments)[0] == 0
    first = log(tmp_path / "run")
    status, _, errors = command(train, *arguments, "seed=1")
    assert status == 2 and "other settings" in errors and log(tmp_path / "run") == first
    assert command(train, *arguments, "seed=1", "overwrite=true")[0] == 0 and log(tmp_path / "run") != first
    (tmp_path / "run" / "checkpoint.pt").write_bytes(b"junk")
    assert "is damaged" in command(train, *arguments)[2]


def test_the_page_trains_a_user_s_model_and_compares_it(command, tmp_path, folder):
    model = re.search(r"```python\n(.*?)```", (DOCS / "learned-models.md").read_text(), re.DOTALL)[1]
    (tmp_path / "my_model.py").write_text(model)
    page = (DOCS / "training.md").read_text().replace("\\\n", "")
    (_, *fit), (_, *compare) = map(
        shlex.split, re.search("```sh\n([^`]*Mender[^`]*)```", page)[1].splitlines()
    )
    status, _, errors = command(train, *fit, *SMALL, folder, "schedule.fresh=0", "schedule.steps=20")
    assert status == 0, errors
    losses = [float(row[1]) for row in log(tmp_path / "runs" / "mender")]
    assert losses[-1] < losses[0]
    results = framemend.run([*compare, "source.frames=4", "source.size=96x64", "only=[ffmpeg]"])
    assert results.value("psnr_y", "model") > 20


def test_the_page_s_python_runs():
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (DOCS / "training.md").read_text(), re.DOTALL):
        exec(code, names)
    assert names["vectors"].grad.abs().sum() > 0 and names["alpha"].grad != 0


def test_the_recipe_makes_weights_of_the_shipped_form(command, tmp_path, carphone):
    config = composed(["recipe=shipped"], "train")
    for name in {*config.clips, *config.validation.clips}:
        (tmp_path / name).write_bytes(carphone.read_bytes())
    status, _, errors = command(train, "recipe=shipped", "folder=.", *SMALL, "schedule.rounds=1", "out=run")
    assert status == 0, errors
    ours, shipped = load_file(tmp_path / "run" / "weights.safetensors"), load_file(SHIPPED)
    assert {name: w.shape for name, w in ours.items()} == {name: w.shape for name, w in shipped.items()}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["clips=[a.mp4]"], "No clip is left"),
        (["clips=[a.mp4,b.mp4]", "validation.clips=b.mp4"], "in both"),
        (["clips=[c.mp4]"], "does not exist"),
        (["schedule.fresh=9"], "fresh is 9"),
        (["channels.random.loss_rate=0", "channels.bursts=null"], "lost anything"),
        (["learner=model", "learner.model=torch.nn.Identity"], "no parameters"),
        (["validation.every=0"], "validation.every"),
        (["schedule.round=3"], "Did you mean rounds"),
    ],
)
def test_bad_input_gets_one_message(command, folder, arguments, cause):
    status, _, errors = command(train, *SMALL, folder, *arguments)
    assert status == 2 and cause in errors and "Traceback" not in errors
