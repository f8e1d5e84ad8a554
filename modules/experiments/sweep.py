"""One job of a Hydra sweep: its share of the machine, its folder, and doing it only once."""

import contextlib
import dataclasses
import multiprocessing
import re
from pathlib import Path
from typing import Any

from framemend.experiments import folder, resources
from framemend.experiments.cases import resolve
from framemend.experiments.config import Request, sweep_folder
from framemend.experiments.runner import execute, run_name
from framemend.report.results import Results


def share(launcher: Any, number: int) -> tuple[int, int | None]:
    """The worker that runs job ``number`` under a launcher's config, and its threads; None for all."""
    if "n_jobs" in launcher:
        # joblib counts negative numbers back from the cores, and numbers its processes from 1.
        jobs = launcher["n_jobs"] if launcher["n_jobs"] > 0 else resources.cores() + 1 + launcher["n_jobs"]
        process = re.search(r"\d+$", multiprocessing.current_process().name)
        return int(process[0]) - 1 if process else 0, max(1, resources.cores() // max(1, jobs))
    if "cpus_per_task" in launcher:
        return number, min(launcher["cpus_per_task"] or 1, resources.cores())
    return 0, None


def run_job(request: Request, hydra: Any) -> tuple[Results, bool]:
    """Run a job unless its results are there. Returns them, and whether they are new.

    Until it has finished, a file in its folder says what it is and what stopped it.
    """
    config = resolve(request.config)
    out = Path(sweep_folder(config["out"], request.experiment)) / run_name(request, config)
    done = folder.stored(out, folder.identity(config))
    if done and not config["overwrite"]:
        return done, False
    if not config["overwrite"]:
        folder.refuse_other_run(out, folder.identity(config))
    worker, threads = share(hydra.launcher, hydra.job.num)
    request = dataclasses.replace(request, config={**request.config, "threads": config["threads"] or threads})

    def record(cause: str) -> None:
        with contextlib.suppress(OSError):  # If the folder cannot be written, the run says so.
            out.mkdir(parents=True, exist_ok=True)
            settings = " ".join(f"{key}={value}" for key, value in request.overrides.items())
            (out / folder.FAILURE).write_text(f"{settings}\n{cause}\n", "utf-8", "replace")

    record("Still running, or killed. Start the sweep again to finish it.")
    try:
        results = execute(request, out, worker)
    except Exception as error:
        record(str(error) or type(error).__name__)
        raise
    (out / folder.FAILURE).unlink(missing_ok=True)
    return results, True
