"""Running a study, gathering its results and drawing the report."""

from framemend.experiments.build import trace_channel
from framemend.experiments.runner import run
from framemend.experiments.study import Case, Findings, Job, Measurement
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
