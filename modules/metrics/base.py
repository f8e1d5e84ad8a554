"""What a metric of a link is given, and how its figures for each frame become one for each trial."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from framemend.contracts import Stage
from framemend.metrics.squared_error import squared_errors
from framemend.ops import to_rgb
from framemend.types import Frame, VideoInfo


def rgb_pictures(frame: Frame, info: VideoInfo) -> Tensor:
    """uint8 ``(batch, 3, height, width)`` at the true size, as a screen shows them."""
    rgb = to_rgb(frame, info.matrix, info.full_range)[..., : info.height, : info.width]
    return (255 * rgb).round().byte()


_RUN = 64
"""The frames whose outputs are joined into one tensor."""


@dataclass(frozen=True)
class Comparison:
    """One frame of a batch of trials beside its source.

    Attributes:
        frame: What the viewers see, padded to whole macroblocks.
        source: A batch of one, padded likewise.
        info: The clip's, with the true size.
        lost: bool ``(trials, rows, columns)``, the macroblocks that were lost in this frame.
        roi: bool ``(1, rows, columns)``, the region of interest; None where the link has none.
        concealer_seconds: How long the concealer took for the whole batch; NaN where it was not timed.
    """

    frame: Frame
    source: Frame
    info: VideoInfo
    lost: Tensor
    roi: Tensor | None = None
    concealer_seconds: float = np.nan

    def planes(self, index: int) -> tuple[Tensor, Tensor]:
        """Plane 0, 1 or 2 of the pictures and of the source, at the true size."""
        size = self.info.height, self.info.width
        return self.frame.crop(*size)[index], self.source.crop(*size)[index]

    @cached_property
    def luma_errors(self) -> Tensor:
        """int64 ``(trials, rows, columns)``, the squared error of each macroblock."""
        return squared_errors(self.frame.y, self.source.y, self.info.height, self.info.width)


class Series(Protocol):
    """One metric on its way through one clip."""

    def add(self, comparison: Comparison) -> None: ...

    def curves(self) -> np.ndarray:
        """float64 ``(trials, frames)``, with NaN where a frame has no figure."""
        ...


class Metric(Stage):
    """Scores the frames of a link. A subclass needs only ``forward``.

    Shape:
        - Input: a :class:`Comparison`.
        - Output: ``(trials,)``, or whatever :meth:`finish` makes that of. It stays on the device until the clip ends.
    """

    higher_is_better: bool | None = None
    """For a metric whose name the report does not know."""

    def series(self) -> Series:
        """Begin a clip. A metric that looks at several frames at once returns its own."""
        return _FrameByFrame(self)

    def finish(self, outputs: np.ndarray) -> np.ndarray:
        """The figures ``(trials, frames)`` from the outputs ``(trials, frames, ...)``."""
        return outputs

    def summarise(self, curves: np.ndarray) -> np.ndarray:
        """The figure of each trial: the mean of the frames that have one."""
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            # From the least value, so that equal frames give exactly their value.
            least = np.nanmin(curves.T, 0)
            return least + np.nanmean(curves.T - least, 0)


class _FrameByFrame:
    """A small tensor kept for each frame would break up the heap between the pictures, so they are joined in runs."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric
        self._runs: list[Tensor] = []
        self._latest: list[Tensor] = []

    def add(self, comparison: Comparison) -> None:
        if len(self._latest) == _RUN:
            self._runs.append(torch.stack(self._latest, 1))
            self._latest.clear()
        self._latest.append(self.metric(comparison))

    def curves(self) -> np.ndarray:
        outputs = torch.cat([*self._runs, torch.stack(self._latest, 1)], 1)
        return self.metric.finish(outputs.cpu().double().numpy())
