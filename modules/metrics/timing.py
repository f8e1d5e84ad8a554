"""The time that a concealer takes."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.metrics.base import Comparison, Metric
from framemend.types import Concealer, DamagedFrame, Frame


class TimedConcealer:
    """Stands in for a concealer, and adds up the time of its calls and of those of its methods."""

    def __init__(self, concealer: Concealer, device: torch.device) -> None:
        self._concealer, self._device, self._seconds = concealer, device, 0.0

    def __call__(self, damaged: DamagedFrame) -> Frame:
        return self._timed(self._concealer, damaged)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self._concealer, name)
        return (
            (lambda *arguments, **keywords: self._timed(found, *arguments, **keywords))
            if callable(found)
            else found
        )

    def take_seconds(self) -> float:
        """The time since this was last asked."""
        seconds, self._seconds = self._seconds, 0.0
        return seconds

    def _timed(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        start = self._now()
        result = function(*arguments, **keywords)
        self._seconds += self._now() - start
        return result

    def _now(self) -> float:
        if self._device.type == "cuda":
            torch.cuda.synchronize(self._device)
        return time.perf_counter()


class ConcealerTime(Metric):
    """The milliseconds that the concealer takes for a damaged frame.

    The trials of a batch that lost something share its time equally, so ``chunk=1`` gives the delay of one viewer.
    A clip's figure is the median of its damaged frames, which leaves out the loading of kernels.
    """

    def forward(self, comparison: Comparison) -> Tensor:
        damaged = comparison.lost.flatten(1).any(1)
        return torch.where(damaged, 1000 * comparison.concealer_seconds / damaged.sum(), torch.nan)

    def summarise(self, curves: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return np.nanmedian(curves, 1)
