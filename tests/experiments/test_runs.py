"""What a run or a sweep does about ordinary mistakes and mishaps."""

import errno
import logging
import os
import shutil
import subprocess
import sys
import time

import av
import pytest
import torch
from omegaconf import OmegaConf

import framemend
from framemend import InputError, Results
from framemend.bench.stand_in import stand_in_cuda
from framemend.experiments import folder, identity, resources
from framemend.experiments.config import Request, composed
from framemend.experiments.plan import Plan
from framemend.experiments.sweep import side_by_side
from framemend.scripts import report
from framemend.scripts import run as script

TINY = ["source.size=64x48", "source.frames=3", "trials=2", "loss_rate=0.4", "only=[copy]"]
FILLER = """
import torch
from shades import SHADE

class Filler(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("ballast", torch.zeros(100_000, dtype=torch.float64))
        self.register_buffer("level", torch.zeros(()))

    def forward(self, image, mask):
        return torch.full_like(image, SHADE) + self.level + 0.1 * torch.rand_like(image)
"""


def plan(*overrides):
    config = composed(overrides)
    return Plan.of(Request.of(config, config.hydra))


def write_clip(path, muxer=None, codec="libx264", shade=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", muxer) as container:
        stream = container.add_stream(codec, 25, width=64, height=48)
        for item in framemend.open_clip(frames=3, start=shade, size="64x48"):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(item.frame.y[0].numpy(), "gray")))
        container.mux(stream.encode(None))


@pytest.fixture
def model(tmp_path):
    """Writes a model that draws noise into a folder with a Greek name, and gives its settings."""
    home = tmp_path / "\u03bc\u03bf\u03bd\u03c4\u03ad\u03bb\u03bf"
    home.mkdir()

    def write(level=0.0, shade=0.25):
        (home / "net.py").write_text(FILLER)
        (home / "shades.py").write_text(f"SHADE = {shade}")
        sys.modules.pop("shades", None)
        torch.save({"ballast": torch.zeros(100_000).double(), "level": torch.tensor(level)}, home / "w.pt")
        return ["concealer=model", f"concealer.model={home}/net.py:Filler", f"concealer.weights={home}/w.pt"]

    return write


def test_a_sweep_runs_again_when_the_end_of_the_weights_or_imported_code_changes(command, model):
    def swept(settings):
        status, output, errors = command(script, "-m", *TINY, *settings, "out=sweep")
        assert status == 0, errors
        return output.partition(" in ")[0].rpartition("Job 0 ")[2]

    first = swept(model())
    assert swept(model()) == f"already {first}"
    later = [swept(model(level=0.2)), swept(model(level=0.2, shade=0.875))]
    assert all(line.startswith("done") for line in later)
    assert len({first, *later}) == 3


def test_the_seed_reaches_a_model_whatever_ran_before(run, model):
    settings, before = [*model(), "channel=scripted"], torch.get_rng_state()
    first = run(*settings, "only=[copy]").outcomes[-1]
    assert torch.equal(torch.get_rng_state(), before)
    torch.rand(1)
    assert run(*settings).outcomes[-1] == first != run(*settings, "only=[copy]", "seed=1").outcomes[-1]


def test_a_large_file_is_hashed_once_and_again_when_it_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(identity, "_WORTH_REMEMBERING", 0)
    monkeypatch.setattr(identity, "_SETTLED_SECONDS", -1)
    clip = tmp_path / "a.yuv"
    clip.write_bytes(bytes(100_000))
    config = {"source": {"path": str(clip)}}
    first, times = identity.identity(config), clip.stat()
    with monkeypatch.context() as patch:
        patch.delattr("hashlib.file_digest")
        assert identity.identity(config) == first
    time.sleep(0.02)
    clip.write_bytes(bytes(99_999) + b"x")
    os.utime(clip, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert identity.identity(config) != first


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("+los_rate=0.2", "Did you mean loss_rate"),
        ("++trails=2", "Did you mean trials"),
        ("+source.frame=2", "Did you mean frames"),
        ("+network.round_trip=5", "Did you mean round_trip_ms"),
        ("rate.match=cpy", "Did you mean copy"),
        ("objective.metric=vmaf", "Add it to metrics"),
    ],
)
def test_a_setting_that_nothing_would_read_is_refused(setting, message):
    with pytest.raises(InputError, match=message):
        plan(setting)


def test_other_settings_without_effect_get_a_note():
    assert "colour is no key" in plan("+colour=red").notes[0]
    assert "loss_rate has no effect" in plan("channel=scripted", "loss_rate=0.1").notes[0]
    assert not plan("+x=0.1", "loss_rate=${x}").notes


