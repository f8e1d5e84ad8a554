"""Metrics of other libraries, and users' own functions of two images."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from framemend.errors import InputError, check_choice
from framemend.metrics.base import Comparison, Metric, rgb_pictures


class ImageMetric(Metric):
    """Calls ``metric(images, sources)`` on float32 ``(batch, 3, height, width)`` RGB in [0, 1].

    That is how torchmetrics and pyiqa call theirs. A metric that gives one figure for a batch is called on
    each picture alone. The samples are multiples of 1/255, so exported PNG files give the same figures.

    Args:
        metric: A module or a function.
        colour: ``rgb``, or ``luma`` for one channel of Y / 255.
        reference: False calls ``metric(images)``. By default pyiqa's metrics say which they are.
    """

    def __init__(
        self, metric: Callable[..., Any], colour: str = "rgb", reference: bool | None = None
    ) -> None:
        super().__init__()
        check_choice("colour", colour, ("rgb", "luma"))
        self.metric, self.colour = metric, colour
        self.reference = getattr(metric, "metric_mode", "FR") != "NR" if reference is None else reference
        lower_is_better = getattr(metric, "lower_better", None)
        self.higher_is_better = (
            getattr(metric, "higher_is_better", None) if lower_is_better is None else not lower_is_better
        )
        # Unless it is told to normalise, torchmetrics' LPIPS takes [-1, 1], and would accept [0, 1] in silence.
        is_lpips = type(metric).__name__ == "LearnedPerceptualImagePatchSimilarity"
        self._signed = is_lpips and not getattr(metric, "normalize", True)
        self._pools = False

    def forward(self, comparison: Comparison) -> Tensor:
        if self.colour == "luma":
            images, source = (planes.unsqueeze(1) / 255 for planes in comparison.planes(0))
        else:
            images, source = (
                rgb_pictures(f, comparison.info) / 255 for f in (comparison.frame, comparison.source)
            )
        if self._signed:
            images, source = 2 * images - 1, 2 * source - 1
        if not self._pools:
            scores = self._call(images, source.expand_as(images).contiguous())
            if len(scores) == len(images):
                return scores
            self._pools = True
        scores = torch.cat([self._call(image.unsqueeze(0), source) for image in images])
        if len(scores) != len(images):
            raise InputError(
                f"{self._name} gives {len(scores) // len(images)} figures for a picture. It must give one."
            )
        return scores

    @property
    def _name(self) -> str:
        return f"The metric {getattr(self.metric, '__name__', type(self.metric).__name__)}"

    def _call(self, images: Tensor, sources: Tensor) -> Tensor:
        try:
            scores = self.metric(images, sources) if self.reference else self.metric(images)
            scores = torch.as_tensor(scores, device=images.device).detach().flatten().float()
        except Exception as error:
            raise InputError(
                f"{self._name} fails on float images {tuple(images.shape)}: {type(error).__name__}: {error}"
            ) from error
        # torchmetrics keeps a state that grows with each call.
        if hasattr(self.metric, "compute") and hasattr(self.metric, "reset"):
            self.metric.reset()
        return scores
