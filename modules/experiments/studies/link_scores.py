"""Scoring what the viewers of a link see."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from framemend.errors import InputError
from framemend.experiments.links import Links
from framemend.experiments.study import Case
from framemend.link import DisplayedFrame, Link, Transmission
from framemend.metrics import Comparison, ConcealerTime, Metric, Psnr
from framemend.metrics.smoothness import smoothness
from framemend.metrics.timing import TimedConcealer
from framemend.types import Region

Figures = dict[str, np.ndarray]

Watcher = Callable[[Iterable[DisplayedFrame], range], Iterator[DisplayedFrame]]
"""Passes on the frames of a chunk of trials, and keeps or writes what it needs of them."""


@dataclass(frozen=True)
class Scores:
    """The ``values`` ``(trials,)`` of the whole clip, and the ``curves`` ``(trials, frames)``, both with ``psnr_y``."""

    values: Figures
    curves: Figures


def score(
    links: Links,
    frames: Iterable[DisplayedFrame],
    metrics: Mapping[str, Metric],
    timer: TimedConcealer | None = None,
) -> Scores:
    """Score one batch of trials."""
    metrics = {**metrics, "psnr_y": metrics.get("psnr_y", Psnr())}
    series = {name: metric.series() for name, metric in metrics.items()}
    shares: dict[str, list[Tensor]] = defaultdict(list)
    for shown, regions in zip(frames, links.regions(), strict=True):
        roi = (
            None
            if regions is None
            else (regions == Region.FACE).unsqueeze(0).to(links.job.device, non_blocking=True)
        )
        seconds = timer.take_seconds() if timer else np.nan
        comparison = Comparison(shown.decoded.frame, shown.original, shown.info, shown.lost, roi, seconds)
        for own in series.values():
            own.add(comparison)
        for name, counts in shown.decoded.shares.items():
            shares[name].append(torch.stack(counts))
    curves = {name: own.curves() for name, own in series.items()}
    values = {name: metrics[name].summarise(curve) for name, curve in curves.items()}
    for name, history in shares.items():
        part, whole = torch.stack(history).sum(0).cpu().double()
        values[name] = (part / whole).numpy()
    return Scores(values, curves)


def timing(links: Links, link: Link, sent: Transmission) -> Figures:
    """The delays, stalls and freezes of a batch of trials, after the job's warm-up."""
    fps, seconds = links.footage.info.fps, links.job.settings.warm_up_seconds
    if (first := round(seconds * fps)) >= len(links.footage):
        raise InputError(
            f"warm_up_seconds is {seconds:g}, which leaves no frame. Lower it, or raise source.seconds."
        )
    return smoothness(link.shown_ms(sent).numpy()[:, first:] - 1000 * first / fps, 1000 / fps)


def measure(links: Links, case: Case, watchers: Sequence[Watcher], moments: bool) -> Scores:
    """Receive and score all trials of a case. ``moments`` adds the figures of its worst and its frozen frames."""
    job, link = links.job, links[case]
    # An export has every trial, unless nothing is lost in any.
    may_share = not job.settings.export or link.network.path() is None
    chunks: list[tuple[int, Scores]] = []
    before: Transmission | None = None
    for trials in job.chunks():
        transmission = links.transmit(case, trials)
        distinct = transmission.distinct() if may_share else transmission
        if before is None or not may_share or not distinct.same_as(before):
            before, scores = distinct, _received(links, link, distinct, trials, watchers, moments)
        wire = {"kbps": transmission.kbps.numpy(), "loss_rate": transmission.loss_rate.numpy()}
        wire |= timing(links, link, transmission)
        chunks.append((len(trials), Scores({**scores.values, **wire}, scores.curves)))

    def joined(part: Callable[[Scores], Figures]) -> Figures:
        return {
            name: np.concatenate(
                [np.broadcast_to(part(own)[name], (count, *first.shape[1:])) for count, own in chunks]
            )
            for name, first in part(chunks[0][1]).items()
        }

    return Scores(joined(lambda own: own.values), joined(lambda own: own.curves))


def _received(
    links: Links, link: Link, sent: Transmission, trials: range, watchers: Sequence[Watcher], moments: bool
) -> Scores:
    job, concealer, timer = links.job, link.receiver.concealer, None
    if concealer is not None and any(isinstance(metric, ConcealerTime) for metric in job.metrics.values()):
        timer = TimedConcealer(concealer, job.device)
        link = link.with_stages(concealer=timer)
    frames, frozen = link.receive(sent, taint=bool(job.settings.export)), list[Tensor]()

    def counting_freezes(frames: Iterable[DisplayedFrame], trials: range) -> Iterator[DisplayedFrame]:
        for shown in frames:
            frozen.append(shown.frozen)
            yield shown

    for watcher in [*watchers, *[counting_freezes] * moments]:
        frames = watcher(frames, trials)
    scores = score(links, frames, job.metrics, timer)
    if moments:
        scores.values["psnr_y_p5"] = np.percentile(scores.curves["psnr_y"], 5, axis=1)
        scores.values["freeze_share"] = torch.stack(frozen, 1).sum(1).cpu().numpy() / len(frozen)
    return scores
