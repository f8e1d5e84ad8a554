"""Charts and pictures as data URLs, so that the page is one file."""

import base64
import io
import warnings
from typing import Any

import numpy as np
from PIL import Image

from framemend.report.figures import Chart

_COLOURS = "#0072b2 #d55e00 #009e73 #cc79a7 #e69f00 #56b4e9 #7f3c8d #8c6d31 #b2182b #6b8e23".split()  # noqa: SIM905
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "0", "text.parse_math": False, "font.size": 9}
_LARGEST_PNG = 500_000


def _url(kind: str, data: io.BytesIO) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"


def picture_url(picture: np.ndarray) -> str:
    """Lossless, but for large pictures."""
    image, data = Image.fromarray(picture), io.BytesIO()
    kind = "png" if image.width * image.height <= _LARGEST_PNG else "jpeg"
    image.save(data, kind, quality=92, subsampling=0, compress_level=3)
    return _url(kind, data)


def chart_url(chart: Chart, colours: dict[str, str]) -> str:
    """``colours`` gains a colour for each new line, so that a variant keeps its own throughout the page."""
    import matplotlib
    from matplotlib.figure import Figure

    data = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser's fonts draw the text.
        figure = Figure(figsize=(5.6, 3.2))
        axes, handles = figure.add_axes((0.11, 0.14, 0.86, 0.77)), []
        for line in chart.lines:
            colour = colours.setdefault(line.colour or line.label, _COLOURS[len(colours) % len(_COLOURS)])
            style = ("--" if line.dashed else "-") + ("o" if len(line.x) < 15 and not line.dashed else "")
            handles += axes.plot(line.x, line.y, style, color=colour, linewidth=1.4, markersize=3.5)
            if line.band is not None:
                low, high = np.subtract(line.y, line.band), np.add(line.y, line.band)
                axes.fill_between(line.x, low, high, color=colour, alpha=0.15, linewidth=0)
        places = [x for line in chart.lines for x in line.x]
        if places and min(places) > 0 and max(places) >= 50 * min(places) and chart.x_label != "frame":
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
        axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        labels = [line.label for line in chart.lines]
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        figure.savefig(data, format="svg", bbox_inches="tight", metadata={"Date": None, "Creator": None})
    return _url("svg+xml", data)
