"""``framemend-bench``: the figures of the docs, each beside its peer from the same run."""

from typing import Any

from framemend.scripts.command import reported, run_hydra


def task(config: Any) -> None:
    from omegaconf import OmegaConf

    from framemend.bench.suites import run_suites
    from framemend.report.terminal import print_table

    settings: Any = OmegaConf.to_container(config, resolve=True)
    for table in run_suites(settings):
        print(f"\n{table.title}: {table.caption}")
        print_table(table, wrap=True)
        print(end="", flush=True)


def main() -> None:
    with reported():
        run_hydra("bench", task)


if __name__ == "__main__":
    main()
