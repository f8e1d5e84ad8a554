"""What a study is given and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from framemend.experiments.build import build
from framemend.io import Clip
from framemend.report.figures import Chart, Gallery
from framemend.report.results import Outcome


@dataclass(frozen=True)
class Case:
    """One variant under one condition.

    Attributes:
        variant: The variant's name.
        family: The named condition, or "" where the experiment has none.
        axes: The value of each key that was given as a list, such as ``{"loss_rate": 0.1}``.
        config: The whole config, with the variant's and the condition's settings laid over it.
    """

    variant: str
    family: str
    axes: dict[str, float]
    config: dict[str, Any]

    @property
    def condition(self) -> str:
        """The name in the results, such as ``bursts loss_rate=0.1``."""
        parts = [self.family, *(f"{key}={value:g}" for key, value in self.axes.items())]
        return " ".join(filter(None, parts)) or "default"

    def stage(self, key: str, **extra: Any) -> Any:
        """Build the stage that the config holds under ``key``; None where it holds none."""
        return build(self.config.get(key), key, **extra)


@dataclass(frozen=True)
class Job:
    """One run of a study.

    Attributes:
        clip: The source.
        cases: Every variant under every condition.
        config: The resolved config.
        device: Where the work is done.
        files: A folder for further outputs, which move to ``out`` when the run succeeds.
        progress: Takes a label and the share of the work that is done, from 0 to 1.
    """

    clip: Clip
    cases: list[Case]
    config: dict[str, Any]
    device: torch.device
    files: Path
    progress: Callable[[str, float], None]

    @property
    def trials(self) -> int:
        return self.config["trials"]

    @property
    def seed(self) -> int:
        return self.config["seed"]

    def chunks(self) -> Iterator[range]:
        """Trial indices in batches: ``chunk`` at a time, or as many as hold 32 CIF pictures' pixels."""
        budget = 32 * 352 * 288 * (16 if self.device.type == "cuda" else 1)
        size = self.config["chunk"] or min(
            256, max(1, budget // (self.clip.info.width * self.clip.info.height))
        )
        return (range(start, min(start + size, self.trials)) for start in range(0, self.trials, size))


@dataclass(frozen=True)
class Measurement:
    """The figures of one case. NaN marks a figure that does not exist, and is left out of means.

    Attributes:
        case: What was measured.
        values: For each metric, ``(trials,)``: the figure of each trial.
        frames: For some metrics, ``(trials, frames)``: drawn as curves over time.
    """

    case: Case
    values: dict[str, np.ndarray]
    frames: dict[str, np.ndarray] = field(default_factory=dict)

    def outcome(self) -> Outcome:
        """The figures as they are stored."""
        case = self.case
        return Outcome.of(case.variant, case.condition, case.family, case.axes, self.values, self.frames)


@dataclass(frozen=True)
class Findings:
    """All that goes into the result files and the report. Notes are printed too."""

    measurements: list[Measurement]
    galleries: list[Gallery] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)


Study = Callable[[Job], Findings]
"""What an experiment's ``study`` key builds."""
