"""The published figures of the five papers beside ours, from one run."""

import dataclasses
from collections.abc import Iterator, Mapping

from framemend.bench.figure import Bench, Figure
from framemend.bench.quality import QualitySuite
from framemend.bench.suites import shipped_suite


def measure(bench: Bench, suites: Mapping[str, str]) -> Iterator[Figure]:
    """Of each paper's suite, only the rows that have a published figure, and only the runs that these need."""
    for paper, name in suites.items():
        suite = shipped_suite(name)
        assert isinstance(suite, QualitySuite)
        # With no data folder, the built-in clip stands in for the clips that a row names.
        clips = {} if bench.data else {"clips": "mean"}
        suite.rows = [dataclasses.replace(row, **clips) for row in suite.rows if row.published is not None]  # type: ignore[arg-type]
        for figure in suite(bench):
            yield dataclasses.replace(figure, name=f"{paper}, {figure.name}")
