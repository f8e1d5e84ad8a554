"""Whole commands on the stand-in for a GPU, which refuses to mix devices, must give the CPU's results."""

from importlib import resources

import pytest
from matplotlib.figure import Figure

import framemend
from framemend.bench.stand_in import stand_in_cuda
from framemend.scripts import train

EXPERIMENTS = sorted(
    file.name.removesuffix(".yaml") for file in (resources.files("framemend.conf") / "experiment").iterdir()
)
TINY = ["source.size=64x48", "source.frames=3", "trials=2", "loss_rate=0.3"]
OWN = {
    "call": ["source.seconds=0.5", "only=[webrtc_fec,fec,ltr,low_delay]"],
    "face_priority": ["conditions.counted=null", "conditions.intra=null", "conditions.intra_33=null"],
    "face_tracking": ["study.array=null", "only=[paper,robust,naive_averaged]"],
    "full_system": ["codec.gop=2", "rate.match=null", "only=[all,face_fec]"],
    "leaky_alpha": ["only=leaky_everywhere"],
    "leaky_delay": ["network.playout_ms=0", "only=fec_4", "conditions.periodic=null"],
    "leaky_rd": ["codec.quantiser=8", "only=leaky"],
    "leaky_roi": ["only=[leaky,fec]"],
    "shape_spatial": ["conditions.slice=null"],
    "shuffle_parity": ["codec.gop=2", "conditions.bursts=null", "only=[sim3,sim3_strong]"],
}
"""What keeps an experiment short, but still takes it through all its stages."""


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_experiment(experiment, tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "draw", lambda *_: None)  # Charts take most of the time, and see no tensor.

    def run(device):
        settings = [f"experiment={experiment}", *TINY, *OWN.get(experiment, [])]
        return framemend.run([*settings, f"device={device}", f"out={tmp_path / device}"])

    with stand_in_cuda() as counts:
        theirs = run("cuda")
    assert theirs.device == "cuda:0"
    assert counts.launches
    for there, here in zip(theirs.rows(), run("cpu").rows(), strict=True):
        assert there == pytest.approx(here, abs=1e-3, nan_ok=True)


def test_training(command, tmp_path, carphone):
    (tmp_path / "clips").mkdir()
    for name in "a.mp4", "b.mp4":
        (tmp_path / "clips" / name).write_bytes(carphone.read_bytes())
    with stand_in_cuda() as counts:
        status, _, errors = command(
            train, "folder=clips", "out=model", "device=cuda", "frames=4", "validation.scenes=1",
            "scenes.frames=3", "scenes.height=48", "scenes.width=64", "channels.random.loss_rate=0.4",
            "schedule.rounds=1", "schedule.steps=2", "schedule.batch=2", "schedule.pool=3", "schedule.fresh=1",
        )  # fmt: skip
    assert status == 0, errors
    assert counts.launches > 100
    assert (tmp_path / "model" / "weights.safetensors").exists()
