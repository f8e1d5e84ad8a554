import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import torch

from framemend import InputError, Results
from framemend.scripts import bench, report, run

SMALL = ["source.size=96x64", "source.frames=4", "trials=3", "loss_rate=0.3"]


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_run_writes_the_three_files_and_they_agree(command, tmp_path):
    status, output, errors = command(run, *SMALL, "out=first")
    assert (status, errors) == (0, "")
    assert "boundary_match" in output
    out = tmp_path / "first"
    assert sorted(path.name for path in tmp_path.rglob("*")) == [
        "first",
        "report.html",
        "results.csv",
        "results.json",
    ]
    assert (
        (out / "results.csv")
        .read_text()
        .startswith("experiment,source,variant,condition,metric,value,ci95,trials\n")
    )
    row = next(r for r in table(out / "results.csv") if (r["variant"], r["metric"]) == ("copy", "psnr_y"))
    samples = Results.load(out).outcomes[1].samples("psnr_y")
    low, high = scipy.stats.t.interval(0.95, 2, samples.mean(), scipy.stats.sem(samples))
    assert [float(row[key]) for key in ("value", "ci95", "trials")] == pytest.approx(
        [samples.mean(), (high - low) / 2, 3]
    )
    page = (out / "report.html").read_text()
    assert page.count("src=") == page.count('src="data:') > 5


def test_help_has_a_line_for_each_experiment(command):
    status, output, _ = command(run, "--help")
    names = [
        file.name.removesuffix(".yaml")
        for file in (resources.files("framemend.conf") / "experiment").iterdir()
    ]
    assert status == 0
    assert all(f"\n  {name} " in output for name in names)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("trails=3", "Did you mean trials?"),
        ("source.pth=a.mp4", "Did you mean path?"),
        ("concealer=bilnear", "bilinear"),
        ("experiment=nothing", "conceal"),
        ("loss_rate=10", "write 0.1"),
        ("loss_rate=10%", "Give a number"),
        ("loss_rate=0.9", "No Markov chain"),
        ("trials=0", "from 1 to"),
        ("trials=2,3", "multirun"),
        ("only=[cpy]", "Did you mean copy?"),
        ("objective.variant=cpy", "Did you mean copy?"),
        ("source.path=missing.mp4", "missing.mp4"),
        ("clip.mp4", "key=value"),
        ("out=file/below", "Cannot write in file/below"),
        pytest.param(
            "device=cuda",
            "device=cpu",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="has a GPU"),
        ),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(command, tmp_path, setting, message):
    (tmp_path / "file").touch()
    status, _, errors = command(run, *SMALL, setting)
    assert status == 2
    assert message in errors
    assert errors.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize(("name", "cell"), [("<b>=1+1", "<b>=1+1"), ("=é [1], $x$ ~'", "'=é [1], $x$ ~'")])
def test_awkward_names_work_and_stay_text(command, tmp_path, carphone, name, cell):
    shutil.copy(carphone, tmp_path / f"{name}.mp4")
    assert command(run, *SMALL, f"source.path={name}.mp4", f"out={name}")[0] == 0
    assert command(report, tmp_path)[0] == 0
    for folder in (tmp_path / name, tmp_path):
        assert {row["source"] for row in table(folder / "results.csv")} == {cell}
        assert "<b>" not in (folder / "report.html").read_text()


def test_another_runs_results_are_replaced_only_on_request(command, tmp_path):
    assert command(run, *SMALL, "out=a")[0] == command(run, *SMALL, "out=a", "chunk=1")[0] == 0
    before = (tmp_path / "a" / "results.csv").read_text()
    status, _, errors = command(run, *SMALL, "out=a", "seed=1")
    assert (status, (tmp_path / "a" / "results.csv").read_text()) == (2, before)
    assert "overwrite=true" in errors
    assert command(run, *SMALL, "out=a", "seed=1", "overwrite=true")[0] == 0
    assert (tmp_path / "a" / "results.csv").read_text() != before


def test_ctrl_c_leaves_nothing(tmp_path):
    arguments = [sys.executable, "-m", "framemend.scripts.run", "trials=9999", "out=stopped"]
    process = subprocess.Popen(
        arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )  # fmt: skip
    while process.poll() is None and not list(tmp_path.glob("stopped/.partial-*")):
        time.sleep(0.2)
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=120)[1], process.returncode) == ("Interrupted.\n", 130)
    assert not list(tmp_path.iterdir())


