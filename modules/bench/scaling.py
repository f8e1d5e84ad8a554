"""How time and memory grow with frames, trials and picture size."""

from collections.abc import Iterator

from framemend.bench.figure import Bench, Figure
from framemend.bench.process import cost


def measure(bench: Bench) -> Iterator[Figure]:
    (source,) = bench.sources("foreman_cif").values()
    cost(bench, "source.frames=2", "trials=2")  # Compiles the kernels.
    seconds, memory = cost(bench, *source, "source.frames=60", "trials=32")
    yield Figure("60 frames, 32 trials, every variant", seconds, "s")
    yield Figure("60 frames, 32 trials, every variant", memory, "GB")
    base = cost(bench, *source, "source.frames=30", "trials=32")
    for frames, trials in ((300, 32), (30, 320)):
        grown = cost(bench, *source, f"source.frames={frames}", f"trials={trials}")
        for value, unit, before in zip(grown, ("s", "GB"), base, strict=True):
            name = f"{frames} frames, {trials} trials"
            yield Figure(name, value, unit, "30 frames, 32 trials", before)
    large = "source.size=1920x1080", "source.frames=300", "trials=16", "loss_rate=0.1", "only=boundary_match"
    seconds, memory = cost(bench, *source, *large)
    yield Figure("1080p, 300 frames, 16 trials", seconds, "s")
    yield Figure("1080p, 300 frames, 16 trials", memory, "GB")
