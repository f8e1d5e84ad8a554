"""The study of a whole link: send the clip through each case's link, and score what the viewers see."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from framemend.experiments.links import Links
from framemend.experiments.studies import link_pictures
from framemend.experiments.studies.link_scores import Figures, recorded, score
from framemend.experiments.study import Case, Findings, Job, Measurement
from framemend.link import Shown, Transmission
from framemend.report.figures import Chart, Gallery
from framemend.report.pictures import picture
from framemend.report.results import estimate
from framemend.transport import TraceChannel
from framemend.types import Region

_CODING_SHARE = 0.1
"""The part of the progress bar that coding takes."""


@dataclass
class _Received:
    """The figures of a case, and the picture of its first trial that the report shows, with its losses."""

    values: Figures = field(default_factory=dict)
    frames: Figures = field(default_factory=dict)
    shown: tuple[np.ndarray, Tensor] | None = None


class LinkStudy:
    """Sends the clip through the :class:`~framemend.Link` of each case.

    Args:
        analyses: Each draws further charts or galleries from the job's :class:`~framemend.experiments.links.Links`.
    """

    def __init__(self, analyses: Sequence[Callable[[Links], Sequence[Chart | Gallery]]] = ()) -> None:
        self.analyses = analyses

    def __call__(self, job: Job) -> Findings:
        links, firsts = Links(job), []
        for number, case in enumerate(job.cases):
            job.progress(f"coding {case.variant}", _CODING_SHARE * number / len(job.cases))
            firsts.append(links.transmit(case, next(job.chunks())))
        shown = link_pictures.frames_to_show(job, firsts)
        received = [_received(links, case, shown.get(case.condition)) for case in job.cases]
        several_streams = len({(first.frames, float(first.kbps[0])) for first in firsts}) > 1
        waits, delays = _waits(links), [links[case].delay_ms(job.clip.info.fps) for case in job.cases]
        measurements, base = [], dict[str, float]()
        for case, own, first, delay in zip(job.cases, received, firsts, delays, strict=True):
            values = dict(own.values)
            if waits:
                values["delay_ms"] = np.full(job.trials, delay)
            if several_streams:
                first_rate = base.setdefault(case.condition, estimate(values["kbps"]).value)
                values["rate_overhead"] = values["kbps"] / first_rate - 1
                values["psnr_y_sent"] = np.full(job.trials, _sent_quality(links, case, first))
            measurements.append(Measurement(case, values, own.frames))
        drawn = [
            *link_pictures.received(links, shown, [own.shown for own in received]),
            *link_pictures.layouts(links, firsts),
            *(item for analysis in self.analyses for item in analysis(links)),
        ]
        galleries = [item for item in drawn if isinstance(item, Gallery)]
        charts = [item for item in drawn if isinstance(item, Chart)]
        return Findings(measurements, galleries, [*links.notes(), *_notes(links, firsts)], charts)


def _is_timed(links: Links) -> bool:
    """Whether any link of the job has a back channel or a deadline, so that freezes and bad moments matter."""
    return any(
        links[case].has_back_channel or links[case].network.playout_ms is not None for case in links.job.cases
    )


def _waits(links: Links) -> bool:
    """Whether any link of the job delays a frame by more than the network does."""
    own = (links[case] for case in links.job.cases)
    return _is_timed(links) or any(
        link.delay_ms(links.footage.info.fps) > link.network.round_trip_ms / 2 for link in own
    )


def _received(links: Links, case: Case, show: int | None) -> _Received:
    """Cases with the same link are received once."""
    return links.footage.once((links[case], case.config["videos"], show), lambda: _receive(links, case, show))


def _receive(links: Links, case: Case, show: int | None) -> _Received:
    job, link, received, before = links.job, links[case], _Received(), None
    place, length, timed = job.cases.index(case), len(links.footage), _is_timed(links)
    frozen: list[Tensor] = []

    def watched(frames: Iterable[Shown], trials: range) -> Iterator[Shown]:
        for shown in frames if trials.start else recorded(job, case, frames):
            if shown.number == show and not trials.start:
                received.shown = picture(shown.decoded.frame, shown.info), shown.lost[0].cpu()
            if timed:
                frozen.append(shown.frozen)
            yield shown
            done = (place + (trials.start + len(trials) * (shown.number + 1) / length) / job.trials) / len(
                job.cases
            )
            job.progress(f"{case.variant}, {case.condition}", _CODING_SHARE + (1 - _CODING_SHARE) * done)

    chunks: tuple[dict[str, list[np.ndarray]], ...] = defaultdict(list), defaultdict(list)
    for trials in job.chunks():
        transmission = links.transmit(case, trials)
        distinct = transmission.distinct()
        if before is None or not distinct.same_as(before):
            before, (values, curves) = distinct, score(links, watched(link.receive(distinct), trials))
            if timed:
                values["psnr_y_p5"] = np.percentile(curves["psnr_y"], 5, axis=1)
                values["freeze_share"] = torch.stack(frozen, 1).sum(1).cpu().numpy() / length
                frozen.clear()
        wire = {"kbps": transmission.kbps.numpy(), "loss_rate": transmission.loss_rate.numpy()}
        for store, parts in zip(chunks, ({**values, **wire}, curves), strict=True):
            for name, part in parts.items():
                store[name].append(np.broadcast_to(part, (len(trials), *part.shape[1:])))
    received.values, received.frames = ({k: np.concatenate(v) for k, v in store.items()} for store in chunks)
    return received


def _sent_quality(links: Links, case: Case, first: Transmission) -> float:
    """The PSNR with no loss."""
    link = links[case].with_stages(channel=None)

    def quality() -> float:
        whole = dataclasses.replace(first, late=[0 * late[:1] for late in first.late], kbps=first.kbps[:1])
        sent = link.transmit(links.footage) if link.sender.listens else whole
        return score(links, link.with_stages(concealer=None, restorer=None).receive(sent))[0]["psnr_y"][0]

    return links.footage.once(first.frames, quality)


def _notes(links: Links, firsts: Sequence[Transmission]) -> Iterator[str]:
    for case, first in zip(links.job.cases, firsts, strict=True):
        channel = links.stage("channel", case)
        if isinstance(channel, TraceChannel):
            length, share = len(channel.trace), float(channel.trace.double().mean())
            yield f"The trace has {length} packets, of which {share:.2%} are lost."
            if share > 0.5 and "lost" in case.config["channel"]:
                yield f"If the trace means the opposite, set channel.lost={1 - case.config['channel']['lost']}."
            if length < sum(mask.shape[1] for mask in first.lost):
                yield "The trace is shorter than the run, so it repeats."
    if all(frame is not None and not (frame == Region.FACE).any() for frame in links.regions()):
        yield "No frame has a region of interest. Give source.faces or source.masks with roi=labels, or set roi=box."
