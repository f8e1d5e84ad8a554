"""``framemend-train``: train a learned concealer."""

from typing import Any

from framemend.scripts.command import announced_compilation, reported, run_hydra


def task(config: Any) -> None:
    from omegaconf import OmegaConf

    from framemend.experiments.training import train
    from framemend.report.terminal import progress_bar

    settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    with announced_compilation(), progress_bar() as progress:
        for line in train(settings, progress):
            print(line, flush=True)


def main() -> None:
    with reported():
        run_hydra("train", task)


if __name__ == "__main__":
    main()