def test_a_variant_that_is_left_out_still_sets_the_rate_and_the_conditions():
    settings = "rate.match=bilinear", "+variants.bilinear.codec.quantiser=[4,8]", "loss_rate=0.1"
    cases = plan(*settings, "only=[copy]").cases
    assert [case.rate_peer.config["codec"]["quantiser"] for case in cases] == [4, 8]


@pytest.mark.parametrize("setting", ["concealer.radius=3", "conditions.a.b=1", "+los_rate=0.2"])
def test_a_mistyped_key_is_told_before_torch_is_imported(tmp_path, setting):
    program = "import sys; sys.modules['torch'] = None; from framemend.scripts.run import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", program, setting], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert "from: ." not in done.stderr


def test_compiling_is_announced_once(capsys):
    import numba

    from framemend.scripts.command import announced_compilation

    with announced_compilation():
        assert not capsys.readouterr().out
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert capsys.readouterr().out.count("Compiling") == 1


def test_notes_tell_how_a_trace_was_read_and_that_nothing_was_lost(run, tmp_path):
    (tmp_path / "t.csv").write_text("received\n" + "1\n" * 7)
    notes = " ".join(run("channel=trace", f"channel.path={tmp_path}/t.csv", "only=[copy]").notes)
    assert "'received', where 0 is lost: 7 packets, of which 0.00% are lost" in notes
    assert "No packet was lost in any trial," in notes
    assert "lost in any trial under loss_rate=0," in run("loss_rate=[0,0.4]", "only=[copy]").notes[-1]


def test_a_sweep_takes_all_that_ffmpeg_reads_and_names_the_rest(command, tmp_path):
    kinds = {
        "a.MTS": ("mpegts", "libx264"),
        "b.264": ("h264", "libx264"),
        "c.mpeg": ("mpeg", "mpeg2video"),
        "d": ("flv", "flv"),
    }
    for name, (muxer, codec) in kinds.items():
        write_clip(tmp_path / "set" / name, muxer, codec)
    (tmp_path / "set" / "notes.txt").write_text("Recorded on Monday.\n" * 200)
    status, output, _ = command(script, "-m", *TINY, "source.path=set", "out=sweep")
    assert status == 0
    assert sorted(Results.load(path).source["name"] for path in tmp_path.glob("sweep/*/")) == [*"abcd"]
    assert output.count("Passed over") == output.count("Passed over set/notes.txt") == 1


def test_jobs_that_never_started_are_counted(command, monkeypatch):
    sweep = "-m", *TINY, "out=sweep"
    command(script, *sweep, "seed=0", "source.start=0")
    task = script.task

    def stopped(config):
        if config.seed == 2:
            raise KeyboardInterrupt
        return task(config)

    monkeypatch.setattr(script, "task", stopped)
    assert command(script, *sweep, "seed=range(4)")[0] == 130
    output = command(report, "sweep")[1]
    assert "2 runs merged, 0 failed, 2 never started" in output
    assert "seed=3" in output


def test_each_clip_can_meet_losses_of_its_own(run, tmp_path):
    def losses(name, *more):
        results = run(f"source.path={tmp_path / name}", "loss_rate=0.4", "only=[copy]", "trials=6", *more)
        return results.outcomes[0].values["loss_rate"]

    for name, shade in ("a.mp4", 0), ("b.mp4", 30):
        write_clip(tmp_path / name, shade=shade)
    # A copy, as x264's defaults need not give the same bytes twice.
    (tmp_path / "moved").mkdir()
    shutil.copy(tmp_path / "a.mp4", tmp_path / "moved" / "c.mp4")
    assert losses("a.mp4") == losses("b.mp4")
    own = "seed_per_clip=true"
    assert losses("moved/c.mp4", own) == losses("a.mp4", own) != losses("b.mp4", own)


@pytest.mark.parametrize(
    ("settings", "best"),
    [
        (["hydra/sweeper=best"], 2),
        (["hydra/sweeper=optuna"], 2),
        (["hydra/sweeper=best", "objective.metric=kbps"], 30),
    ],
)
def test_optuna_looks_for_the_best_value_of_the_metric(command, tmp_path, settings, best):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    search = "codec.quantiser=choice(2,30)", "hydra.sweeper.n_trials=4", "hydra.sweeper.sampler.seed=0"
    status, output, errors = command(script, "-m", *TINY, *settings, *search, "loss_rate=0", "out=sweep")
    assert status == 0, errors
    assert len(list(tmp_path.glob("sweep/*/results.json"))) == 2
    assert OmegaConf.load(tmp_path / "sweep" / "optimization_results.yaml").best_params == {
        "codec.quantiser": best
    }
    assert f"codec.quantiser={best}" in output.splitlines()[-1]


