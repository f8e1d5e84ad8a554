"""One job of a Hydra sweep: its share of the machine, its folder, and doing it only once."""

import contextlib
import dataclasses
import multiprocessing
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from framemend.experiments import folder, resources
from framemend.experiments.config import sweep_folder, typed_values
from framemend.experiments.identity import identity
from framemend.experiments.local_launcher import runs_locally, show_gpus
from framemend.experiments.plan import Plan
from framemend.experiments.runner import execute, run_name
from framemend.experiments.settings import Settings
from framemend.report.results import Results

SPELLINGS = ".spellings"
"""Lists the other ways in which later sweeps have written the settings of a job that was done already."""


def share(launcher: Any, number: int) -> tuple[int, int | None]:
    """The worker that runs job ``number`` under a launcher's config, and its threads; None for all."""
    if "n_jobs" in launcher:
        # joblib numbers its processes from 1.
        process = re.search(r"\d+$", multiprocessing.current_process().name)
        return int(process[0]) - 1 if process else 0, max(1, resources.cores() // _processes(launcher))
    if "cpus_per_task" in launcher:
        return number, min(launcher["cpus_per_task"] or 1, resources.cores())
    return 0, None


def _processes(launcher: Any) -> int:
    """joblib counts negative numbers back from the cores."""
    return max(
        1, launcher["n_jobs"] if launcher["n_jobs"] > 0 else resources.cores() + 1 + launcher["n_jobs"]
    )


def side_by_side(launcher: Any, planned: int) -> int:
    """How many jobs run at once on this machine, of the ``planned`` ones. That number is 0 if it is not known."""
    if "n_jobs" in launcher:
        return min(_processes(launcher), planned or _processes(launcher))
    return max(1, planned) if runs_locally() else 1


def spelt(overrides: Mapping[str, str]) -> str:
    """A job's settings on one line."""
    return " ".join(f"{key}={value}" for key, value in overrides.items())


def run_job(plan: Plan, hydra: Any) -> tuple[Results, bool]:
    """Run a job unless its results are there and up to date. Returns them, and whether they are new.

    Until it has finished, a file in its folder says what it is and what stopped it.
    """
    run, settings = identity(plan.config), spelt(plan.request.overrides)
    out = Path(sweep_folder(plan.settings.out, plan.request.experiment)) / run_name(plan, run)
    done = folder.stored(out)
    if done and done.identity == run and not plan.settings.overwrite:
        (out / folder.FAILURE).unlink(missing_ok=True)
        if spelt(done.overrides) != settings:
            with (
                contextlib.suppress(OSError),
                (out / SPELLINGS).open("a", encoding="utf-8", errors="replace") as file,
            ):
                file.write(f"{settings}\n")
        return done, False
    if not plan.settings.overwrite:
        folder.refuse_other_run(out, run, own_name=True)
    worker, threads = share(hydra.launcher, hydra.job.num)
    jobs = side_by_side(hydra.launcher, len(planned_jobs(out.parent / "multirun.yaml")))
    show_gpus(hydra.launcher)
    config = {**plan.config, "threads": plan.settings.threads or threads}

    def record(cause: str) -> None:
        with contextlib.suppress(OSError):  # If the folder cannot be written, the run says so.
            out.mkdir(parents=True, exist_ok=True)
            (out / folder.FAILURE).write_text(f"{settings}\n{cause}\n", "utf-8", "replace")

    record("Still running, or killed. Start the sweep again to finish it.")
    try:
        own = dataclasses.replace(plan, config=config, settings=Settings.of(config))
        results = execute(own, out, worker, jobs=jobs)
    except Exception as error:
        record(str(error) or type(error).__name__)
        raise
    (out / folder.FAILURE).unlink(missing_ok=True)
    return results, True


def planned_jobs(record: Path) -> list[dict[str, str]]:
    """The settings of each job of a sweep, from the ``multirun.yaml`` that Hydra writes as it starts.

    An optimising sweeper chooses its jobs as it goes, so it has none.
    """
    with contextlib.suppress(OSError, ValueError, YAMLError, HydraException, OmegaConfBaseException):
        hydra = OmegaConf.load(record).hydra
        if hydra.sweeper._target_.endswith(".BasicSweeper"):
            listed: Any = OmegaConf.to_container(hydra.overrides.task)
            own = [f"{key}={value}" for key, value in (hydra.sweeper.params or {}).items()]
            parsed = OverridesParser.create().parse_overrides([*own, *listed])
            return [
                typed_values(job) for batch in BasicSweeper.split_arguments(parsed, None) for job in batch
            ]
    return []
