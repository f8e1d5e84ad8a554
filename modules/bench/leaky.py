"""Leaky prediction beside the published figures and beside its rivals, under periodic loss."""

from collections.abc import Iterator

from framemend.bench.figure import Bench, Figure
from framemend.metrics import bd_rate
from framemend.report.results import Results

_SETTINGS = {
    "foreman_cif": ["source.size=qcif", "source.fps=25", "source.step=2"],
    "stefan_cif": [
        "source.step=2",
        "roi.width=0.36",
        "roi.height=0.5",
        "period=40",
        "variants.fec.fec.n=255",
    ],
}
_TABLE_I = {
    0.9: (3.10, 14.11),
    0.7: (3.93, 38.43),
    0.5: (4.09, 58.67),
    0.3: (4.17, 77.02),
    0.0: (4.03, 100.45),
}
"""The published gain in dB and extra rate in percent for each alpha, on Foreman."""
_PATIENT_FEC = ("codec.alpha=0", "variants.fec.fec.frames=25", "only=[leaky,fec]")


def _gain(results: Results, metric: str, ours: str, peer: str) -> float:
    return results.value(metric, ours) - results.value(metric, peer)


def _curve(results: Results, variant: str, family: str) -> list[tuple[float, float]]:
    conditions = [o.condition for o in results.outcomes if (o.variant, o.family) == (variant, family)]
    return [(results.value("kbps", variant, c), results.value("psnr_y_roi", variant, c)) for c in conditions]


def quality(bench: Bench) -> Iterator[Figure]:
    for name, source in bench.sources(*_SETTINGS).items():
        settings = [*source, *_SETTINGS.get(name, [f"source.frames={bench.frames}"])]
        periodic = [*settings, "conditions.single=null", "conditions.continuous=null"]
        for alpha, published in _TABLE_I.items():
            results = bench.run("leaky_roi", f"{name} {alpha}", *periodic, f"codec.alpha={alpha}")
            gain, rate = published if name == "foreman_cif" else (None, None)
            label, peer = f"{name}, alpha {alpha}:", "published" * bool(gain)
            for variant in "leaky", "leaky_everywhere":
                for metric, place in ("psnr_y_roi", "ROI"), ("psnr_y", "frame"):
                    value = _gain(results, metric, variant, "conventional")
                    yield Figure(f"{label} {variant} gains in the {place}", value, "dB", peer, gain)
                yield Figure(
                    f"{label} {variant} costs", 100 * results.value("rate_overhead", variant), "%", peer, rate
                )
            for rival in "fec", "finer":
                ours, theirs = (results.value("psnr_y_roi", variant) for variant in ("leaky", rival))
                yield Figure(
                    f"{label} leaky's ROI at equal rate",
                    ours,
                    "dB",
                    rival,
                    theirs,
                    "+1 dB" * (rival == "fec"),
                )
        patient = bench.run("leaky_roi", f"{name} patient", *periodic, *_PATIENT_FEC)
        ours, theirs = (patient.value("psnr_y_roi", variant) for variant in ("leaky", "fec"))
        yield Figure(f"{name}, alpha 0: leaky's ROI at equal rate", ours, "dB", "fec over 25 frames", theirs)
        curves = bench.run("leaky_rd", name, *settings, "only=[conventional,leaky,leaky_everywhere]")
        for family in "no_loss", "periodic":
            for variant in "leaky", "leaky_everywhere":
                extra = bd_rate(_curve(curves, "conventional", family), _curve(curves, variant, family))
                yield Figure(
                    f"{name}, {family}: BD-rate of {variant}'s ROI", 100 * extra, "%", "conventional"
                )
