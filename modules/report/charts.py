"""Drawing charts and maps with matplotlib."""

import io
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from framemend.report.entries import LOSSLESS, Entry, printable, shown_name
from framemend.report.figures import Chart, WinnerMap
from framemend.report.quantities import Quantities

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The first six are Okabe and Ito's, which people with any kind of colour vision tell apart.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#7f3c8d", "#8c6d31", "#b2182b", "#6b8e23", "#1b1f6b", "#ff6fb5"),
)
_MARKERS = "osD^vP<X>hp*"
# Text stays text in both formats, and a dollar sign in a user's name starts no formula.
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "0",
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "font.size": 10,
}
_WITHOUT_DATES = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
_MARGIN_INCHES = 0.1
_MOST_MARKED = 15
_LOGARITHMIC_SPAN = 50


class Palette(dict[str, str]):
    """Gives each name a colour, and keeps it.

    The variants come first, in the order of the experiment's config, so a variant's colour is the same in every
    report of that experiment.
    """

    def __init__(self, entries: Iterable[Entry]) -> None:
        super().__init__({shown_name(LOSSLESS): "#555555"})
        for entry in entries:
            for variant in (*(entry.run.setting("variants") or ()), entry.outcome.variant):
                self[shown_name(str(variant))]

    def __missing__(self, name: str) -> str:
        return self.setdefault(name, _COLOURS[(len(self) - 1) % len(_COLOURS)])


def drawn(chart: Chart | WinnerMap, palette: Palette, quantities: Quantities, kind: str = "svg") -> bytes:
    """An ``svg`` or a ``pdf`` file."""
    import matplotlib
    from matplotlib.figure import Figure

    data = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The reader's fonts draw the text of an SVG.
        figure = Figure(figsize=(5.2, 3.2))
        axes = figure.add_axes((0.11, 0.14, 0.86, 0.77))
        if isinstance(chart, Chart):
            _curves(axes, chart, palette)
        else:
            _map(axes, chart, palette)
        axes.set(xlabel=quantities[chart.x_label].label, ylabel=quantities[chart.y_label].label)
        axes.set_title(printable(chart.title), fontsize="medium")
        # With bbox_inches="tight", matplotlib would draw the whole figure once more to find these bounds.
        bounds = figure.get_tightbbox().padded(_MARGIN_INCHES)
        figure.savefig(data, format=kind, bbox_inches=bounds, metadata=_WITHOUT_DATES[kind])
    return data.getvalue()


def _curves(axes: "Axes", chart: Chart, palette: Palette) -> None:
    handles = []
    for line in chart.lines:
        colour = palette[shown_name(line.colour or line.label)]
        # Markers tell the curves apart in a print without colour.
        marker = _MARKERS[_COLOURS.index(colour)] if colour in _COLOURS else ""
        style = "--" if line.dashed else "-" + marker * (len(line.x) < _MOST_MARKED)
        if is_point := len(line.x) == 1:
            style = marker or "o"
        handles += axes.plot(
            line.x, line.y, style, color=colour, linewidth=1.4, markersize=7 if is_point else 4
        )
        if line.band is not None:
            low, high = np.subtract(line.y, line.band), np.add(line.y, line.band)
            axes.fill_between(line.x, low, high, color=colour, alpha=0.15, linewidth=0)
    places = [x for line in chart.lines for x in line.x]
    if (
        places
        and 0 < _LOGARITHMIC_SPAN * min(places) <= max(places)
        and chart.x_label not in ("frame", "seconds")
    ):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    labels = [shown_name(line.label) for line in chart.lines]
    columns = max(
        1, min(4, 52 // (6 + max(map(len, labels), default=0)))
    )  # About 52 letters fit below the axes.
    axes.legend(
        handles, labels, loc="upper center", bbox_to_anchor=(0.46, -0.18), ncols=columns, frameon=False
    )


def _map(axes: "Axes", chart: WinnerMap, palette: Palette) -> None:
    columns, rows = (sorted(set(values)) for values in zip(*chart.cells, strict=True))
    longest = max(len(text) for cell in chart.cells.values() for text in (cell.winner, cell.lead))
    width = max(5.2, 0.085 * (longest + 1) * len(columns))  # In inches, with room for each cell's letters.
    axes.figure.set_size_inches(width, max(2.6, 0.65 * len(rows)))  # type: ignore[union-attr]
    for (x, y), cell in chart.cells.items():
        column, row = columns.index(x), rows.index(y)
        shade = {"facecolor": palette[cell.winner], "alpha": 1 if cell.is_clear else 0.3}
        axes.fill_between([column - 0.49, column + 0.49], row - 0.48, row + 0.48, **shade)  # type: ignore[arg-type]
        ink = "white" if cell.is_clear else "black"
        axes.text(
            column, row, f"{cell.winner}\n{cell.lead}", ha="center", va="center", color=ink, fontsize=8.5
        )
    axes.set_xticks(range(len(columns)), [f"{x:g}" for x in columns])
    axes.set_yticks(range(len(rows)), [f"{y:g}" for y in rows])
    axes.set(xlim=(-0.5, len(columns) - 0.5), ylim=(-0.5, len(rows) - 0.5))
    axes.spines[:].set_visible(False)
