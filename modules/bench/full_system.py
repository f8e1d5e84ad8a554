"""What each protection gives the face, at equal total rate."""

from collections.abc import Iterator
from statistics import fmean

from framemend.bench.figure import FACE_CLIPS, Bench, Figure

_TARGETS = {"baseline": "+5 dB", "concealer_only": "+1 dB"}


def quality(bench: Bench) -> Iterator[Figure]:
    sources = {
        name: [*own, f"source.frames={bench.frames}"] for name, own in bench.sources(*FACE_CLIPS).items()
    }
    runs = {name: bench.run("full_system", name, *source) for name, source in sources.items()}

    def mean(metric: str, variant: str) -> float:
        return fmean(results.value(metric, variant) for results in runs.values())

    variants = next(iter(runs.values())).config["variants"]
    for metric, place in ("psnr_y_roi", "face"), ("psnr_y", "whole frame"):
        for variant in variants:
            yield Figure(
                f"mean, {place}: {variant}", mean(metric, variant), "dB", "baseline", mean(metric, "baseline")
            )
    for name, results in runs.items():
        whole = bench.run("full_system", f"{name} no loss", *sources[name], "only=baseline", "loss_rate=0")
        yield Figure(f"{name}, face: baseline with no loss", whole.value("psnr_y_roi"), "dB")
        for peer, target in _TARGETS.items():
            ours, theirs = (results.value("psnr_y_roi", variant) for variant in ("face_fec", peer))
            yield Figure(f"{name}, face: face_fec", ours, "dB", peer, theirs, target)
    gap = max(
        abs(results.value("rate_overhead", variant)) for results in runs.values() for variant in variants
    )
    yield Figure("the largest gap in rate", 100 * gap, "%", target="at most 3%")
