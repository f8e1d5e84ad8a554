"""The time that a concealer takes."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.compat.stages import as_concealer
from framemend.contracts import Concealer
from framemend.metrics.base import Comparison, Metric
from framemend.types import AnyConcealer, DamagedFrame, Frame


class TimedConcealer(Concealer):
    """Stands in for a concealer, and adds up the time that it takes."""

    def __init__(self, concealer: AnyConcealer, device: torch.device) -> None:
        super().__init__()
        self._concealer, self._device, self._seconds = as_concealer(concealer), device, 0.0
        self.history, self.name = self._concealer.history, self._concealer.name

    def forward(self, damaged: DamagedFrame) -> Frame:
        return self._timed(self._concealer, damaged)

    def amend(self, previous: DamagedFrame | None, damaged: DamagedFrame) -> DamagedFrame:
        return self._timed(self._concealer.amend, previous, damaged)

    def take_seconds(self) -> float:
        """The time since this was last asked."""
        seconds, self._seconds = self._seconds, 0.0
        return seconds

    def _timed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        start = self._now()
        result = function(*arguments)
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
