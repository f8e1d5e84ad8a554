"""Merging the runs below a folder."""

import re
from pathlib import Path

from framemend.errors import InputError
from framemend.experiments import folder
from framemend.experiments.publish import write_exhibits
from framemend.experiments.sweep import SPELLINGS, planned_jobs, spelt
from framemend.report import write_report
from framemend.report.entries import source_labels, swept_settings
from framemend.report.results import Results, write_csv

NEVER_STARTED = "Never started. Start the sweep again to run it."


def gather(root: Path) -> tuple[list[Results], list[tuple[str, str, str]]]:
    """The finished runs; and the folder, settings and cause of each that failed or cannot be read."""
    if not root.is_dir():
        raise InputError(f"{root} is no folder. Give the out folder of a sweep.")

    def below(name: str) -> list[Path]:
        return [p for p in sorted(root.rglob(name)) if not p.parent.name.startswith(".partial")]

    runs, failures = {}, []
    for path in below("results.json"):
        try:
            results = Results.load(path)
            runs[path.parent] = results
        except InputError as error:
            failures.append((str(path.parent.relative_to(root)), "", str(error)))
    for path in below(folder.FAILURE):
        settings, _, cause = path.read_text("utf-8", "replace").strip("\n").partition("\n")
        failures.append((str(path.parent.relative_to(root)), settings, cause))
    started = [spelt(results.overrides) for results in runs.values()] + [
        settings for _, settings, _ in failures
    ]
    started += [line for path in below(SPELLINGS) for line in path.read_text("utf-8", "replace").splitlines()]
    for path in below("multirun.yaml"):
        waiting = (settings for settings in map(spelt, planned_jobs(path)) if settings not in started)
        failures += [(str(path.parent.relative_to(root)), settings, NEVER_STARTED) for settings in waiting]
    if not runs:
        cause = (
            f" {failures[0][0]} failed: {failures[0][2]}" if failures else " Give the out folder of a sweep."
        )
        raise InputError(f"There is no finished run below {root}.{cause}")
    return _current(list(runs.values())), failures


def _current(runs: list[Results]) -> list[Results]:
    """One of each run that was copied, and of each job that a later framemend has run again."""

    def version(run: Results) -> list[int]:
        return [int(part) for part in re.findall("[0-9]+", run.versions.get("framemend", ""))]

    newest: dict[tuple[str, str], list[int]] = {}
    for run in sorted(runs, key=version):
        newest[run.experiment, spelt(run.overrides)] = version(run)
    kept = (run for run in runs if version(run) == newest[run.experiment, spelt(run.overrides)])
    return list({(run.identity, run.experiment): run for run in kept}.values())


def write_merged(runs: list[Results], failures: list[tuple[str, str, str]], out: Path) -> Path:
    """Write the merged files into ``out``, or into ``out/merged`` if ``out`` is a run's."""
    out = out / "merged" if (out / "results.json").exists() else out
    swept = swept_settings(runs)
    extra = {key: f"{key}_setting" if key == "trials" else key for key in swept[0]}
    rows = (
        {**row, "source": label, **{extra[key]: value for key, value in own.items()}}
        for run, own, label in zip(runs, swept, source_labels(runs), strict=True)
        for row in run.rows()
    )
    with folder.staging(out) as files:
        write_csv(files / "results.csv", rows, extra.values())
        write_report(files / "report.html", runs, failures=failures)
        write_exhibits(files, runs)
    return out
