"""The tables of a report, as text."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from framemend.metrics import bd_rate
from framemend.report.curves import panels, rate_axes, rate_curve
from framemend.report.entries import Entry, aligned, grouped, mean_entries, metrics_of, quantities_of, spelt
from framemend.report.quantities import Quantity
from framemend.report.results import estimate

VARIANT_COLUMNS = ("variant", "against", "winner", "next")

_PAIRED = 'The column "vs" is paired trial by trial, so its interval is the one that judges a difference.'
_SAME_NUMBERS = "Trial by trial under the same random numbers, with 95% intervals over the trials."

_Row = tuple[dict[str, str], dict[str, str]]


@dataclass(frozen=True)
class Table:
    """The first ``labels`` columns hold names, the others figures."""

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int


def figure(samples: np.ndarray, metric: Quantity, sign: str = "", interval: bool = True) -> str:
    """A mean with its 95% interval."""
    value, ci95, trials = estimate(samples)
    if not trials:
        return ""
    digits = 2 if metric.is_coarse or abs(value) >= 10 else 4
    return f"{value:{sign}.{digits}f}" + (f" ±{ci95:.{digits}f}" if interval and ci95 > 0 else "")


def labelled_table(title: str, caption: str, rows: Sequence[_Row], keep: Sequence[str] = ()) -> Table:
    """From each row's labels and figures. A label that never changes is left out, but for variants and ``keep``."""
    names = [k for k in rows[0][0] if k in (*VARIANT_COLUMNS, *keep) or len({row[0][k] for row in rows}) > 1]
    figures = [
        k for k in dict.fromkeys(k for row in rows for k in row[1]) if any(row[1].get(k) for row in rows)
    ]
    cells = [[*(labels[k] for k in names), *(values.get(k, "") for k in figures)] for labels, values in rows]
    return Table(title, caption, [*names, *figures], cells, len(names))


def _labels(entry: Entry) -> dict[str, str]:
    return {
        "source": entry.source,
        "settings": spelt(entry.settings),
        "condition": entry.outcome.condition,
        "variant": entry.variant,
    }


def _gap(entry: Entry, other: Entry, metric: Quantity) -> str:
    ours, theirs = aligned([own.outcome.samples(metric.key) for own in (entry, other)])
    return figure(ours - theirs, metric, "+")


def _paired_row(entry: Entry, other: Entry, against: str, metrics: Sequence[Quantity]) -> _Row:
    return {**_labels(entry), "against": against}, {m.heading: _gap(entry, other, m) for m in metrics}


def _means(entries: Sequence[Entry]) -> list[_Row]:
    """Each entry's figures. After the main one stands its paired difference from the baseline of its run."""
    quantities, rows = quantities_of(entries), []
    main, *others = (quantities[name] for name in metrics_of(entries))
    baselines = {(id(e.run), e.outcome.condition): e for e in entries if e.is_baseline}
    names = {entry.variant for entry in baselines.values()}
    versus = replace(main, key=f"vs {names.pop() if len(names) == 1 else 'baseline'}").heading
    for entry in entries:
        baseline = baselines.get((id(entry.run), entry.outcome.condition), entry)
        figures = {main.heading: figure(entry.outcome.samples(main.key), main)}
        figures[versus] = "" if baseline is entry else _gap(entry, baseline, main)
        rows.append(
            (_labels(entry), figures | {m.heading: figure(entry.outcome.samples(m.key), m) for m in others})
        )
    return rows


def results(entries: Sequence[Entry]) -> Table:
    caption = f"Means with 95% intervals over the trials. {_PAIRED}"
    return labelled_table("Results", caption, _means(entries))


def over_sources(entries: Sequence[Entry]) -> Iterator[Table]:
    """The mean of what was measured on every source."""
    if means := mean_entries(entries):
        runs = [member.run for member in means[0].members]
        shared = len({run.seed for run in runs}) == 1 and not all(
            run.setting("seed_per_clip") for run in runs
        )
        draws = (
            "All clips met the same random numbers, so more clips add no loss patterns; seed_per_clip=true draws anew."
            if shared
            else "Each clip met its own random numbers."
        )
        caption = (
            f"Each of the {len(runs)} clips counts once. The 95% intervals are over the trials: they cover the "
            f"chance of the losses on these clips, and not the choice of clips. {draws}"
        )
        yield labelled_table("Mean of the sources", caption, _means(means))


def between_choices(entries: Sequence[Entry]) -> Iterator[Table]:
    """Each variant that swept choices change, such as of weights, against itself under the first of them."""

    def task(entry: Entry) -> tuple[object, ...]:
        # A variant that `concealer=NAME` adds has another name in each run.
        role = next((key for key, value in entry.methods.items() if value == entry.outcome.variant), "")
        return (
            entry.source,
            entry.outcome.condition,
            spelt(entry.axes | entry.circumstances),
            role or entry.variant,
        )

    quantities, rows = quantities_of(entries), []
    metrics = [quantities[name] for name in metrics_of(entries)]
    for first, *others in grouped(entries, task).values():
        if len({entry.outcome.samples(metrics[0].key).tobytes() for entry in (first, *others)}) > 1:
            changed = (entry for entry in others if entry.methods != first.methods)
            rows += [_paired_row(entry, first, spelt(first.methods), metrics) for entry in changed]
    if rows:
        caption = f"{_SAME_NUMBERS} Variants that the choice does not change are left out."
        yield labelled_table("Paired differences between the swept choices", caption, rows, keep=["settings"])


def differences(entries: Sequence[Entry]) -> Iterator[Table]:
    """Each variant against its run's baseline, and that against the baseline of the first run, if they differ."""
    quantities, rows = quantities_of(entries), []
    metrics = [quantities[name] for name in metrics_of(entries)]
    for group in grouped(entries, lambda e: (e.source, e.outcome.condition, e.run.seed)).values():
        baselines = [entry for entry in group if entry.is_baseline]
        for entry in group:
            other = next((b for b in baselines if entry.is_baseline or b.run is entry.run), entry)
            if other is not entry and (
                other.run is entry.run or other.outcome.values != entry.outcome.values
            ):
                against = other.variant if other.run is entry.run else spelt(other.settings)
                rows.append(_paired_row(entry, other, against, metrics))
    if rows:
        yield labelled_table("Paired differences", _SAME_NUMBERS, rows)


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
                shown = {
                    f"at equal {m} (%)": "no overlap" if math.isnan(gap) else f"{100 * gap:+.1f}"
                    for m, gap in gaps.items()
                }
                rows.append(({"where": title, "variant": name, "against": anchor}, shown))
    if rows:
        yield labelled_table("BD-rate", "The mean extra rate at equal quality; less is better.", rows)
