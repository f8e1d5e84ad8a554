"""How an error in the background seeps into the region of interest: measured, and by Chen et al.'s formulas."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from framemend.codec import BlockCodec
from framemend.codec.block.leaky import is_confined
from framemend.codec.block.symbols import Mode
from framemend.experiments.links import Links
from framemend.experiments.study import Case
from framemend.link import Transmission
from framemend.ops.blocks import to_blocks
from framemend.report.figures import Chart, Line
from framemend.types import Region


def roi_error(delta: float, p: float, alpha: float, t: np.ndarray) -> np.ndarray:
    """Formula (15), which is (9) at ``alpha = 1``: ``delta * (1 - (1 - p * alpha) ** (t + 1))``.

    Example:
        >>> roi_error(8, 0.5, 1, np.arange(3)).tolist()
        [4.0, 6.0, 7.0]
    """
    return delta * (1 - (1 - p * alpha) ** (t + 1))


def exposure(stream: Transmission, roi: list[Tensor]) -> float:
    """p: the share of the ROI's macroblocks whose unrestricted prediction reads the background."""
    exposed = 0
    for number in range(1, len(roi)):
        predictors = stream.frames[number].payload.predictors
        confined = is_confined(
            roi[number - 1], torch.arange(roi[number].numel()), *predictors.vectors.unbind(1)
        )
        exposed += int((roi[number].flatten() & ~confined & (predictors.modes != Mode.INTRA)).sum())
    return exposed / max(1, sum(int(mask.sum()) for mask in roi[1:]))


def _drift(links: Links, case: Case) -> Iterator[Tensor]:
    """Each macroblock's mean absolute luma difference between the first trial and the loss-free decoding."""
    link = links[case]
    pair = (own(links.footage, 1, links.job.seed) for own in (link, link.with_stages(channel=None)))
    for lossy, whole in zip(*pair, strict=True):
        difference = lossy.decoded.frame.y.float() - whole.decoded.frame.y
        yield to_blocks(difference.abs(), 16).mean((0, 3, 4)).cpu()


def propagation(links: Links, condition: str = "single") -> list[Chart]:
    """Draw each variant of the block codec under ``condition``, which should lose one frame's background."""
    lines = []
    for case in links.job.cases:
        stream = links.transmit(case, range(1))
        roi = [regions == Region.FACE for regions in links.regions(case) if regions is not None]
        if (
            case.condition != condition
            or not isinstance(stream.codec, BlockCodec)
            or case.config["fec"]
            or not roi
        ):
            continue
        drift = list(_drift(links, case))
        hit = next((number for number, errors in enumerate(drift) if errors.any()), len(drift))
        after = np.arange(hit + 1, len(drift))
        if len(after):
            alpha, p = case.config["codec"]["alpha"], exposure(stream, roi)
            delta = float(drift[hit][~roi[hit]].mean())
            formula = f"formula ({9 if alpha == 1 else 15}), p = {p:.2f}"
            measured = [float(drift[number][roi[number]].mean()) for number in after]
            predicted = roi_error(delta, p, alpha, after - hit - 1).tolist()
            lines += [
                Line(case.variant, after.tolist(), measured),
                Line(formula, after.tolist(), predicted, dashed=True, colour=case.variant),
            ]
    return [Chart("Error in the ROI after one loss", "frame", "mean absolute error", lines)] if lines else []
