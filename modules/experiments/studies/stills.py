"""The study of single pictures under fixed masks, with no codec and no past."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_choice
from framemend.experiments.studies.link_only import refuse_link_keys
from framemend.experiments.study import Case, Findings, Job, Measurement
from framemend.metrics import Comparison
from framemend.metrics.timing import TimedConcealer
from framemend.ops.loop import ConcealmentLoop
from framemend.report.figures import Gallery
from framemend.report.pictures import painted, picture
from framemend.types import AnyConcealer

MASKS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "koloda": lambda row, column: (row % 2 == 1) & (column % 2 == 0),
    "isolated": lambda row, column: (row % 2 == 1) & (column % 2 == 1),
    "checkerboard": lambda row, column: (row + column) % 2 == 1,
    "slices": lambda row, column: row % 4 == 1,
}
"""Whether the macroblock at a row and a column, counted from zero, is lost."""


def named_mask(name: str, rows: int, columns: int) -> Tensor:
    """bool ``(1, rows, columns)``, True where lost. The macroblocks at the picture's border always arrive.

    Example:
        >>> int(named_mask("koloda", 18, 22).sum())
        80
    """
    check_choice("mask", name, tuple(MASKS))
    lost = torch.zeros(1, rows, columns, dtype=torch.bool)
    lost[0, 1:-1, 1:-1] = MASKS[name](torch.arange(rows)[1:-1, None], torch.arange(columns)[1:-1])
    return lost


class StillsStudy:
    """Conceals each frame of the clip on its own, under each case's ``mask``, which may be a list of names."""

    def __call__(self, job: Job) -> Findings:
        info, cases = job.clip.info, [one for case in job.cases for one in _by_mask(case)]
        conditions = [case.condition for case in cases]
        cases.sort(key=lambda case: conditions.index(case.condition))
        masks = [named_mask(case.config["mask"], *info.grid).to(job.device) for case in cases]
        for case, mask in zip(cases, masks, strict=True):
            if not mask.any():
                raise InputError(
                    f"The mask {case.config['mask']} loses nothing of {info.width}x{info.height} pixels. "
                    "Give a picture of 64x48 or more, or scale it with source.size."
                )
        stages = [_concealer(case, job.device) for case in cases]
        job.warn({case.variant: (case, stage) for case, stage in zip(cases, stages, strict=True)}.values())
        concealers = [TimedConcealer(stage, job.device) for stage in stages]
        scores = [{name: metric.series() for name, metric in job.metrics.items()} for _ in cases]
        pictures: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        for number, item in enumerate(job.clip):
            frame = item.frame.to(job.device)
            for place, (case, mask, concealer) in enumerate(zip(cases, masks, concealers, strict=True)):
                job.progress(
                    f"{case.variant}, {case.condition}", (number + place / len(cases)) / job.clip.length
                )
                concealed = ConcealmentLoop(concealer).step(frame, mask, None)
                comparison = Comparison(concealed, frame, info, mask, None, concealer.take_seconds())
                for series in scores[place].values():
                    series.add(comparison)
                if number == 0:
                    source = picture(frame, info)
                    pictures[case.condition] |= {"source": source, "damaged": painted(source, mask[0])}
                    pictures[case.condition][case.variant] = picture(concealed, info)
        measurements = []
        for case, own in zip(cases, scores, strict=True):
            means = {name: job.metrics[name].summarise(series.curves()) for name, series in own.items()}
            measurements.append(
                Measurement(case, {name: np.full(job.trials, x) for name, x in means.items()})
            )
        caption = "The first picture. Red blocks are lost."
        return Findings(
            measurements, [Gallery(f"Mask: {name}", caption, each) for name, each in pictures.items()]
        )


def _by_mask(case: Case) -> list[Case]:
    refuse_link_keys(
        case, "This experiment loses the blocks of a mask, and", "channel", "roi", "shape_concealer"
    )
    names = case.config["mask"] if isinstance(case.config["mask"], list) else [case.config["mask"]]
    return [
        dataclasses.replace(
            case, family=f"{case.family} {name}".strip(), config={**case.config, "mask": name}
        )
        for name in dict.fromkeys(map(str, names or ["empty"]))
    ]


def _concealer(case: Case, device: torch.device) -> AnyConcealer:
    concealer = case.stage("concealer")
    if concealer is None:
        raise InputError(
            f"{case.variant} has no concealer, and stills have no codec. Set concealer=bilinear."
        )
    return concealer.to(device).eval() if isinstance(concealer, nn.Module) else concealer
