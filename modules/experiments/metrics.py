"""From the ``metrics`` of a config to modules."""

from collections.abc import Mapping

import torch

from framemend.contracts import check_callable, overrides
from framemend.errors import InputError
from framemend.experiments.build import build
from framemend.experiments.settings import Config
from framemend.metrics import ImageMetric, Metric

_DESCRIPTIVE = ("unit", "higher_is_better")
"""The keys of a metric's config that are for the report, and no arguments of its class."""


def build_metrics(config: Config | None, device: torch.device) -> dict[str, Metric]:
    """The metrics by name. One from another library, or a plain function, is given RGB images."""
    metrics = {}
    for name, own in (config or {}).items():
        if not isinstance(own, dict | None) or name == "_target_":
            raise InputError(
                f"metrics.{name} is {own!r}. Give a metric its own name: metrics.NAME._target_=CLASS."
            )
        if own is not None:
            built = build(
                {key: value for key, value in own.items() if key not in _DESCRIPTIVE}, f"metrics.{name}"
            )
            if not callable(built):
                raise InputError(f"metrics.{name} names no metric. Give its _target_.")
            if not isinstance(built, Metric) or not overrides(built, Metric, "series"):
                check_callable(built, "metric", "(comparison: Comparison) -> one figure for each trial")
            metrics[str(name)] = (
                (built if isinstance(built, Metric) else ImageMetric(built)).to(device).eval()
            )
    return metrics


def described(config: Config | None, metrics: Mapping[str, Metric]) -> Config | None:
    """The config, with the direction of each metric that knows its own, so that a later report has it too."""
    known = {name: m.higher_is_better for name, m in metrics.items() if m.higher_is_better is not None}
    return config and {
        name: {"higher_is_better": known[name], **own} if name in known else own
        for name, own in config.items()
    }
