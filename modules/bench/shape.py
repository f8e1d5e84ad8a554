"""The shape concealers on DAVIS objects: their speed, and their errors beside the published ones."""

from collections.abc import Iterator
from functools import partial
from statistics import fmean

import torch

from framemend.bench.figure import Bench, Figure
from framemend.experiments.config import stage
from framemend.io import open_clip
from framemend.report.results import Results
from framemend.shape import DamagedShape, ObjectLink, ShapeConcealer, erase_shape
from framemend.transport import GilbertChannel

_TRIALS = 8
_PLANES = 2
_TIMED = ("blackswan", "bmx-trees", "camel", "parkour")
_SMOOTH = ("blackswan", "car-shadow", "dog", "drift-straight")
_OTHERS = ("bmx-trees", "breakdance", "camel", "horsejump-high", "parkour", "soapbox")
_PUBLISHED_DN = {0.01: 0.32, 0.05: 1.67, 0.1: 3.42, 0.2: 7.45}


def _conceal(concealer: ShapeConcealer, batches: list[DamagedShape]) -> None:
    for damaged in batches:
        concealer(damaged)


def speed(bench: Bench) -> Iterator[Figure]:
    folders = (
        [bench.data / "davis" / "JPEGImages" / "480p" / name for name in _TIMED] if bench.data else [None]
    )
    clips = [open_clip(folder, frames=_PLANES, step=20, size="854x480") for folder in folders]
    channel, generator = GilbertChannel(0.12, conditional_loss=0.27), torch.Generator().manual_seed(0)
    concealers = [stage("shape_concealer", name).to(bench.device) for name in ("hermite", "median")]
    for packets in "macroblock", "row":
        link, batches = ObjectLink(stage("packetizer", packets)), []
        for sent in (sent for clip in clips for sent in link.send(clip, clip.info)):
            lost = sent.blocks(channel(torch.rand(_TRIALS, len(sent.packets), generator=generator)))
            batches.append(erase_shape(sent.alpha.to(bench.device), lost.to(bench.device)))
        times = bench.seconds(*(partial(_conceal, concealer, batches) for concealer in concealers))
        ours, theirs = (_TRIALS * len(batches) / seconds for seconds in times)
        yield Figure(
            f"hermite, 480p, 12% of {packets} packets", ours, "planes/s", "median", theirs, "2x, 100"
        )


def _runs(bench: Bench, experiment: str) -> dict[str, Results]:
    frames = f"source.frames={2 * bench.frames // 3}"
    if bench.data is None:
        return {"built-in": bench.run(experiment, "built-in", frames)}
    folder = bench.data / "davis" / "JPEGImages" / "480p"
    return {
        name: bench.run(experiment, name, f"source.path={folder / name}", frames)
        for name in _SMOOTH + _OTHERS
    }


def spatial(bench: Bench) -> Iterator[Figure]:
    """Wrong pixels over lost pixels."""
    runs = _runs(bench, "shape_spatial")

    def error(names: list[str], variant: str, condition: str | None) -> float:
        return 100 * fmean(runs[name].value("shape_error", variant, condition) for name in names)

    for name in runs:
        yield Figure(
            f"{name}: hermite",
            error([name], "hermite", None),
            "in 100",
            "median",
            error([name], "median", None),
        )
    smooth = [name for name in runs if name not in _OTHERS]
    for condition in dict.fromkeys(outcome.condition for outcome in runs[smooth[0]].outcomes):
        ours, median = (error(smooth, variant, condition) for variant in ("hermite", "median"))
        yield Figure(f"smooth, {condition}: hermite", ours, "in 100", "median", median, "at most 0.6x")
        for peer in "nearest", "median", "map", "bezier":
            ours, theirs = (error(list(runs), variant, condition) for variant in ("hermite", peer))
            yield Figure(f"all, {condition}: hermite", ours, "in 100", peer, theirs)
    yield Figure(
        "hermite's fallback_rate",
        100 * fmean(r.value("fallback_rate", "hermite") for r in runs.values()),
        "%",
    )


def temporal(bench: Bench) -> Iterator[Figure]:
    """Wrong pixels over the object's pixels, and the PSNR inside it, in the mean of the objects."""
    runs = _runs(bench, "shape_temporal")
    variants = next(iter(runs.values())).config["variants"]
    for rate, published in _PUBLISHED_DN.items():
        dn, psnr = (
            {
                v: scale * fmean(r.value(metric, v, f"loss_rate={rate}") for r in runs.values())
                for v in variants
            }
            for metric, scale in (("dn", 100), ("psnr_y_roi", 1))
        )
        better = min("hermite", "global_local", key=dn.__getitem__)
        for ours, peer, peer_value, target in (
            ("global", "copy", dn["copy"], ""),
            ("global_local", "copy", dn["copy"], "at most 0.5x"),
            ("global_local", "published", published, "at most 1x"),
            ("hermite", "copy", dn["copy"], ""),
            ("hybrid", better, dn[better], "at most 0.8x"),
        ):
            yield Figure(f"{rate:.0%} lost, dn: {ours}", dn[ours], "in 100", peer, peer_value, target)
        for ours in "global_local", "hybrid":
            yield Figure(f"{rate:.0%} lost, PSNR: {ours}", psnr[ours], "dB", "copy", psnr["copy"])
