"""The HTML page. All text passes through ``escape``."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib import resources
from pathlib import Path

from omegaconf import OmegaConf

from framemend.report import curves, tables
from framemend.report.charts import Palette, drawn
from framemend.report.entries import Entry, by_experiment, mean_entries, metrics_of, quantities_of, shown_name
from framemend.report.figures import Chart, Exhibits, Gallery, WinnerMap
from framemend.report.images import data_url, picture_urls
from framemend.report.player import player
from framemend.report.quantities import Quantities, quantities
from framemend.report.rankings import overall, rankings
from framemend.report.results import Results
from framemend.report.summary import summarise
from framemend.report.tables import Table

_MOST_CHARTS, _MOST_NOTES_ON_TOP = 24, 6
_ROOM_FOR_MOSAICS, _ROOM_FOR_PICTURES, _ROOM_FOR_CHARTS = 3_800_000, 3_200_000, 2_000_000
"""In characters. So a page stays under 10 MB, which mail servers pass."""

_BANDS = "Bands are 95% confidence intervals over the trials."
_MAP = "Each cell has the winner and its lead over the next best. In a pale cell the trials do not show the lead."


def write_report(
    path: Path,
    runs: Sequence[Results],
    exhibits: Exhibits | None = None,
    failures: Sequence[Sequence[str]] = (),
) -> None:
    """Write the page of one run with its ``exhibits``, or of many with the folder and cause of each failure."""
    title = f"{runs[0].experiment} on {runs[0].source['name']}" if exhibits else f"{len(runs)} runs"
    body = [f"<h1>{escape(title)}</h1>"]
    if failures:
        header = ["folder", "settings", "cause"]
        body.append(
            _table(Table("Failed and unfinished jobs", "", header, list(map(list, failures)), 3), Palette([]))
        )
    for experiment, entries in by_experiment(runs).items():
        body += [] if exhibits else [f"<h1>{escape(experiment)}</h1>"]
        body += _Section(entries).of_run(exhibits) if exhibits else _Section(entries).of_sweep()
    if exhibits and exhibits.mosaics:
        body.append(f"<script>{_resource('player.js')}</script>")
    _write(path, title, body)


def write_page(
    path: Path,
    title: str,
    notes: Iterable[str],
    shown: Iterable[Table],
    charts: Iterable[Chart],
    galleries: Sequence[Gallery],
) -> None:
    """Write a page in the same style that is about no experiment."""
    palette = Palette([])
    body = [f"<h1>{escape(title)}</h1>", _list(notes), *(_table(table, palette) for table in shown)]
    body += ['<div class="charts">', *(_chart(chart, palette, quantities({})) for chart in charts), "</div>"]
    _write(path, title, [*body, *_galleries(galleries, palette)])


def _write(path: Path, title: str, body: Iterable[str]) -> None:
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"<title>{escape(title)}</title><style>{_resource('style.css')}</style>"
    page = ["<!DOCTYPE html>", f'<html lang="en"><head>{head}</head>', "<body>", *body, "</body></html>\n"]
    path.write_text("\n".join(page), "utf-8", "replace")


def _resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


class _Section:
    """The part of a page that one experiment takes."""

    def __init__(self, entries: list[Entry]) -> None:
        self.entries, self.run = entries, entries[0].run
        self.palette, self.quantities = Palette(entries), quantities_of(entries)
        self.room = _ROOM_FOR_CHARTS

    def of_run(self, exhibits: Exhibits) -> Iterator[str]:
        facts = "{frames} frames of {width}x{height} at {fps:.4g} frames/s".format(**self.run.source)
        trials = max(len(values) for entry in self.entries for values in entry.outcome.values.values())
        yield from self._opening(
            f"{facts}; {trials} trial{'s' * (trials > 1)} from seed {self.run.seed}.",
            self.run.notes,
            [tables.results(self.entries)],
            [chart for chart in exhibits.charts if chart.leads],
        )
        for mosaic in exhibits.mosaics:
            yield player(mosaic, self.palette, self._compared(), _ROOM_FOR_MOSAICS // len(exhibits.mosaics))
        yield from self._charts("Curves", curves.over_axes(self.entries))
        yield from self._charts("Over time", curves.over_time(self.entries))
        yield from self._charts("Analysis", (chart for chart in exhibits.charts if not chart.leads))
        yield from _galleries(exhibits.galleries, self.palette)
        yield from self._tables([*tables.rate_savings(self.entries), *tables.differences(self.entries)])
        versions = ", ".join(f"{name} {version}" for name, version in self.run.versions.items())
        yield _heading("Settings", f"Run on {self.run.device} with {versions}.")
        text = OmegaConf.to_yaml(OmegaConf.create(self.run.config))
        yield f"<details><summary>The resolved config</summary><pre>{escape(text)}</pre></details>"

    def of_sweep(self) -> Iterator[str]:
        means = mean_entries(self.entries)
        sources: dict[str, dict[str, None]] = {}
        for entry in self.entries:
            for note in entry.run.notes:
                sources.setdefault(note, {})[entry.source] = None
        notes = [f"{', '.join(names)}: {note}" for note, names in sources.items()]
        both = [*means, *self.entries]
        yield from self._opening(
            "", notes, [*tables.between_choices(both), *tables.over_sources(self.entries)]
        )
        yield from self._charts("Mean curves over the clips", curves.over_axes(means))
        yield from self._tables([tables.results(self.entries)])
        yield from self._charts("Curves", curves.over_axes(self.entries))
        yield from self._tables([*tables.rate_savings(both), *tables.differences(both)])

    def _opening(
        self, facts: str, notes: Sequence[str], results: Iterable[Table], leading: Iterable[Chart] = ()
    ) -> Iterator[str]:
        found = summarise(self.entries)
        yield f'<p class="caption">{escape(self.run.setting("description") or "")} {escape(facts)}</p>'
        if found.sentences:
            first, *others = map(escape, found.sentences)
            yield f'<p class="summary"><strong>{first}</strong> {" ".join(others)}</p>'
        many, anchor = len(notes) > _MOST_NOTES_ON_TOP, escape(f"{self.run.experiment}-notes")
        yield f'<p class="caption"><a href="#{anchor}">{len(notes)} notes</a></p>' if many else _list(notes)
        yield from self._charts("At a glance", leading, "")
        yield from self._charts("Map of the winners", found.maps, _MAP)
        yield from self._tables([*found.tables, *results])
        if many:
            yield f'<h2 id="{anchor}">Notes</h2>{_list(notes)}'

    def _compared(self) -> list[str]:
        """The baseline, or else the runner-up, and the winner."""
        whole = overall(rankings(self.entries, self.quantities[metrics_of(self.entries)[0]]))
        if whole is None or not whole.leads:
            return []
        return [
            next((c for c in whole.competitors[1:] if c.is_baseline), whole.competitors[1]).name,
            whole.winner.name,
        ]

    def _tables(self, shown: Iterable[Table]) -> Iterator[str]:
        return (_table(table, self.palette) for table in shown)

    def _charts(
        self, title: str, charts: Iterable[Chart | WinnerMap], caption: str = _BANDS
    ) -> Iterator[str]:
        charts, shown = list(charts), list[str]()
        for chart in charts[:_MOST_CHARTS]:
            if self.room < 0 and shown:
                break
            shown.append(_chart(chart, self.palette, self.quantities))
            self.room -= len(shown[-1])
        if len(shown) < len(charts):
            caption += (
                f" These are the first {len(shown)} of {len(charts)}; framemend-report writes all as files."
            )
        if shown:
            yield from (_heading(title, caption), '<div class="charts">', *shown, "</div>")


def _galleries(galleries: Sequence[Gallery], palette: Palette) -> Iterator[str]:
    pictures = [picture for gallery in galleries for picture in gallery.pictures.values()]
    urls = iter(picture_urls(pictures, _ROOM_FOR_PICTURES))
    for gallery in galleries:
        figures = "".join(
            f'<figure><img alt="{escape(label)}" src="{next(urls)}">'
            f"<figcaption>{_named(label, palette)}</figcaption></figure>"
            for label in map(shown_name, gallery.pictures)
        )
        yield f'{_heading(gallery.title, gallery.caption)}<div class="pictures">{figures}</div>'


def _chart(chart: Chart | WinnerMap, palette: Palette, known: Quantities) -> str:
    text = escape(f"{chart.y_label} against {chart.x_label} {chart.title}")
    return f'<img alt="{text}" src="{data_url("image/svg+xml", drawn(chart, palette, known))}">'


def _list(notes: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(note)}</li>" for note in notes) + "</ul>"


def _heading(title: str, caption: str) -> str:
    return f'<h2>{escape(title)}</h2><p class="caption">{escape(caption)}</p>'


def _named(text: str, palette: Palette) -> str:
    """With a dot of its colour, if it names a variant."""
    if text not in palette:
        return escape(text)
    return (
        f'<span class="name"><i class="swatch" style="background:{palette[text]}"></i>{escape(text)}</span>'
    )


def _table(table: Table, palette: Palette) -> str:
    def row(cells: Sequence[str], start: bool) -> str:
        names = (
            f"<td>{_named(cell, palette) if heading in tables.VARIANT_COLUMNS else escape(cell)}</td>"
            for heading, cell in zip(table.header, cells[: table.labels], strict=False)
        )
        figures = (f'<td class="figure">{escape(cell)}</td>' for cell in cells[table.labels :])
        return ('<tr class="start">' if start else "<tr>") + "".join([*names, *figures]) + "</tr>"

    kinds = itertools.chain([""] * table.labels, itertools.repeat(' class="figure"'))
    header = "".join(
        f"<th{kind}>{escape(cell)}</th>" for cell, kind in zip(table.header, kinds, strict=False)
    )
    outer = table.header.index("variant") if "variant" in table.header else 0
    rows = "\n".join(
        row(b, a[:outer] != b[:outer]) for a, b in itertools.pairwise([table.header, *table.rows])
    )
    return f'{_heading(table.title, table.caption)}<div class="wide"><table><tr>{header}</tr>{rows}</table></div>'
