"""What a benchmark suite is given and what it yields."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import torch

from framemend.io import Clip, open_clip


@dataclass(frozen=True)
class Figure:
    """One measurement of ours, beside its peer's from the same run where there is one."""

    name: str
    value: float
    unit: str
    peer: str = ""
    peer_value: float | None = None
    target: str = ""

    @property
    def ratio(self) -> float | None:
        return self.value / self.peer_value if self.peer_value else None


@dataclass(frozen=True)
class Bench:
    """The settings that all suites share.

    Attributes:
        data: A folder with ``video/``, ``stills/``, ``traces/``, ``faces/`` and ``davis/``, or None.
        device: Where our side runs.
        frames: How many frames of a clip to use.
        repeats: How often each side is timed.
    """

    data: Path | None
    device: torch.device
    frames: int
    repeats: int

    def clip(self, name: str = "foreman_cif") -> Clip:
        """``video/NAME.mp4`` of the data folder, or the built-in clip where there is no such folder."""
        return open_clip(self.data and self.data / "video" / f"{name}.mp4", frames=self.frames)

    def seconds(self, *contenders: Callable[[], object]) -> list[float]:
        """The shortest time of each contender. They take turns, after a first round that warms them up."""
        times = [[self._time(run) for run in contenders] for _ in range(self.repeats + 1)]
        return [min(column) for column in zip(*times[1:], strict=True)]

    def _time(self, run: Callable[[], object]) -> float:
        start = time.perf_counter()
        run()
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)
        return time.perf_counter() - start


Suite = Callable[[Bench], Iterable[Figure]]
"""What each file of ``conf/suite`` names."""
