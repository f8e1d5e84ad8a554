"""``framemend-train``, as a user runs it."""

import csv
import functools
import os
import re
import socket
import subprocess
import sys

import pytest
import torch
from safetensors.torch import load_file

import framemend
from framemend.experiments.config import composed
from framemend.learned.network.concealer import SHIPPED
from framemend.learned.training.clips import ClipStore
from framemend.scripts import train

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
        assert next(line for line in process.stdout if line.startswith(b"Round")).startswith(b"Round 1 of 4")
        process.kill()
    status, output, _ = command(train, *arguments, "out=killed", "workers=2")
    assert status == 0 and re.search("Resuming after round [123] of 4", output)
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


def test_a_finished_training_is_extended_and_keeps_its_best_weights_and_a_board(command, tmp_path, folder):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    arguments, stages = (
        [*SMALL, folder, "tensorboard=true", "mixed_precision=true", "loss=ssim", "out=run"],
        [],
    )
    (tmp_path / "my clips, 2" / "README.txt").write_text("These are my clips.")
    for rounds in 1, 2, 3:
        status, output, errors = command(train, *arguments, f"schedule.rounds={rounds}")
        assert status == 0 and output.count("Round") == 1 and "Passed over" in output, errors
        stages.append((tmp_path / "run" / "weights.safetensors").read_bytes())
    scores = [float(row[2]) for row in log(tmp_path / "run")]
    assert (tmp_path / "run" / "best.safetensors").read_bytes() == stages[scores.index(max(scores))]
    assert len(set(stages)) == 3
    board = events.EventAccumulator(str(tmp_path / "run" / "tensorboard")).Reload()
    assert [point.value for point in board.Scalars("psnr_y")] == pytest.approx(scores)


def test_two_processes_train_as_one_does(command, tmp_path, folder):
    arguments = [*SMALL, folder, "schedule.rounds=2", "learner.width=8", "optimizer.matrix_rate=null"]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1"]
    done = subprocess.run(
        [*torchrun, "--nproc-per-node=2", "-m", "framemend.scripts.train", *arguments, "out=two"],
        capture_output=True, text=True, env=os.environ | {"GLOO_SOCKET_IFNAME": socket.if_nameindex()[0][1]},
    )  # fmt: skip
    assert done.returncode == 0 and done.stdout.count("Round") == 2, done.stderr[-3000:]
    assert command(train, *arguments, "out=one")[0] == 0
    one, two = (load_file(tmp_path / name / "weights.safetensors") for name in ("one", "two"))
    torch.testing.assert_close(one, two, rtol=0, atol=2e-3)
    assert one["choose.weight"].abs().max() > 0.01


def test_in_the_loop_later_rounds_meet_the_learner_s_own_pictures_with_any_workers(command, tmp_path, folder):
    """The baseline is the untrained learner, so only what has been learned can make the scenes differ."""
    arguments = [*SMALL, folder, "schedule.rounds=2", "concealer@baseline=learned", "baseline.weights=null"]
    for out, more in {
        "fixed": [],
        "own": ["schedule.in_loop=true"],
        "shared": ["schedule.in_loop=true", "workers=2"],
    }.items():
        status, _, errors = command(train, *arguments, *more, f"out={out}")
        assert status == 0, errors
    fixed, own, shared = (log(tmp_path / out) for out in ("fixed", "own", "shared"))
    assert own == shared and own[0] == fixed[0] and own[1] != fixed[1]


def test_clips_are_decoded_when_asked_for_and_the_oldest_make_room():
    opened = []

    def opener(start):
        opened.append(start)
        return framemend.open_clip(frames=3, start=start, size="64x48")

    store = ClipStore([functools.partial(opener, start) for start in range(3)], 2.5 * 3 * 64 * 72 / 1e9)
    assert opened == []
    clips = [store[index] for index in (0, 1, 0, 2, 0, 1)]
    assert opened == [0, 1, 2, 1]
    assert all(
        map(torch.equal, clips[1].planes, framemend.Frame.cat([item.frame for item in opener(1)]).planes)
    )


@pytest.mark.parametrize("recipe", ["recipe=shipped", "recipe=b_frames"])
def test_the_recipe_makes_weights_of_the_shipped_form(command, tmp_path, carphone, recipe):
    config = composed([recipe], "train")
    for name in {*config.clips, *config.validation.clips}:
        (tmp_path / name).write_bytes(carphone.read_bytes())
    status, _, errors = command(
        train, recipe, "folder=.", *SMALL, "schedule.rounds=2", "workers=0", "out=run"
    )
    assert status == 0 and len(log(tmp_path / "run")) == 2, errors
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
        (["loss._target_=torch.nn.CosineSimilarity"], "The loss returned"),
        (["schedule.round=3"], "Did you mean rounds"),
    ],
)
def test_bad_input_gets_one_message(command, folder, arguments, cause):
    status, _, errors = command(train, *SMALL, folder, *arguments)
    assert status == 2 and cause in errors and "Traceback" not in errors
