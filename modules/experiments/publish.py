"""Each chart and each table of a report as a file of its own, for a paper."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from framemend.experiments.folder import slug
from framemend.report import curves, tables, typeset
from framemend.report.charts import Palette, drawn
from framemend.report.entries import Entry, by_experiment, mean_entries, quantities_of
from framemend.report.figures import Chart, WinnerMap
from framemend.report.results import Results
from framemend.report.summary import summarise


def write_exhibits(folder: Path, runs: Sequence[Results]) -> None:
    """Write ``charts/NAME.pdf`` and ``.svg``, and ``tables/NAME.tex`` and ``.md``."""
    taken: set[str] = set()

    def place(kind: str, *words: str) -> str:
        (folder / kind).mkdir(exist_ok=True)
        name = f"{kind}/{'-'.join(filter(None, map(slug, words)))}"
        names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
        taken.add((free := next(own for own in names if own.lower() not in taken)).lower())
        return free

    for experiment, entries in by_experiment(runs).items():
        palette, quantities, found = Palette(entries), quantities_of(entries), summarise(entries)
        charts: list[Chart | WinnerMap] = [*found.maps, *_charts(entries)]
        for chart in charts:
            what = "winners" if isinstance(chart, WinnerMap) else f"{chart.y_label} by {chart.x_label}"
            name = place("charts", experiment[:30], what, chart.title)
            for kind in ("pdf", "svg"):
                (folder / f"{name}.{kind}").write_bytes(drawn(chart, palette, quantities, kind))
        both = [*mean_entries(entries), *entries]
        own = [*tables.over_sources(entries), tables.results(entries), *tables.rate_savings(both)]
        for table in [*found.tables, *tables.between_choices(both), *own, *tables.differences(both)]:
            name = place("tables", experiment, table.title.lower())
            for suffix, text in ("tex", typeset.latex(table)), ("md", typeset.markdown(table)):
                (folder / f"{name}.{suffix}").write_text(text, "utf-8", "replace")


def _charts(entries: Sequence[Entry]) -> Iterator[Chart]:
    """Those of the merged page; for a single run, those of its own page."""
    yield from curves.over_axes(mean_entries(entries))
    yield from curves.over_axes(entries)
    if all(entry.run is entries[0].run for entry in entries):
        yield from curves.over_time(entries)
        yield from entries[0].run.charts