def test_a_full_disk_gives_one_message_and_keeps_the_earlier_results(command, tmp_path, monkeypatch):
    command(script, *TINY, "out=a")
    before = {path: path.read_bytes() for path in (tmp_path / "a").iterdir()}

    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Results, "save", full)
    status, _, errors = command(script, *TINY, "out=a", "seed=1", "overwrite=true")
    assert (status, errors.count("\n")) == (2, 1)
    assert "no room to write in a " in errors
    assert {path: path.read_bytes() for path in (tmp_path / "a").iterdir()} == before


def test_two_runs_into_one_folder_lose_nothing(tmp_path):
    out = tmp_path / "out"
    (out / ".partial-killed").mkdir(parents=True)
    with (
        pytest.raises(InputError, match=r"are in .*out-2"),
        folder.staging(out, lambda: folder.refuse_other_run(out, "a-b")) as slow,
    ):
        (slow / "results.csv").write_text("slow")
        with folder.staging(out) as quick:
            (quick / "results.csv").write_text("quick")
    assert {str(path.relative_to(tmp_path)): path.read_text() for path in tmp_path.glob("*/*")} == {
        "out/results.csv": "quick",
        "out-2/results.csv": "slow",
    }


def test_the_chunk_follows_the_free_memory(monkeypatch):
    free = {}
    monkeypatch.setattr(resources, "free_memory", free.get)
    for device in map(torch.device, ("cpu", "cuda")):
        sizes = []
        for free[device] in (2**20, 2**28, 2**29):
            sizes.append(resources.batch_size(352 * 288, device))
        assert sizes == [1, 10, 20]


def test_jobs_that_run_side_by_side_share_their_gpu(monkeypatch):
    gpu = torch.device("cuda", 0)
    with stand_in_cuda(memory=2**30):
        assert [resources.batch_size(352 * 288, gpu, jobs) for jobs in (1, 2, 8)] == [41, 20, 5]
        monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
        assert [resources.jobs_on(gpu, name, 5) for name in ("auto", "cuda", "cuda:0")] == [3, 3, 5]
    assert [side_by_side({"n_jobs": 6}, planned) for planned in (0, 4, 9)] == [6, 4, 6]
    assert side_by_side({"cpus_per_task": 2}, 9) == 1


def test_a_run_halves_its_chunk_when_memory_runs_out(run, monkeypatch):
    settings = "only=[copy]", "loss_rate=0.4", "trials=8"
    expected, forward = run(*settings), framemend.conceal.CopyConcealer.forward

    def small(self, damaged):
        if damaged.frame.batch > room:
            torch.empty(2**60, dtype=torch.uint8)
        return forward(self, damaged)

    monkeypatch.setattr(framemend.conceal.CopyConcealer, "forward", small)
    room = 2
    results = run(*settings)
    assert results.outcomes == expected.outcomes
    assert "2 at a time" in results.notes[-1]
    room = 0
    with pytest.raises(InputError, match="Even one trial"):
        run(*settings)


def test_listed_checkpoints_score_as_they_do_alone(run, model, tmp_path):
    *settings, weights = model(level=0.2)
    alone = run(*TINY, *settings, weights).outcomes[-1]
    torch.save({"ballast": torch.zeros(100_000).double(), "level": torch.tensor(0.0)}, tmp_path / "v.pt")
    listed = run(*TINY, *settings, f"concealer.weights=[{tmp_path}/v.pt,{weights.partition('=')[2]}]")
    assert [outcome.variant for outcome in listed.outcomes] == ["copy", "v.pt", "w.pt"]
    assert listed.outcomes[1].values != listed.outcomes[2].values == alone.values


class Doubtful(torch.nn.Module):
    """Tells, in its place among the log's lines, that it was called."""

    def warnings(self):
        return ["It is untrained."]

    notes = warnings

    def forward(self, damaged):
        logging.getLogger("framemend").warning("called")
        return damaged.frame


@pytest.mark.parametrize("settings", [["loss_rate=0.4", "trials=9", "ci95=1e-6"], ["experiment=stills"]])
def test_a_stage_warns_once_and_before_the_trials(run, caplog, settings):
    mine = f"+variants.mine.concealer._target_={__name__}.Doubtful"
    results = run("source.frames=2", *settings, mine, "only=[mine]")
    assert caplog.messages[0] == "Warning for mine: It is untrained."
    assert set(caplog.messages[1:]) == {"called"}
    assert [note for note in results.notes if "untrained" in note] == ["mine: It is untrained."]
