"""Scoring and recording what the viewers of a link see."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from framemend.experiments.folder import slug
from framemend.experiments.links import Links
from framemend.experiments.study import Case, Job
from framemend.io import VideoWriter
from framemend.link import Shown
from framemend.metrics import Comparison, Psnr
from framemend.types import Region

Figures = dict[str, np.ndarray]


def score(links: Links, frames: Iterable[Shown]) -> tuple[Figures, Figures]:
    """The figures ``(trials,)`` of the whole clip, and the curves ``(trials, frames)``."""
    metrics = {**links.job.metrics, "psnr_y": links.job.metrics.get("psnr_y", Psnr())}
    series = {name: metric.series() for name, metric in metrics.items()}
    shares: dict[str, list[Tensor]] = defaultdict(list)
    for shown, regions in zip(frames, links.regions(), strict=True):
        roi = None if regions is None else (regions == Region.FACE).unsqueeze(0).to(links.job.device)
        comparison = Comparison(shown.decoded.frame, shown.original, shown.info, shown.lost, roi)
        for own in series.values():
            own.add(comparison)
        for name, counts in shown.decoded.shares.items():
            shares[name].append(torch.stack(counts))
    curves = {name: own.curves() for name, own in series.items()}
    means = {name: metrics[name].summarise(curve) for name, curve in curves.items()}
    for name, history in shares.items():
        part, whole = torch.stack(history).sum(0).cpu().double()
        means[name] = (part / whole).numpy()
    return means, {name: c for name, c in curves.items() if name != "psnr_y_lost" and np.isfinite(c).any()}


def recorded(job: Job, case: Case, frames: Iterable[Shown]) -> Iterator[Shown]:
    """Pass the frames on, and write the first trial's video if that is wanted."""
    with contextlib.ExitStack() as stack:
        video = None
        if case.config["videos"]:
            name = slug(
                case.variant if case.config["channel"] is None else f"{case.variant} {case.condition}"
            )
            (job.files / "videos").mkdir(exist_ok=True)
            video = stack.enter_context(VideoWriter(job.files / "videos" / f"{name}.mp4", job.clip.info))
        for shown in frames:
            if video:
                video.write(shown.decoded.frame.select(0))
            yield shown
