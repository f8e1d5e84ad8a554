"""Running a study, gathering its results and drawing the report."""

from framemend.experiments.build import trace_channel
from framemend.experiments.results import Results
from framemend.experiments.runner import run
from framemend.experiments.study import Case, Chart, Findings, Gallery, Job, Line, Measurement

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
