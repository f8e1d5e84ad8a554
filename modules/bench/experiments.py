"""The time of every shipped experiment with its defaults."""

from collections.abc import Iterator
from importlib import resources

from framemend.bench.figure import Bench, Figure
from framemend.bench.process import cost


def measure(bench: Bench) -> Iterator[Figure]:
    for file in sorted(
        (resources.files("framemend.conf") / "experiment").iterdir(), key=lambda file: file.name
    ):
        name = file.name.removesuffix(".yaml")
        yield Figure(name, cost(bench, f"experiment={name}")[0], "s")
