"""Which variant wins where, over two axes."""

import itertools
from collections.abc import Iterator, Sequence

from framemend.report.entries import spelt
from framemend.report.figures import Cell, WinnerMap
from framemend.report.rankings import Ranking
from framemend.report.tables import figure

_Cells = dict[tuple[float, float], Cell]


def winner_maps(rankings: Sequence[Ranking]) -> Iterator[WinnerMap]:
    """A map over the first two axes that vary, the loss rate first, for each combination of all else."""
    axes = dict.fromkeys(axis for ranking in rankings for axis in ranking.axes)
    varying = [axis for axis in axes if len({c.axes[axis] for c in rankings if axis in c.axes}) > 1]
    varying.sort(key=lambda axis: (not axis.endswith("loss_rate"), axis == "seed"))
    if len(varying) < 2:
        return
    across, up = varying[:2]
    panels: dict[str, _Cells] = {}
    for ranking in (ranking for ranking in rankings if {across, up} <= ranking.axes.keys()):
        others = {axis: value for axis, value in ranking.axes.items() if axis in varying[2:]}
        lead, metric = ranking.leads[0], ranking.metric
        cell = Cell(ranking.winner.name, figure(lead.gaps, metric, "+") + metric.suffix, not ranking.doubts)
        panel = panels.setdefault(f"{ranking.where} {spelt(others)}".strip(), {})
        panel[ranking.axes[across], ranking.axes[up]] = cell
    for title, cells in panels.items():
        if min(len(set(values)) for values in zip(*cells, strict=True)) > 1:
            yield WinnerMap(title, across, up, cells, _sentence(title, across, up, cells))


def _values(axis: str, own: Sequence[float], every: Sequence[float]) -> str:
    """Some of an axis's values in words."""
    if len(own) == len(every):
        return f"any {axis}"
    if len(own) > 1 and list(own) == list(every[: len(own)]):
        return f"{axis} up to {own[-1]:g}"
    if len(own) > 1 and list(own) == list(every[-len(own) :]):
        return f"{axis} from {own[0]:g}"
    return f"{axis} {' or '.join(f'{value:g}' for value in own)}"


def _sentence(title: str, across: str, up: str, cells: _Cells) -> str:
    columns, rows = (sorted(set(values)) for values in zip(*cells, strict=True))
    winners = [cell.winner for cell in cells.values()]
    clauses = []
    for winner in sorted(dict.fromkeys(winners), key=winners.count, reverse=True):
        won = {
            row: [x for x in columns if (x, row) in cells and cells[x, row].winner == winner] for row in rows
        }
        blocks = [(own, list(same)) for own, same in itertools.groupby(rows, won.__getitem__) if own]
        places = (
            f"at {_values(up, same, rows)} with {_values(across, own, columns)}" for own, same in blocks
        )
        clauses.append(f"{winner} wins {', and '.join(places)}")
    doubtful = sum(not cell.is_clear for cell in cells.values())
    caveat = f" In {doubtful} of the {len(cells)} cells the trials do not show the lead." if doubtful else ""
    return f"{f'Under {title}, ' if title else ''}{'; '.join(clauses)}.{caveat}"
