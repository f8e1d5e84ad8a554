"""Running one experiment from its config to its files."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import torch
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from framemend.compat.stages import remarks
from framemend.errors import InputError, suggestion
from framemend.experiments import folder, resources
from framemend.experiments.build import build
from framemend.experiments.config import Request, composed, explained
from framemend.experiments.identity import identity, seed_of_clip
from framemend.experiments.metrics import build_metrics, described
from framemend.experiments.plan import Plan
from framemend.experiments.study import Findings, Job, Study
from framemend.io import open_clip
from framemend.ops.dispatch import fallbacks
from framemend.ops.memory import is_out_of_memory
from framemend.report import write_report
from framemend.report.figures import Exhibits
from framemend.report.results import Results, estimate, write_csv

_PILOT_TRIALS = 8
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 8
"""From one round to the next the trials grow by a factor between these, as a small pilot judges the spread badly."""

Progress = Callable[[str, float], None]


def run(overrides: Iterable[str] = ()) -> Results:
    """Run an experiment as the ``framemend`` command does, and write its files into ``results.config["out"]``.

    Args:
        overrides: As on the command line, such as ``["experiment=h264", "trials=4"]``.
    """
    try:
        config = composed(overrides.split() if isinstance(overrides, str) else overrides)
        return execute(Plan.of(Request.of(config, config.hydra)))
    except (HydraException, OmegaConfBaseException) as error:
        raise explained(error) from error


def run_name(plan: Plan, run: str) -> str:
    """The name of the folder of the run with this identity, the same whenever the settings are."""
    return f"{folder.slug(f'{plan.request.experiment}-{plan.clip_name}')}-{run.partition('-')[0]}"


def execute(
    plan: Plan,
    out: Path | None = None,
    worker: int = 0,
    progress: Progress = lambda label, done: None,
    jobs: int = 1,
) -> Results:
    """Run the study, and write the results.

    Args:
        plan: What to run.
        out: A folder that :func:`run_name` named, in place of the config's.
        worker: Counts the processes of a sweep, which take the GPUs in turn.
        progress: See :class:`~framemend.experiments.Job`.
        jobs: How many processes of a sweep run side by side on this machine, and share its memory.
    """
    config, settings, own_name = plan.config, plan.settings, out is not None or not plan.settings.out
    device, run = resources.pick_device(settings.device, worker), identity(config)
    clip = open_clip(**dataclasses.asdict(settings.source))
    seed = seed_of_clip(settings.seed, settings.source) if settings.seed_per_clip else settings.seed
    out = out or Path(str(settings.out or f"runs/{run_name(plan, run)}")).expanduser()
    config = {**config, "out": str(out)}

    def check() -> None:
        if not settings.overwrite:
            folder.refuse_other_run(out, run, own_name)

    with folder.staging(out, check) as files, resources.threads(settings.threads), resources.seeded(seed):
        study, metrics = build(config["study"], "study"), build_metrics(config["metrics"], device)
        sharers = resources.jobs_on(device, settings.device, jobs)
        job = Job(clip, plan.cases, {**config, "seed": seed}, device, files, progress, metrics, jobs=sharers)
        with torch.no_grad():
            findings = _until_precise(_within_memory(study), job)
        source = {**dataclasses.asdict(clip.info), "frames": clip.length}
        del source["origin"]  # The config tells it.
        notes = [*plan.notes, *clip.notes, *job.warnings, *findings.notes, *_notes(plan, job, findings)]
        results = Results(
            plan.request.experiment,
            source,
            {**config, "metrics": described(config["metrics"], metrics)},
            plan.request.overrides,
            run,
            resources.versions(device),
            str(device),
            list(dict.fromkeys(notes)),
            [measurement.outcome() for measurement in findings.measurements],
            findings.charts,
        )
        if not results.metrics:
            raise InputError(f"Nothing could be measured on {clip.info.name}. {' '.join(results.notes)}")
        progress("report", 1)
        write_csv(files / "results.csv", results.rows())
        results.save(files / "results.json")
        write_report(
            files / "report.html", [results], Exhibits(findings.charts, findings.galleries, findings.films)
        )
    return results


def _notes(plan: Plan, job: Job, findings: Findings) -> Iterator[str]:
    """What holds for the findings of any study."""
    yield from fallbacks(job.device)
    cases = {str(case.config.get("channel")): case for case in job.cases}.values()
    yield from (note for case in cases for note in remarks(case.stage("channel"), "notes"))
    lost: dict[str, bool] = {}
    for measurement in (m for m in findings.measurements if "loss_rate" in m.values):
        condition = measurement.case.condition
        lost[condition] = lost.get(condition, False) or bool((measurement.values["loss_rate"] > 0).any())
    if clean := [condition for condition, any_lost in lost.items() if not any_lost]:
        where = "" if len(clean) == len(lost) else f" under {', '.join(clean)}"
        yield f"No packet was lost in any trial{where}, so the figures say nothing of concealment or protection."
    if plan.settings.seed_per_clip:
        yield f"This clip's losses come from seed={job.seed}."
    measured = {name for m in findings.measurements for name, v in m.values.items() if np.isfinite(v).any()}
    typed = any(key.partition(".")[0] == "metrics" for key in plan.request.overrides)
    if typed and (missing := [name for name in job.metrics if name not in measured]):
        yield f"This run has no figure for {', '.join(missing)}."
    if plan.settings.export and not (job.files / folder.EXPORT).exists():
        yield "This experiment exports no pictures."


def _within_memory(study: Study) -> Study:
    """Start again with half the trials in a batch whenever memory runs out. The figures do not depend on it."""

    def patient(job: Job) -> Findings:
        notes: list[str] = []
        while True:
            try:
                findings = study(job)
                return dataclasses.replace(findings, notes=[*findings.notes, *notes])
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                if job.chunk == 1:
                    raise InputError(
                        f"Even one trial at a time does not fit in the memory of {job.device}. "
                        "Lower source.size, or choose another device."
                    ) from error
            # Outside the handler, so that the tensors of the failed attempt are free.
            resources.release_memory(job.device)
            job = dataclasses.replace(job, config={**job.config, "chunk": job.chunk // 2})
            notes = [
                f"Memory ran out, so the trials ran {job.chunk} at a time; chunk={job.chunk} does so at once."
            ]

    return patient


def _until_precise(study: Study, job: Job) -> Findings:
    """With ``ci95`` set, a pilot run tells how many trials are needed. The result is a plain run of so many."""
    wanted, trials = job.settings.ci95, min(_PILOT_TRIALS, job.trials)
    if wanted is None:
        return study(job)
    while True:
        findings = study(dataclasses.replace(job, config={**job.config, "trials": trials}))
        known = dict.fromkeys(name for m in findings.measurements for name in m.values)
        metric = job.settings.objective.metric or next(iter(known))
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
        growth = min(max((widest / wanted) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
        trials = min(job.trials, math.ceil(trials * growth))
