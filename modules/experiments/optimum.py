"""Telling what an optimising sweep has found, which Optuna's sweeper only logs."""

from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf


class PrintOptimum(Callback):
    """Prints the best settings once the sweep has ended."""

    def on_multirun_end(self, config: DictConfig, **keywords: Any) -> None:
        record = Path(config.hydra.sweep.dir) / "optimization_results.yaml"
        if "direction" in config.hydra.sweeper and record.is_file():
            found = OmegaConf.load(record)
            if isinstance(found, DictConfig) and "best_params" in found:
                settings = " ".join(f"{key}={value}" for key, value in found.best_params.items())
                print(f"The best job gives {found.best_value:.4g} with {settings}")
