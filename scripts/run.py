"""``framemend``: run an experiment, or a sweep of them."""

import dataclasses
import sys
from importlib import metadata, resources
from typing import Any

from framemend.scripts.command import (
    announced_compilation,
    import_from_here,
    quick_imports,
    reported,
    run_hydra,
)

_USAGE = """\
What does the viewer see when packets are lost, and which protection or concealment helps most?

framemend [experiment=NAME] [source.path=FILE_OR_DIR] [source.frames=N] [source.size=WxH]
          [source.masks=DIR] [source.faces=CSV] [trials=N] [seed=N] [device=auto|cpu|cuda] [out=DIR]
          [metrics=[psnr_y,vmaf,...]] [export=y4m|png]

With no source.path, a built-in clip is used. A run writes results.csv, results.json and report.html.

Experiments:
{experiments}

Stages:
{stages}

  -m           sweep over values given with commas, or over a folder of clips; then see framemend-report
  --cfg job    print every setting in place of running
  --config-dir DIR    also take experiments and stages from DIR
"""

_told: set[str] = set()
"""The notes that earlier jobs of a sweep have printed."""


def usage() -> str:
    """The help text, from the configs that are there."""
    from omegaconf import OmegaConf

    conf = resources.files("framemend.conf")

    def choices(group: str) -> list[str]:
        return sorted(file.name.removesuffix(".yaml") for file in (conf / group).iterdir())

    configs: dict[str, Any] = {
        name: OmegaConf.create((conf / "experiment" / f"{name}.yaml").read_text("utf-8"))
        for name in choices("experiment")
    }
    defaults = OmegaConf.create((conf / "config.yaml").read_text("utf-8")).defaults[1:]
    groups = [
        group for entry in defaults for group in entry if group != "experiment" and (conf / group).is_dir()
    ]
    return _USAGE.format(
        experiments="\n".join(
            f"  {name:16} {own.description}" for name, own in configs.items() if "description" in own
        ),
        stages="\n".join(f"  {group:16} {', '.join(choices(group))}" for group in groups),
    )


def task(config: Any) -> float:
    """One run, or one job of a sweep. Returns the objective, for sweepers that optimise."""
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    from framemend.experiments.config import Request
    from framemend.experiments.plan import Plan

    import_from_here()
    hydra = HydraConfig.get()
    plan = Plan.of(Request.of(config, hydra))

    # Only now that the config is known to be sound is torch imported.
    with quick_imports():
        from framemend.experiments.runner import execute
        from framemend.experiments.sweep import run_job
        from framemend.report import entries, terminal

    objective = dataclasses.asdict(plan.settings.objective)
    if hydra.mode == RunMode.MULTIRUN:
        with announced_compilation():
            results, new = run_job(plan, hydra)
        value = results.value(**objective)
        state = "done" if new else "already done"
        print(f"Job {hydra.job.num} {state}: {results.metrics[0]} {value:.4g} in {results.config['out']}")
        for note in (note for note in results.notes if note not in _told):
            _told.add(note)
            print(f"  {entries.printable(note)}")
        sys.stdout.flush()
        return value
    with announced_compilation(), terminal.progress_bar() as progress:
        results = execute(plan, progress=progress)
    terminal.print_findings(entries.entries_of([results]))
    print(
        "", *map(entries.printable, results.notes), f"Report: {results.config['out']}/report.html", sep="\n"
    )
    return results.value(**objective)


def main() -> None:
    with reported():
        if {"-h", "--help"} & set(sys.argv):
            print(usage(), end="")
        elif "--version" in sys.argv:
            print("framemend", metadata.version("framemend"))
        else:
            run_hydra("config", task)


if __name__ == "__main__":
    main()
