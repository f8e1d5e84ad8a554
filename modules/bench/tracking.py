"""The face trackers' speed and hit rates, and what semantic packets give the face."""

import importlib
import importlib.util
from collections.abc import Iterator
from statistics import fmean

from framemend.bench.figure import FACE_CLIPS, Bench, Figure
from framemend.roi import EllipseTracker, RobustTracker

_PEER_FRAMES = 4
_PUBLISHED = {"paper": None, "direct": 95.5, "naive": 72.4}
"""Hit rates on the first four clips."""


def speed(bench: Bench) -> Iterator[Figure]:
    clip = bench.clip()
    frames, paper, robust = list(clip), EllipseTracker().to(bench.device), RobustTracker().to(bench.device)
    contenders = [lambda: list(paper(frames, clip.info)), lambda: list(robust(frames, clip.info))]
    few = [item.frame.y[0].numpy() for item in frames[:_PEER_FRAMES]]
    if importlib.util.find_spec("cv2"):
        cv2 = importlib.import_module("cv2")
        cascade = cv2.CascadeClassifier(f"{cv2.data.haarcascades}haarcascade_frontalface_default.xml")
        contenders.append(lambda: [cascade.detectMultiScale(luma, 1.26, 3, minSize=(32, 32)) for luma in few])
    seconds = bench.seconds(*contenders)
    peer, rate = ("OpenCV Haar cascade, each frame", len(few) / seconds[2]) if seconds[2:] else ("", None)
    for name, ours in zip(("paper", "robust"), seconds, strict=False):
        yield Figure(f"tracker {name}", len(frames) / ours, "frames/s", peer, rate, "500 frames/s")


def _labelled(bench: Bench) -> dict[str, list[str]]:
    return {
        name: [*source, *([f"source.faces={bench.data / 'faces' / name}.csv"] if bench.data else [])]
        for name, source in bench.sources(*FACE_CLIPS).items()
    }


def hit_rates(bench: Bench) -> Iterator[Figure]:
    runs = []
    for name, source in _labelled(bench).items():
        settings = f"source.frames={5 * bench.frames // 2}", "only=[paper,robust,centre,direct,naive]"
        runs.append(results := bench.run("face_tracking", name, *source, *settings))
        for condition, target in ("full", "95%"), ("off_centre", "90%"):
            for variant in "centre", "paper", "robust":
                rate = 100 * results.value("face_hit_rate", variant, condition)
                yield Figure(
                    f"{name}, {condition}: {variant}", rate, "%", target=target * (variant == "robust")
                )
    for variant, published in _PUBLISHED.items():
        rate = 100 * fmean(results.value("face_hit_rate", variant, "full") for results in runs[:4])
        yield Figure(f"the paper's clips: {variant}", rate, "%", "published" * bool(published), published)


def priority(bench: Bench) -> Iterator[Figure]:
    """With a packet for each row: means for each clip and for each condition. With 66 packets: the overall mean."""
    for packets in "null", "66":
        settings = f"source.frames={bench.frames}", f"packets={packets}"
        runs = {
            name: bench.run("face_priority", f"{name} {packets}", *source, *settings)
            for name, source in _labelled(bench).items()
        }
        groups: list[tuple[str, list[str], str | None]] = [(f"all, packets={packets}", list(runs), None)]
        if packets == "null":
            conditions = dict.fromkeys(outcome.condition for outcome in next(iter(runs.values())).outcomes)
            groups += [(name, [name], None) for name in runs] + [(c, list(runs), c) for c in conditions]
        for metric, place, target in ("psnr_y_roi", "face", "+1 dB"), ("psnr_y", "whole frame", ""):
            for label, names, condition in groups:
                ours, peer = (
                    fmean(runs[n].value(metric, v, condition) for n in names) for v in ("semantic", "uniform")
                )
                yield Figure(f"{label}, {place}: semantic", ours, "dB", "uniform", peer, target)
