"""The charts and pictures that a study adds to its report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from framemend.report.mosaic import MosaicVideo


@dataclass(frozen=True)
class Gallery:
    """Labelled pictures side by side, each uint8 RGB ``(height, width, 3)``."""

    title: str
    caption: str
    pictures: dict[str, np.ndarray]


@dataclass(frozen=True)
class Line:
    """One curve. ``band`` is the half-width of its confidence band; lines of one ``colour`` belong together."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    band: Sequence[float] | None = None
    dashed: bool = False
    colour: str | None = None


@dataclass(frozen=True)
class Chart:
    """Curves over shared axes. A label that is the key of a metric or of an axis gets its name and unit.

    One that ``leads`` stands first in the report, above the tables.
    """

    title: str
    x_label: str
    y_label: str
    lines: list[Line]
    leads: bool = False


@dataclass(frozen=True)
class Cell:
    """The winner at one point of a map, its lead as text, and whether the trials show that lead."""

    winner: str
    lead: str
    is_clear: bool


@dataclass(frozen=True)
class WinnerMap:
    """The winner at each ``(x, y)`` of two axes, and the same in a sentence."""

    title: str
    x_label: str
    y_label: str
    cells: dict[tuple[float, float], Cell]
    sentence: str


@dataclass(frozen=True)
class Exhibits:
    """What the page of a single run shows beside its results."""

    charts: Sequence[Chart]
    galleries: Sequence[Gallery]
    mosaics: Sequence[MosaicVideo] = ()
