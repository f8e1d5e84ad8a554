"""What a benchmark suite is given and what it yields."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch

from framemend.experiments.folder import slug
from framemend.experiments.runner import run
from framemend.io import Clip, open_clip
from framemend.report.results import Results

SIX_CLIPS = ("foreman_cif", "stefan_cif", "football_cif", "news_cif", "bus_cif", "mobile_cif")
FACE_CLIPS = ("akiyo_cif", "claire_qcif", "grandma_qcif", "miss_am_qcif", "carphone_qcif", "foreman_cif")
DAVIS_OBJECTS = (
    "blackswan", "bmx-trees", "breakdance", "camel", "car-shadow",
    "dog", "drift-straight", "horsejump-high", "parkour", "soapbox",
)  # fmt: skip


@dataclass(frozen=True)
class Figure:
    """One measurement of ours, beside its peer's from the same run where there is one."""

    name: str
    value: float
    unit: str
    peer: str = ""
    peer_value: float | None = None
    target: str = ""
    """Not shown. Suites written for the first release may still give it."""
    failure: str | None = None
    """For a figure that is also a check: why it failed, or an empty text if it passed."""

    @property
    def comparison(self) -> str:
        """Ours against the peer's: the difference of decibels and of percentages, else the ratio."""
        if self.peer_value is not None and self.unit in ("dB", "%"):
            return f"{self.value - self.peer_value:+.2f}"
        return f"{self.value / self.peer_value:.4g}x" if self.peer_value else ""


@dataclass(frozen=True)
class Bench:
    """The settings that all suites share.

    Attributes:
        data: A folder with ``video/``, ``stills/``, ``traces/``, ``faces/`` and ``davis/``, or None.
        device: Where our side runs.
        frames: How many frames of a clip to use.
        repeats: How often each side is timed.
        out: Where the runs of experiments are kept, or None.
    """

    data: Path | None
    device: torch.device
    frames: int
    repeats: int
    out: Path | None = None

    def clip(self, name: str = "foreman_cif") -> Clip:
        """``video/NAME.mp4`` of the data folder, or the built-in clip where there is no such folder."""
        return open_clip(self.data and self.data / "video" / f"{name}.mp4", frames=self.frames)

    def sources(self, *names: str) -> dict[str, list[str]]:
        """The override that picks each of these clips; with no data folder, none for the built-in clip."""
        if self.data is None:
            return {"built-in": []}
        return {name: [f"source.path={self.data / 'video' / name}.mp4"] for name in names}

    def run(self, experiment: str, label: str, *overrides: str) -> Results:
        """Run an experiment. ``label`` names its folder below that of the experiment."""
        with tempfile.TemporaryDirectory() as scratch:
            out = (self.out or Path(scratch)) / experiment / slug(label)
            own = f"device={self.device}", f"out={out}", "overwrite=true"
            return run([f"experiment={experiment}", *overrides, *own])

    def seconds(self, *contenders: Callable[[], object]) -> list[float]:
        """The shortest time of each contender. They take turns, after a first round that warms them up."""
        times = [[self._time(contender) for contender in contenders] for _ in range(self.repeats + 1)]
        return [min(column) for column in zip(*times[1:], strict=True)]

    def _time(self, contender: Callable[[], object]) -> float:
        start = time.perf_counter()
        contender()
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)
        return time.perf_counter() - start
