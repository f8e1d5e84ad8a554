"""What earlier releases trained. Release 0.1 made the files in stored/, and release 0.2 those in stored/0.2/."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from framemend import Frame, Motion
from framemend.learned import LearnedConcealer
from framemend.ops.loop import ConcealmentLoop
from framemend.scripts import train

STORED = Path(__file__).with_name("stored")


def test_released_weights_give_the_same_pictures():
    stored = {name: torch.from_numpy(array) for name, array in np.load(STORED / "pictures.npz").items()}
    clip = Frame(*(stored[name] for name in "yuv"))
    loop = ConcealmentLoop(LearnedConcealer(STORED / "weights.safetensors", width=4, depth=1))
    for time, (lost, vectors) in enumerate(zip(stored["lost"], stored["vectors"], strict=True)):
        concealed = loop.step(clip.select(time), lost, Motion(vectors, torch.ones(1, 6, 8, dtype=torch.bool)))
        for name in "yuv":
            assert torch.equal(getattr(concealed, name)[0], stored[f"concealed_{name}"][time])


def test_a_subclass_that_overrides_estimate_learns_whether_that_is_called():
    with pytest.warns(FutureWarning, match="overrides estimate"):

        class Own(LearnedConcealer):
            def estimate(self, damaged, holes, hypotheses):
                return super().estimate(damaged, holes, hypotheses)

    assert "used that of 0.1" in Own(STORED / "weights.safetensors", width=4, depth=1).notes()[0]
    assert "never called it" in Own().notes()[0]
    assert LearnedConcealer().notes() == []


def test_a_released_checkpoint_resumes(command, tmp_path):
    (tmp_path / "run").mkdir()
    for name in "checkpoint.pt", "config.yaml":
        shutil.copy(STORED / name, tmp_path / "run")
    arguments = shlex.split(
        "scenes.frames=5 scenes.height=48 scenes.width=64 validation.scenes=1 device=cpu schedule.rounds=3 "
        "schedule.steps=6 schedule.batch=4 schedule.pool=4 schedule.fresh=1 channels.random.loss_rate=0.4 "
        "threads=1 learner.width=4 learner.depth=1 out=run"
    )
    assert "other settings" in command(train, *arguments, "seed=1")[2]
    status, output, errors = command(train, *arguments)
    assert status == 0 and "Resuming after round 2 of 3" in output and "Round 3 of 3" in output, errors
    assert LearnedConcealer(tmp_path / "run" / "weights.safetensors", width=4, depth=1).released
    assert "Resuming after round 3 of 3" in command(train, *arguments)[1]


def test_a_checkpoint_of_the_second_network_resumes(command, tmp_path):
    shutil.copytree(STORED / "0.2", tmp_path / "run")
    arguments = shlex.split(
        "scenes.frames=5 scenes.height=48 scenes.width=64 validation.scenes=1 device=cpu schedule.rounds=3 "
        "schedule.steps=6 schedule.batch=4 schedule.pool=4 schedule.fresh=1 channels.random.loss_rate=0.4 "
        "threads=1 learner.width=4 learner.depth=1 codecs.block=null out=run"
    )
    for change in "seed=1", "codecs.rows.b_frames=2", "+codecs.more._target_=framemend.codec.VP8Codec":
        assert "other settings" in command(train, *arguments, change)[2]
    status, output, errors = command(train, *arguments)
    assert status == 0 and "Resuming after round 2 of 3" in output and "Round 3 of 3" in output, errors
