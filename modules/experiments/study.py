"""What a study is given and what it gives back."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from framemend.compat.stages import remarks
from framemend.experiments import resources
from framemend.experiments.cases import Case
from framemend.experiments.settings import Config, Settings
from framemend.io import Clip
from framemend.metrics import Metric, Psnr, Ssim
from framemend.report.figures import Chart, Gallery
from framemend.report.mosaic import MosaicVideo
from framemend.report.results import Outcome


def _standard_metrics() -> dict[str, Metric]:
    regions = {f"psnr_y_{region}": Psnr(region=region) for region in ("roi", "lost")}
    return {"psnr_y": Psnr(), **regions, "ssim_y": Ssim()}


@dataclass(frozen=True)
class Job:
    """One run of a study.

    Attributes:
        clip: The source.
        cases: Every variant under every condition.
        config: The resolved config. ``settings`` has its keys typed.
        device: Where the work is done.
        files: A folder for further outputs, which move to ``out`` when the run succeeds.
        progress: Takes a label and the share of the work that is done, from 0 to 1.
        metrics: Those that the config's ``metrics`` chose, on the device.
        warnings: What :meth:`warn` has shown. They join the notes of the results.
        jobs: How many jobs of a sweep share the memory of the device.
    """

    clip: Clip
    cases: list[Case]
    config: Config
    device: torch.device
    files: Path
    progress: Callable[[str, float], None]
    metrics: Mapping[str, Metric] = field(default_factory=_standard_metrics)
    warnings: list[str] = field(default_factory=list)
    jobs: int = 1

    @cached_property
    def settings(self) -> Settings:
        return Settings.of(self.config)

    @property
    def trials(self) -> int:
        return self.settings.trials

    @property
    def seed(self) -> int:
        return self.settings.seed

    @cached_property
    def chunk(self) -> int:
        """The trials in a batch: as the config says, or as many as suit the device and its free memory."""
        pixels = self.clip.info.width * self.clip.info.height
        return min(self.trials, self.settings.chunk or resources.batch_size(pixels, self.device, self.jobs))

    def warn(self, stages: Iterable[tuple[Case, object]]) -> None:
        """Show the ``warnings()`` of these cases' stages now, so that the user need not wait for a useless run."""
        variants: dict[str, dict[str, None]] = {}
        for case, stage in stages:
            for line in remarks(stage, "warnings"):
                variants.setdefault(line, {})[case.variant] = None
        for line, names in variants.items():
            if (warning := f"{', '.join(names)}: {line}") not in self.warnings:
                self.warnings.append(warning)
                logging.getLogger("framemend").warning("Warning for %s", warning)

    def chunks(self) -> Iterator[range]:
        """Trial indices in batches. Each seeds torch, so that a model's noise does not depend on the cases before."""
        for start in range(0, self.trials, self.chunk):
            torch.manual_seed(self.seed + (start << 32) % 2**63)
            yield range(start, min(start + self.chunk, self.trials))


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
    films: list[MosaicVideo] = field(default_factory=list)


Study = Callable[[Job], Findings]
"""What an experiment's ``study`` key builds."""
