"""The tables of a report, as text."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from framemend.metrics import bd_rate
from framemend.report.curves import panels, rate_axes, rate_curve
from framemend.report.entries import Entry, grouped, metrics_of, spelt
from framemend.report.results import estimate


@dataclass(frozen=True)
class Table:
    """The first ``labels`` columns hold names, the others figures."""

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int


def figure(samples: np.ndarray, metric: str, sign: str = "") -> str:
    """A mean with its 95% interval."""
    value, ci95, trials = estimate(samples)
    if not trials:
        return ""
    digits = 2 if "psnr" in metric or abs(value) >= 10 else 4
    return f"{value:{sign}.{digits}f}" + (f" ±{ci95:.{digits}f}" if ci95 > 0 else "")


def _table(title: str, caption: str, rows: list[tuple[dict[str, str], dict[str, str]]]) -> Table:
    """From each row's labels and figures. A label that is the same throughout is left out."""
    names = [k for k in rows[0][0] if k in ("variant", "against") or len({row[0][k] for row in rows}) > 1]
    figures = [
        k for k in dict.fromkeys(k for row in rows for k in row[1]) if any(row[1].get(k) for row in rows)
    ]
    cells = [[*(labels[k] for k in names), *(values.get(k, "") for k in figures)] for labels, values in rows]
    return Table(title, caption, [*names, *figures], cells, len(names))


def _labels(entry: Entry) -> dict[str, str]:
    outcome = entry.outcome
    return {
        "source": entry.source,
        "settings": spelt(entry.settings),
        "condition": outcome.condition,
        "variant": outcome.variant,
    }


def summary(entries: Sequence[Entry]) -> Table:
    metrics = metrics_of(entries)
    rows = [
        (_labels(e), {metric: figure(e.outcome.samples(metric), metric) for metric in metrics})
        for e in entries
    ]
    return _table("Results", "Means over the trials, with 95% confidence intervals.", rows)


def over_sources(entries: Sequence[Entry]) -> Iterator[Table]:
    """The mean of what was measured on every source."""
    sources, metrics, rows = {entry.source for entry in entries}, metrics_of(entries), []
    for group in grouped(entries, lambda e: tuple({**_labels(e), "source": ""}.values())).values():
        if len(group) == len(sources) > 1:
            means = {m: np.mean([estimate(e.outcome.samples(m)).value for e in group]) for m in metrics}
            rows.append(
                ({**_labels(group[0]), "source": ""}, {m: figure(v[None], m) for m, v in means.items()})
            )
    if rows:
        yield _table("Mean of the sources", f"Each of the {len(sources)} sources counts once.", rows)


def differences(entries: Sequence[Entry]) -> Iterator[Table]:
    """Each variant against its run's baseline, and that against the baseline of the first run."""
    metrics, rows = metrics_of(entries), []
    alike = grouped(
        entries, lambda e: (e.source, e.outcome.condition, e.run.config["seed"], e.run.config["trials"])
    )
    for group in alike.values():
        baselines = [entry for entry in group if entry.is_baseline]
        for entry in group:
            other = next((b for b in baselines if entry.is_baseline or b.run is entry.run), entry)
            if other is entry:
                continue
            against = other.outcome.variant if other.run is entry.run else spelt(other.settings)
            pairs = {m: (entry.outcome.samples(m), other.outcome.samples(m)) for m in metrics}
            gaps = {m: figure(a - b, m, "+") for m, (a, b) in pairs.items() if len(a) == len(b)}
            rows.append(({**_labels(entry), "against": against}, gaps))
    if rows:
        caption = "Trial by trial under the same random numbers, with 95% confidence intervals."
        yield _table("Paired differences", caption, rows)


def rate_savings(entries: Sequence[Entry]) -> Iterator[Table]:
    """BD-rate against the baseline, wherever a key moves the rate."""
    metrics, rows = [m for m in metrics_of(entries) if m in ("psnr_y", "psnr_y_roi")], []
    for axis in rate_axes(entries):
        for title, curves in panels(entries, axis).items():
            anchor = next(
                (name for name, curve in curves.items() if curve[0].is_baseline), next(iter(curves))
            )
            for name in (name for name in curves if name != anchor):
                gaps = {
                    m: bd_rate(rate_curve(curves[anchor], m), rate_curve(curves[name], m)) for m in metrics
                }
                shown = {m: "no overlap" if math.isnan(gap) else f"{gap:+.1%}" for m, gap in gaps.items()}
                rows.append(({"where": title, "variant": name, "against": anchor}, shown))
    if rows:
        yield _table("BD-rate", "The mean extra rate at equal quality; less is better.", rows)
