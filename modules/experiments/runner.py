"""Running one experiment from its config to its files."""

import dataclasses
import importlib.metadata
import math
import platform
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import av
import numpy as np
import torch
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from framemend.errors import InputError, check_choice, check_range, suggestion
from framemend.experiments import folder, resources
from framemend.experiments.build import build
from framemend.experiments.cases import expand, resolve
from framemend.experiments.config import Request, composed, explained
from framemend.experiments.study import Findings, Job, Study
from framemend.io import open_clip
from framemend.report import write_report
from framemend.report.figures import Exhibits
from framemend.report.results import Results, estimate, write_csv

MAX_TRIALS = 100_000
_PILOT_TRIALS = 8

Progress = Callable[[str, float], None]


def run(overrides: Iterable[str] = ()) -> Results:
    """Run an experiment as the ``framemend`` command does, and write its files into ``results.config["out"]``.

    Args:
        overrides: As on the command line, such as ``["experiment=h264", "trials=4"]``.
    """
    try:
        config = composed(overrides.split() if isinstance(overrides, str) else overrides)
        return execute(Request.of(config, config.hydra))
    except (HydraException, OmegaConfBaseException) as error:
        raise explained(error) from error


def run_name(request: Request, config: dict[str, Any]) -> str:
    """A folder's name, the same whenever the settings are."""
    source = Path(str(config["source"]["path"] or "builtin")).stem
    return f"{folder.slug(f'{request.experiment}-{source}')}-{folder.identity(config).partition('-')[0]}"


def execute(
    request: Request, out: Path | None = None, worker: int = 0, progress: Progress = lambda label, done: None
) -> Results:
    """Check all that can be checked, run the study, and write the results.

    Args:
        request: What to run.
        out: Replaces the config's.
        worker: Counts the processes of a sweep, which take the GPUs in turn.
        progress: See :class:`~framemend.experiments.Job`.
    """
    config = resolve(request.config)
    _check(config)
    cases = expand(request.config, request.overrides)
    for key, name in (
        ("baseline", config["baseline"]),
        ("objective.variant", config["objective"]["variant"]),
    ):
        known = dict.fromkeys([*(config["variants"] or ()), *(case.variant for case in cases)])
        if name is not None and name not in known:
            raise InputError(f"{key} is {name}, which is no variant here. {suggestion(name, known)}")
    device, identity = resources.pick_device(config["device"], worker), folder.identity(config)
    study, clip = build(config["study"], "study"), open_clip(**config["source"])
    out = out or Path(str(config["out"] or f"runs/{run_name(request, config)}")).expanduser()
    config["out"] = str(out)

    def check() -> None:
        if not config["overwrite"]:
            folder.refuse_other_run(out, identity)

    with folder.staging(out, check) as files, resources.threads(config["threads"]), torch.no_grad():
        findings = _until_precise(study, Job(clip, cases, config, device, files, progress))
        source = {**dataclasses.asdict(clip.info), "frames": clip.length}
        del source["origin"]  # The config tells it.
        notes = list(dict.fromkeys([*clip.notes, *findings.notes]))
        outcomes = [measurement.outcome() for measurement in findings.measurements]
        results = Results(
            request.experiment,
            source,
            config,
            request.overrides,
            identity,
            _versions(),
            str(device),
            notes,
            outcomes,
        )
        if not results.metrics:
            raise InputError(f"Nothing could be measured on {clip.info.name}. {' '.join(notes)}")
        progress("report", 1)
        write_csv(files / "results.csv", results.rows())
        results.save(files / "results.json")
        write_report(files / "report.html", [results], Exhibits(findings.charts, findings.galleries))
    return results


def _check(config: dict[str, Any]) -> None:
    check_range("trials", config["trials"], 1, MAX_TRIALS, whole=True)
    check_range("seed", config["seed"], 0, 2**63 - 1, whole=True)
    for key in ("spare_first_frame", "overwrite", "videos"):
        check_choice(key, config[key], (True, False))
    if config["chunk"] is not None:
        check_range("chunk", config["chunk"], 1, MAX_TRIALS, whole=True)
    if config["ci95"] is not None:
        check_range("ci95", config["ci95"], 1e-9, 1e9)


def _until_precise(study: Study, job: Job) -> Findings:
    """With ``ci95`` set, a pilot run tells how many trials are needed. The result is a plain run of so many."""
    wanted, trials = job.config["ci95"], min(_PILOT_TRIALS, job.trials)
    if wanted is None:
        return study(job)
    while True:
        findings = study(dataclasses.replace(job, config={**job.config, "trials": trials}))
        known = dict.fromkeys(name for m in findings.measurements for name in m.values)
        metric = job.config["objective"]["metric"] or next(iter(known))
        if metric not in known:
            raise InputError(
                f"objective.metric is {metric}, which is not measured. {suggestion(metric, known)}"
            )
        widths = [estimate(m.values[metric]).ci95 for m in findings.measurements if metric in m.values]
        widest = float(np.nan_to_num(widths).max())
        if widest <= wanted or trials == job.trials:
            mend = "" if widest <= wanted else f" Raise trials to reach {wanted:g}."
            note = f"After {trials} trials, the widest ci95 of {metric} is {widest:.3g}.{mend}"
            return dataclasses.replace(findings, notes=[*findings.notes, note])
        needed = trials * (widest / wanted) ** 2
        trials = min(job.trials, math.ceil(min(max(needed, 1.5 * trials), 8 * trials)))


def _versions() -> dict[str, str]:
    packages = "framemend", "torch", "numpy", "numba", "av", "hydra-core"
    versions = {name: importlib.metadata.version(name) for name in packages}
    return {**versions, "ffmpeg": av.ffmpeg_version_info, "python": platform.python_version()}
