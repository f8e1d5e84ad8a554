"""Which curves a report shows."""

from collections.abc import Iterator, Sequence

import numpy as np

from framemend.link.rate import TOLERANCE
from framemend.report.entries import Entry, grouped, metrics_of, spelt
from framemend.report.figures import Chart, Line
from framemend.report.results import estimate

_RATE_KEYS = ("quantiser", "qp", "kbps")
_ALSO_DRAWN = ("psnr_y", "psnr_y_roi", "kbps", "vectors_recovered", "freeze_share")
"""Beside the main metric and those that the config chose."""


def _axes(entries: Sequence[Entry]) -> list[str]:
    return list(dict.fromkeys(key for entry in entries for key in entry.axes))


def rate_axes(entries: Sequence[Entry]) -> list[str]:
    return [axis for axis in _axes(entries) if axis.rpartition(".")[2] in _RATE_KEYS]


def panels(entries: Sequence[Entry], axis: str) -> dict[str, dict[str, list[Entry]]]:
    """For each combination of all else, the entries of each series in order along ``axis``."""
    several = len({entry.source for entry in entries}) > 1 or any(entry.members for entry in entries)

    def title(entry: Entry) -> str:
        others = spelt({key: value for key, value in entry.axes.items() if key != axis})
        return " ".join(filter(None, [entry.source if several else "", entry.outcome.family, others]))

    along = sorted((entry for entry in entries if axis in entry.axes), key=lambda entry: entry.axes[axis])
    groups = grouped(along, title).items()
    return {name: grouped(g, lambda e: e.series) for name, g in groups if len({e.axes[axis] for e in g}) > 1}


def _means(curve: Sequence[Entry], metric: str) -> tuple[list[float], list[float]]:
    estimates = [estimate(entry.outcome.samples(metric)) for entry in curve]
    return [e.value for e in estimates], [e.ci95 for e in estimates]


def rate_curve(curve: Sequence[Entry], metric: str) -> list[tuple[float, float]]:
    """The (rate, quality) points that exist."""
    points = zip(_means(curve, "kbps")[0], _means(curve, metric)[0], strict=True)
    return [point for point in points if np.isfinite(point).all()]


def over_axes(entries: Sequence[Entry]) -> Iterator[Chart]:
    """The main metrics against each listed or swept key, or against the rate where that key sets it."""
    metrics = metrics_of(entries)
    chosen = {name for entry in entries for name in entry.run.setting("metrics") or ["ssim_y"]} - {
        "psnr_y_lost"
    }
    for axis in _axes(entries):
        by_rate = axis in rate_axes(entries) and "kbps" in metrics
        for title, curves in panels(entries, axis).items():
            for metric in (m for m in metrics if m == metrics[0] or m in _ALSO_DRAWN or m in chosen):
                lines = [
                    Line(
                        name,
                        _means(c, "kbps")[0] if by_rate else [e.axes[axis] for e in c],
                        *_means(c, metric),
                    )
                    for name, c in curves.items()
                    if any(metric in entry.outcome.values for entry in c)
                ]
                # Rates that were matched differ a little by chance.
                least = TOLERANCE if metric == "kbps" else 0
                varies = any(max(line.y) - min(line.y) > least * abs(max(line.y)) for line in lines)
                if metric == metrics[0] or (varies and not (by_rate and metric == "kbps")):
                    yield Chart(title, "kbps" if by_rate else axis, metric, lines)


def over_time(entries: Sequence[Entry]) -> Iterator[Chart]:
    """One chart for each condition of one run."""
    for condition, group in grouped(entries, lambda entry: entry.outcome.condition).items():
        timed = (m for m in metrics_of(entries) if any(m in entry.outcome.frames for entry in group))
        metric = next(timed, None)
        if metric is None:
            continue
        lines = []
        for entry in (entry for entry in group if metric in entry.outcome.frames):
            mean, band = (
                np.array(entry.outcome.frames[metric][part], float).tolist() for part in ("mean", "ci95")
            )
            lines.append(Line(entry.variant, range(len(mean)), mean, band))
        yield Chart(condition, "frame", metric, lines)
