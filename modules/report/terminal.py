"""Tables and progress in the terminal."""

import contextlib
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence

import rich.box
import rich.table
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from framemend.report import tables
from framemend.report.entries import Entry, mean_entries, printable
from framemend.report.summary import summarise
from framemend.report.tables import Table


def print_table(table: Table, wrap: bool = False) -> None:
    """Unless cells may ``wrap``, columns of figures that do not fit a terminal are left out."""
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = console.width if console.is_terminal else 1000
    header = [printable(name).replace(" (", "\n(") for name in table.header]  # A unit stands below its name.
    rows = [[printable(cell) for cell in row] for row in table.rows]
    columns = zip(header, *rows, strict=True)
    widths = [max(map(len, "\n".join(column).split("\n"))) + 3 for column in columns]
    count = max(table.labels + 1, sum(sum(widths[: i + 1]) <= console.width for i in range(len(widths))))
    count = len(widths) if wrap else count
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, name in enumerate(header[:count]):
        shown.add_column(name, justify="left" if place < table.labels else "right")
    for row in rows:
        shown.add_row(*row[:count])
    console.print(shown)


def print_findings(entries: Sequence[Entry]) -> None:
    """The summary of one experiment, and then its tables."""
    found = summarise(entries)
    text = printable(" ".join(found.sentences))
    print(textwrap.fill(text, shutil.get_terminal_size().columns) if sys.stdout.isatty() else text)
    both = [*mean_entries(entries), *entries]
    means = [*tables.over_sources(entries), tables.results(entries)]
    for table in (*found.tables, *tables.between_choices(both), *means, *tables.rate_savings(both)):
        print(f"\n{table.title}")
        print_table(table)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Gives a function that takes a label and the share done. Only a terminal shows the bar."""
    console = Console(stderr=True)
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("starting", total=1.001)
        yield lambda label, done: bar.update(task, description=printable(label), completed=done)
