"""``framemend``: run an experiment, or a sweep of them."""

import sys
from importlib import metadata, resources
from typing import Any

from framemend.scripts.command import import_from_here, reported, run_hydra

_USAGE = """\
What does the viewer see when packets are lost, and which protection or concealment helps most?

framemend [experiment=NAME] [source.path=FILE_OR_DIR] [source.frames=N] [source.size=WxH]
          [source.masks=DIR] [source.faces=CSV] [trials=N] [seed=N] [device=auto|cpu|cuda] [out=DIR]

With no source.path, a built-in clip is used. A run writes results.csv, results.json and report.html.

Experiments:
{experiments}

Stages:
{stages}

  -m           sweep over values given with commas, or over a folder of clips; then see framemend-report
  --cfg job    print every setting in place of running
  --config-dir DIR    also take experiments and stages from DIR
"""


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
    groups = "roi", "codec", "packetizer", "scan", "parity", "fec", "channel", "concealer", "shape_concealer"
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
    from framemend.experiments.runner import execute
    from framemend.experiments.sweep import run_job
    from framemend.report import entries, tables, terminal

    import_from_here()
    hydra = HydraConfig.get()
    request = Request.of(config, hydra)
    if hydra.mode == RunMode.MULTIRUN:
        results, new = run_job(request, hydra)
        value = results.value(**results.config["objective"])
        state = "done" if new else "already done"
        print(
            f"Job {hydra.job.num} {state}: {results.metrics[0]} {value:.4g} in {results.config['out']}",
            flush=True,
        )
        return value
    with terminal.progress_bar() as progress:
        results = execute(request, progress=progress)
    terminal.print_table(tables.summary(entries.entries_of([results])))
    print("", *results.notes, f"Report: {results.config['out']}/report.html", sep="\n")
    return results.value(**results.config["objective"])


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
