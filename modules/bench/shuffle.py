"""Shuffling and vector parity beside the published figures."""

from collections.abc import Iterator

from framemend.bench.figure import Bench, Figure
from framemend.report.results import Results

_PUBLISHED = {
    ("sim3", "sim1", "random"): 3.81,
    ("sim3", "sim1", "bursts"): 3.37,
    ("sim3", "sim2", "random"): 1.98,
    ("sim3", "sim2", "bursts"): 1.63,
}
_ABLATIONS = [
    (part, "neither", family) for part in ("shuffle_only", "parity_only") for family in ("random", "bursts")
]
_BEST_CONCEALER = ("+concealer@variants.sim3.concealer=multi_hypothesis", "only=[sim1,sim2,sim3]")


def _best_gain(results: Results, ours: str, peer: str, family: str) -> tuple[float, str]:
    return max(
        (results.value("psnr_y", ours, o.condition) - results.value("psnr_y", peer, o.condition), o.condition)
        for o in results.outcomes
        if o.family == family and o.variant == ours
    )


def quality(bench: Bench) -> Iterator[Figure]:
    """Each gain is that of its best loss rate, as in the paper, whose figures are for Football."""
    frames = f"source.frames={bench.frames // 2}"
    for name, source in bench.sources("football_cif", "bus_cif").items():
        results = bench.run("shuffle_parity", name, *source, frames)
        peer = "published" * (name == "football_cif")
        for key in *_PUBLISHED, *_ABLATIONS:
            gain, condition = _best_gain(results, *key)
            published = _PUBLISHED.get(key) if peer else None
            yield Figure(
                f"{name}, {condition}: {key[0]} over {key[1]}", gain, "dB", peer * bool(published), published
            )
        best = bench.run("shuffle_parity", f"{name} best", *source, frames, *_BEST_CONCEALER)
        for key in _PUBLISHED:
            gain, condition = _best_gain(best, *key)
            yield Figure(f"{name}, {condition}: sim3 with multi_hypothesis over {key[1]}", gain, "dB")
        yield Figure(f"{name}: rate of sim1", results.value("kbps", "sim1"), "kbit/s")
        for variant, overhead in ("sim2", 0.35), ("sim3", 1.02), ("parity_only", None):
            extra, published = 100 * results.value("rate_overhead", variant), overhead if peer else None
            yield Figure(f"{name}: extra rate of {variant}", extra, "%", peer * bool(published), published)
        cost = results.value("psnr_y_sent", "neither") - results.value("psnr_y_sent", "parity_only")
        yield Figure(f"{name}: cost of embedding", cost, "dB")
        for outcome in results.outcomes:
            if outcome.variant == "sim3" and outcome.family == "random":
                share = 100 * results.value("vectors_recovered", "sim3", outcome.condition)
                yield Figure(f"{name}, {outcome.condition}: vectors recovered", share, "%")
