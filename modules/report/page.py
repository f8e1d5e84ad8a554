"""The HTML page. All text passes through ``escape``."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib import resources
from pathlib import Path

from omegaconf import OmegaConf

from framemend.report import curves, tables
from framemend.report.entries import Entry, entries_of, grouped
from framemend.report.figures import Chart, Exhibits, Gallery
from framemend.report.images import chart_url, picture_url
from framemend.report.results import Results
from framemend.report.tables import Table

_MOST_CHARTS = 24


def write_report(
    path: Path,
    runs: Sequence[Results],
    exhibits: Exhibits | None = None,
    failures: Sequence[Sequence[str]] = (),
) -> None:
    """Write the page of one run with its ``exhibits``, or of many with the folder and cause of each failure."""
    colours = {"lossless": "#555555"}
    title = f"{runs[0].experiment} on {runs[0].source['name']}" if exhibits else f"{len(runs)} runs"
    body = [f"<h1>{escape(title)}</h1>"]
    if failures:
        body.append(
            _table(Table("Failed jobs", "", ["folder", "settings", "cause"], list(map(list, failures)), 3))
        )
    for experiment, entries in grouped(entries_of(runs), lambda entry: entry.run.experiment).items():
        body += [] if exhibits else [f"<h1>{escape(experiment)}</h1>"]
        body += _experiment(entries, exhibits, colours)
    if exhibits:
        body += _settings(runs[0])
    style = resources.files(__package__).joinpath("style.css").read_text()
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}<title>{escape(title)}</title><style>{style}</style></head>'
    path.write_text("\n".join([page, "<body>", *body, "</body></html>\n"]), "utf-8", "replace")


def _experiment(entries: list[Entry], exhibits: Exhibits | None, colours: dict[str, str]) -> Iterator[str]:
    run = entries[0].run
    yield f"<p>{escape(run.config['description'] or '')}</p>"
    if exhibits:
        facts = "{frames} frames of {width}x{height} at {fps:.4g} frames/s".format(**run.source)
        trials = max(len(values) for entry in entries for values in entry.outcome.values.values())
        yield f'<p class="caption">{facts}; {trials} trials from seed {run.config["seed"]}.</p>'
    notes = (note if exhibits else f"{e.source}: {note}" for e in entries for note in e.run.notes)
    yield "<ul>" + "".join(f"<li>{escape(note)}</li>" for note in dict.fromkeys(notes)) + "</ul>"
    yield from map(_table, [*tables.over_sources(entries), tables.summary(entries)])
    yield from _charts("Curves", curves.over_axes(entries), colours)
    if exhibits:
        yield from _charts("Over time", curves.over_time(entries), colours)
        yield from _charts("Analysis", exhibits.charts, colours)
        yield from map(_gallery, exhibits.galleries)
    yield from map(_table, [*tables.rate_savings(entries), *tables.differences(entries)])


def _heading(title: str, caption: str) -> str:
    return f'<h2>{escape(title)}</h2><p class="caption">{escape(caption)}</p>'


def _table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str, start: bool = False) -> str:
        kinds = itertools.chain([""] * table.labels, itertools.repeat(' class="figure"'))
        inner = "".join(
            f"<{tag}{kind}>{escape(cell)}</{tag}>" for cell, kind in zip(cells, kinds, strict=False)
        )
        return f'<tr class="start">{inner}</tr>' if start else f"<tr>{inner}</tr>"

    outer = table.header.index("variant") if "variant" in table.header else 0
    rows = [row(b, "td", a[:outer] != b[:outer]) for a, b in itertools.pairwise([table.header, *table.rows])]
    content = row(table.header, "th") + "\n".join(rows)
    return f'{_heading(table.title, table.caption)}<div class="wide"><table>{content}</table></div>'


def _charts(title: str, charts: Iterable[Chart], colours: dict[str, str]) -> Iterator[str]:
    charts = list(charts)
    if charts:
        left_out = (
            f" These are the first {_MOST_CHARTS} of {len(charts)}." if len(charts) > _MOST_CHARTS else ""
        )
        yield _heading(title, "Bands are 95% confidence intervals." + left_out) + '<div class="charts">'
        for chart in charts[:_MOST_CHARTS]:
            text = escape(f"{chart.y_label} against {chart.x_label} {chart.title}")
            yield f'<img alt="{text}" src="{chart_url(chart, colours)}">'
        yield "</div>"


def _gallery(gallery: Gallery) -> str:
    figures = "".join(
        f'<figure><img alt="{escape(label)}" src="{picture_url(picture)}">'
        f"<figcaption>{escape(label)}</figcaption></figure>"
        for label, picture in gallery.pictures.items()
    )
    return f'{_heading(gallery.title, gallery.caption)}<div class="pictures">{figures}</div>'


def _settings(run: Results) -> Iterator[str]:
    versions = ", ".join(f"{name} {version}" for name, version in run.versions.items())
    yield _heading("Settings", f"Run on {run.device} with {versions}.")
    text = OmegaConf.to_yaml(OmegaConf.create(run.config))
    yield f"<details><summary>The resolved config</summary><pre>{escape(text)}</pre></details>"
