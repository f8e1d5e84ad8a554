"""Running a study, gathering its results and drawing the report."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from framemend.experiments.cases import Case
    from framemend.experiments.runner import run
    from framemend.experiments.study import Findings, Job, Measurement
    from framemend.experiments.traces import trace_channel
    from framemend.report.figures import Chart, Gallery, Line
    from framemend.report.results import Results

__all__ = [
    "Case",
    "Chart",
    "Findings",
    "Gallery",
    "Job",
    "Line",
    "Measurement",
    "Results",
    "run",
    "trace_channel",
]

_HOMES = {
    **dict.fromkeys(("Case", "Findings", "Job", "Measurement"), "experiments.study"),
    **dict.fromkeys(("Chart", "Gallery", "Line"), "report.figures"),
    "Results": "report.results",
    "run": "experiments.runner",
    "trace_channel": "experiments.traces",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a config can be checked without waiting for torch."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"framemend.{_HOMES[name]}"), name)