def test_a_sweep_goes_on_after_a_failure_resumes_and_merges(command, tmp_path):
    sweep = "-m", *SMALL, "only=[copy,boundary_match]", "out=sweep"
    status, _, errors = command(run, *sweep, "codec.quantiser=99,4,16")
    assert status == 2
    assert "quantiser is 99" in errors
    status, output, _ = command(run, *sweep, "codec.quantiser=4,16,8")
    assert (status, output.count("already done"), output.count(" done")) == (0, 2, 3)

    status, output, _ = command(report, "sweep")
    assert status == 0
    assert "3 runs merged, 1 failed" in output
    page = (tmp_path / "sweep" / "report.html").read_text()
    assert all(
        text in page for text in ("quantiser is 99", "BD-rate", "Paired differences", "psnr_y against kbps")
    )
    command(run, *sweep[1:-1], "codec.quantiser=8", "out=alone")
    third = [row for row in table(tmp_path / "sweep" / "results.csv") if row.pop("codec.quantiser") == "8"]
    assert third == table(tmp_path / "alone" / "results.csv")


WITNESS = """
import os
from framemend.experiments.studies.link import LinkStudy

class Study(LinkStudy):
    def __call__(self, job):
        job.warnings.append(f"GPUs {os.environ['CUDA_VISIBLE_DEVICES']} for {job.jobs} jobs")
        return super().__call__(job)
"""


@pytest.mark.parametrize("launcher", ["parallel", "submitit_local"])
def test_launchers_give_the_results_of_a_plain_run(command, tmp_path, launcher):
    arguments = ["-m", *SMALL, "seed=0,1", f"hydra/launcher={launcher}", "out=sweep"]
    # With a folder for each job, submitit's local controller may open its log before that folder is made.
    arguments += ["hydra.launcher.submitit_folder=jobs"] * (launcher == "submitit_local")
    (tmp_path / "witness.py").write_text(WITNESS)
    done = subprocess.run(
        [sys.executable, "-m", "framemend.scripts.run", *arguments, "study._target_=witness.Study"],
        capture_output=True, text=True, env=os.environ | {"CUDA_VISIBLE_DEVICES": "7,9"},
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    command(run, *SMALL, "seed=1", "out=alone")
    jobs = {job.config["seed"]: job for job in map(Results.load, tmp_path.glob("sweep/*/results.json"))}
    assert jobs[1].outcomes == Results.load(tmp_path / "alone").outcomes != jobs[0].outcomes
    assert jobs[1].config["threads"] == 1
    assert "GPUs 7,9 for 2 jobs" in jobs[1].notes


def test_a_users_own_concealer_and_experiment(command, tmp_path):
    (tmp_path / "my_black.py").write_text("def make():\n    return lambda damaged: damaged.frame\n")
    for name, text in {
        "concealer/black": "_target_: my_black.make",
        "experiment/mine": "# @package _global_\nconditions: {calm: {loss_rate: 0}, rough: {loss_rate: 0.5}}",
    }.items():
        (tmp_path / "conf" / name).parent.mkdir(parents=True)
        (tmp_path / "conf" / f"{name}.yaml").write_text(text)
    assert (
        command(run, "--config-dir", "conf", *SMALL[:3], "experiment=mine", "concealer=black", "out=a")[0]
        == 0
    )
    results = Results.load(tmp_path / "a")
    assert results.value("psnr_y", "black", "calm") > results.value("psnr_y", "black", "rough") + 10


def test_results_of_format_one_open_and_later_formats_are_refused(tmp_path):
    stored = Path(__file__).parent / "stored" / "format1.json"
    results = Results.load(stored)
    assert results.value("psnr_y", "copy") == np.mean(
        json.loads(stored.read_text())["outcomes"][1]["values"]["psnr_y"]
    )
    results.save(tmp_path / "results.json")
    assert json.loads((tmp_path / "results.json").read_text()) == json.loads(stored.read_text())
    (tmp_path / "results.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        Results.load(tmp_path)


def test_the_benchmark_prints_ratios(command):
    status, output, _ = command(bench, "only=[encode,decode,compression]", "frames=2", "repeats=1")
    assert status == 0
    assert all(peer in output for peer in ("x264 medium", "PyAV H.264", "mpeg4"))
    assert "nan" not in output
