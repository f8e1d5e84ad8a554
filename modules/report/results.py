"""What a run found, and the two files that hold it."""

from __future__ import annotations

import csv
import dataclasses
import json
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from framemend.errors import InputError, suggestion
from framemend.report.figures import Chart, Line

FORMAT_VERSION = 1
INCIDENTAL = ("out", "overwrite", "device", "threads", "chunk")
"""The keys that do not change the results."""

COLUMNS = ("experiment", "source", "variant", "condition", "metric", "value", "ci95", "trials")
_CURVE_PARTS = ("x", "y", "band")


class Estimate(NamedTuple):
    """A mean, the half-width of its 95% Student interval (NaN for one trial), and the trials behind it."""

    value: Any
    ci95: Any
    trials: Any


def estimate(samples: ArrayLike) -> Estimate:
    """Over the first axis, leaving out NaN.

    Example:
        >>> [round(float(x), 2) for x in estimate([1.0, 3.0, float("nan")])]
        [2.0, 12.71, 2.0]
    """
    values = np.asarray(samples, float)
    count = (~np.isnan(values)).sum(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        # From the least value, so that equal trials give exactly their value and no width.
        least = np.nanmin(values, 0)
        spread = np.nanstd(values - least, 0, ddof=1) / np.sqrt(count)
        return Estimate(least + np.nanmean(values - least, 0), stdtrit(count - 1, 0.975) * spread, count)


@dataclass(frozen=True)
class Outcome:
    """One variant under one condition, as stored. None marks a figure that does not exist.

    Attributes:
        variant: Its name.
        condition: Its name, made of ``family`` and ``axes``.
        family: The named condition, or "".
        axes: The values of the listed keys.
        values: For each metric, the figure of each trial.
        frames: For some metrics, ``mean`` and ``ci95`` over the trials, for each frame.
    """

    variant: str
    condition: str
    family: str
    axes: dict[str, float]
    values: dict[str, list[float | None]]
    frames: dict[str, dict[str, list[float | None]]]

    @classmethod
    def of(
        cls,
        variant: str,
        condition: str,
        family: str,
        axes: dict[str, float],
        values: Mapping[str, np.ndarray],
        frames: Mapping[str, np.ndarray],
    ) -> Outcome:
        """From figures ``(trials,)`` and curves ``(trials, frames)``."""
        listed = {name: _listed(v) for name, v in values.items() if np.isfinite(v).any()}
        curves = {name: estimate(figures) for name, figures in frames.items()}
        means = {name: {"mean": _listed(c.value), "ci95": _listed(c.ci95)} for name, c in curves.items()}
        return cls(variant, condition, family, axes, listed, means)

    def samples(self, metric: str) -> np.ndarray:
        """The figure of each trial, with NaN for None."""
        return np.array(self.values.get(metric, [None]), float)


def _listed(values: ArrayLike) -> list[float | None]:
    return [
        value if math.isfinite(value) else None for value in np.asarray(values, float).reshape(-1).tolist()
    ]


def _chart(stored: dict[str, Any]) -> Chart:
    def line(own: dict[str, Any]) -> Line:
        parts = {part: np.array(own[part], float).tolist() for part in _CURVE_PARTS if own[part] is not None}
        return Line(**{**own, **parts})

    return Chart(**{**stored, "lines": [line(own) for own in stored["lines"]]})


@dataclass(frozen=True)
class Results:
    """All that ``results.json`` holds. ``docs/results.md`` describes the fields."""

    experiment: str
    source: dict[str, Any]
    config: dict[str, Any]
    overrides: dict[str, str]
    identity: str
    versions: dict[str, str]
    device: str
    notes: list[str]
    outcomes: list[Outcome]
    charts: list[Chart] = dataclasses.field(default_factory=list)

    @classmethod
    def load(cls, path: str | Path) -> Results:
        """Read a ``results.json``, or that of a run's folder."""
        path = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
        try:
            stored = json.loads(path.read_bytes())
            version = stored.pop("format_version")
            if version == FORMAT_VERSION:
                outcomes = [Outcome(**outcome) for outcome in stored.pop("outcomes")]
                return cls(
                    **{**stored, "outcomes": outcomes, "charts": [*map(_chart, stored.get("charts", ()))]}
                )
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Give the folder of a run.") from error
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged, or not from framemend. Run that job again.") from error
        raise InputError(
            f"{path} has format {version}, but this release reads {FORMAT_VERSION}. Upgrade framemend."
        )

    def save(self, path: Path) -> None:
        stored: dict[str, Any] = {"format_version": FORMAT_VERSION, **dataclasses.asdict(self)}
        for line in (line for chart in stored["charts"] for line in chart["lines"]):
            line.update({part: _listed(line[part]) for part in _CURVE_PARTS if line[part] is not None})
        for chart in (chart for chart in stored["charts"] if not chart["leads"]):
            del chart["leads"]
        if not self.charts:
            del stored["charts"]
        path.write_text(json.dumps(stored, allow_nan=False), "utf-8")

    def setting(self, key: str) -> Any:
        """The config's value under a dotted key such as ``codec.qp``; None if it has none."""
        value: Any = self.config
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return value

    @property
    def seed(self) -> int:
        return self.setting("seed")

    @property
    def baseline(self) -> str | None:
        return self.setting("baseline")

    @property
    def metrics(self) -> list[str]:
        """In the study's order, but with the objective's first."""
        names = dict.fromkeys(name for outcome in self.outcomes for name in outcome.values)
        # A variant that loses nothing lacks some figures, so the fullest outcome tells which is the study's first.
        fullest = max((outcome.values for outcome in self.outcomes), key=len, default={})
        wanted, first = self.setting("objective.metric"), next(iter(fullest), None)
        return sorted(names, key=lambda name: (name != wanted, name != first))

    def rows(self) -> Iterator[dict[str, Any]]:
        """The rows of ``results.csv``."""
        for outcome in self.outcomes:
            for metric in outcome.values:
                value, ci95, trials = estimate(outcome.samples(metric))
                names = self.experiment, self.source["name"], outcome.variant, outcome.condition, metric
                yield dict(zip(COLUMNS, (*names, float(value), float(ci95), int(trials)), strict=True))

    def value(
        self, metric: str | None = None, variant: str | None = None, condition: str | None = None
    ) -> float:
        """The mean of a metric over the conditions, or under one. By default: first metric, last variant."""
        rows = list(self.rows())
        wanted = {"metric": metric or self.metrics[0], "condition": condition, "variant": variant}
        for column, name in wanted.items():
            name = name or (rows[-1][column] if column == "variant" else None)
            known = dict.fromkeys(row[column] for row in rows)
            if name is not None and name not in known:
                raise InputError(f"The results have no {column} {name}. {suggestion(name, known)}")
            rows = [row for row in rows if name in (None, row[column])]
        return float(np.mean([row["value"] for row in rows]))


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], extra: Iterable[str] = ()) -> None:
    """Write ``COLUMNS`` and then ``extra``. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return "'" + value if re.match(r"\s*[-=+@\t\r]", value) else value
        return f"{value:.8g}"

    columns = [*COLUMNS, *extra]
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        # The writer quotes a carriage return only if its own lines end in one, so that is taken off afterwards.
        writer = csv.writer(SimpleNamespace(write=lambda row: file.write(row.removesuffix("\r\n") + "\n")))
        writer.writerow(map(cell, columns))
        writer.writerows([cell(row[column]) for column in columns] for row in rows)
