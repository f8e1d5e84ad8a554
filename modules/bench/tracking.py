"""The face trackers' speed."""

import importlib
import importlib.util
from collections.abc import Iterator

from framemend.bench import released
from framemend.bench.figure import Bench, Figure
from framemend.roi import EllipseTracker, RobustTracker

_PEER_FRAMES = 4

hit_rates, priority = released("tracking_quality"), released("priority_quality")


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
        yield Figure(f"tracker {name}", len(frames) / ours, "frames/s", peer, rate)
