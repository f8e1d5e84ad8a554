"""The time of every shipped experiment with its defaults, and of the least run."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib import resources

from framemend.bench.figure import Bench, Figure
from framemend.bench.process import cost
from framemend.experiments.runner import run


def measure(bench: Bench) -> Iterator[Figure]:
    for file in sorted(
        (resources.files("framemend.conf") / "experiment").iterdir(), key=lambda file: file.name
    ):
        name = file.name.removesuffix(".yaml")
        yield Figure(name, cost(bench, f"experiment={name}")[0], "s")


def startup(bench: Bench) -> Iterator[Figure]:
    """What any run pays: two frames with their report, beside a process that only imports the libraries."""
    imports = [sys.executable, "-c", "import av, hydra, matplotlib.figure, numba, torch"]
    with tempfile.TemporaryDirectory() as out:
        settings = ["source.frames=2", f"device={bench.device}", f"out={out}", "overwrite=true"]
        first, later, libraries = bench.seconds(
            lambda: cost(bench, settings[0]),
            lambda: run(settings),
            lambda: subprocess.run(imports, check=True),
        )
    yield Figure("a run of two frames", first, "s", "importing the libraries", libraries)
    yield Figure("the same as a further job of a process", later, "s", "the first", first)
