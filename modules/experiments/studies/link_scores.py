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
from framemend.metrics.picture import LumaScores
from framemend.report.results import estimate
from framemend.types import Region

Figures = dict[str, np.ndarray]

_ORDER = ("psnr_y", "psnr_y_roi", "psnr_y_lost", "ssim_y")


def score(links: Links, frames: Iterable[Shown]) -> tuple[Figures, Figures]:
    """The figures ``(trials,)`` of the whole clip, and the curves ``(trials, frames)``."""
    info, device = links.footage.info, links.job.device
    scorer = LumaScores(info.height, info.width).to(device)
    scores: dict[str, list[Tensor]] = defaultdict(list)
    shares: dict[str, list[Tensor]] = defaultdict(list)
    for shown, regions in zip(frames, links.regions(), strict=True):
        masks = {} if regions is None else {"roi": (regions == Region.FACE).unsqueeze(0).to(device)}
        for name, values in scorer(shown.decoded.frame.y, shown.original.y, **masks, lost=shown.lost).items():
            scores[name].append(values)
        for name, counts in shown.decoded.shares.items():
            shares[name].append(torch.stack(counts))
    curves = {name: torch.stack(scores[name], 1).numpy() for name in _ORDER if name in scores}
    means = {name: estimate(curve.T).value for name, curve in curves.items()}
    for name, history in shares.items():
        part, whole = torch.stack(history).sum(0).double().cpu()
        means[name] = (part / whole).numpy()
    return means, {name: curve for name, curve in curves.items() if name != "psnr_y_lost"}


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
