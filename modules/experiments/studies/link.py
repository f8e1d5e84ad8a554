"""The study of a whole link: send the clip through each case's link, and score what the viewers see."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from framemend.experiments.links import Links
from framemend.experiments.studies import link_export, link_pictures
from framemend.experiments.studies.link_pictures import Viewing
from framemend.experiments.studies.link_scores import Scores, Watcher, measure, score
from framemend.experiments.study import Case, Findings, Job, Measurement
from framemend.link import DisplayedFrame, Transmission
from framemend.metrics import smoothness
from framemend.network import TraceChannel
from framemend.protect import LiveRate
from framemend.report.figures import Chart, Gallery
from framemend.report.results import estimate
from framemend.types import Region

_CODING_SHARE = 0.1
"""The part of the progress bar that coding takes."""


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
        if job.settings.export:
            link_export.export_source(links)
        shown = link_pictures.frames_to_show(job, firsts)
        received = [_received(links, case, shown.get(case.condition)) for case in job.cases]
        viewings: dict[str, dict[str, Viewing]] = {condition: {} for condition in shown}
        for case, (scores, viewing) in zip(job.cases, received, strict=True):
            links.figures[links[case]] = scores.values
            if viewing is not None:
                viewings[case.condition][case.variant] = viewing
        drawn = [
            *(
                gallery
                for condition, own in viewings.items()
                for gallery in link_pictures.received(links, condition, own)
            ),
            *link_pictures.layouts(links, firsts),
            *(item for analysis in self.analyses for item in analysis(links)),
        ]
        return Findings(
            list(_measurements(links, [scores for scores, _ in received], firsts)),
            [item for item in drawn if isinstance(item, Gallery)],
            [*links.notes(), *_notes(links, firsts)],
            [item for item in drawn if isinstance(item, Chart)],
            [link_pictures.film(links, viewings)],
        )


def _measurements(
    links: Links, scores: Sequence[Scores], firsts: Sequence[Transmission]
) -> Iterator[Measurement]:
    """The chosen metrics, and the figures that matter where the links differ in their rate or their delay."""
    job, base = links.job, dict[str, float]()
    # A live sender spends the same with and without loss, so there is no overhead and no picture as it was sent.
    is_live = any(isinstance(own, LiveRate) for case in job.cases for own in links[case].sender.listed)
    several_streams = not is_live and len({(first.frames, float(first.kbps[0])) for first in firsts}) > 1
    waits = _waits(links) or "delay_ms" in job.settings.metrics
    plays_out = any(links[case].receiver.playout is not None for case in job.cases)
    unasked = {"psnr_y"} - job.metrics.keys()
    unasked |= set() if plays_out else set(smoothness.NAMES) - set(job.settings.metrics)
    unasked |= set() if waits else {"delay_ms"}
    for case, own, first in zip(job.cases, scores, firsts, strict=True):
        values = {name: figures for name, figures in own.values.items() if name not in unasked}
        if waits and links[case].receiver.playout is None:
            values["delay_ms"] = np.full(job.trials, links[case].delay_ms(job.clip.info.fps))
        if several_streams:
            first_rate = base.setdefault(case.condition, estimate(values["kbps"]).value)
            values["rate_overhead"] = values["kbps"] / first_rate - 1
            values["psnr_y_sent"] = np.full(job.trials, _sent_quality(links, case, first))
        hidden = {*unasked, "psnr_y_lost"}
        yield Measurement(
            case, values, {n: c for n, c in own.curves.items() if n not in hidden and np.isfinite(c).any()}
        )


def _is_timed(links: Links) -> bool:
    """Whether any link of the job has a back channel or a deadline, so that freezes and bad moments matter."""
    own = (links[case] for case in links.job.cases)
    return any(
        link.has_back_channel or link.network.playout_ms is not None or link.receiver.playout is not None
        for link in own
    )


def _waits(links: Links) -> bool:
    """Whether any link of the job delays a frame by more than the network does."""
    own = (links[case] for case in links.job.cases)
    return _is_timed(links) or any(
        link.delay_ms(links.footage.info.fps) > link.network.round_trip_ms / 2 for link in own
    )


def _received(links: Links, case: Case, show: int | None) -> tuple[Scores, Viewing | None]:
    """Cases with the same link are received once, unless they write different files."""
    job = links.job
    video = link_export.video_name(links, case) if case.settings.videos else None
    exported = (case.variant, case.condition) if job.settings.export else None

    def receive() -> tuple[Scores, Viewing | None]:
        viewing = None if show is None else Viewing(job, show, len(links.footage))
        watchers: list[Watcher] = [_progress(links, case)]
        watchers += [viewing.watch] if viewing else []
        watchers += [link_export.video(job, video)] if video else []
        watchers += [link_export.export(job, case)] if exported else []
        moments = _is_timed(links) or not {"psnr_y_p5", "freeze_share"}.isdisjoint(job.settings.metrics)
        scores = measure(links, case, watchers, moments)
        if viewing:
            viewing.quality = scores.curves["psnr_y"][0]
        return scores, viewing

    return links.footage.once((links[case], show, video, exported), receive)


def _progress(links: Links, case: Case) -> Watcher:
    job, place = links.job, links.job.cases.index(case)

    def watch(frames: Iterable[DisplayedFrame], trials: range) -> Iterator[DisplayedFrame]:
        for shown in frames:
            yield shown
            own = (trials.start + len(trials) * (shown.number + 1) / len(links.footage)) / job.trials
            done = _CODING_SHARE + (1 - _CODING_SHARE) * (place + own) / len(job.cases)
            job.progress(f"{case.variant}, {case.condition}", done)

    return watch


def _sent_quality(links: Links, case: Case, first: Transmission) -> float:
    """The PSNR with no loss."""
    link = links[case].without_loss()

    def quality() -> float:
        sent = link.transmit(links.footage) if link.sender.listens else first
        whole = dataclasses.replace(
            sent, late=[0 * late[:1] for late in sent.late], kbps=sent.kbps[:1], shown_ms=None
        )
        return score(links, link.with_stages(concealer=None, restorer=None).receive(whole), {}).values[
            "psnr_y"
        ][0]

    return links.footage.once(first.frames, quality)


def _notes(links: Links, firsts: Sequence[Transmission]) -> Iterator[str]:
    for case, first in zip(links.job.cases, firsts, strict=True):
        channel = links.stage("channel", case)
        if isinstance(channel, TraceChannel):
            packets, run_ms = (
                sum(mask.shape[1] for mask in first.lost),
                1000 * len(first.late) / links.footage.info.fps,
            )
            if len(channel.trace) < (packets if channel.step_ms is None else run_ms / channel.step_ms):
                yield "The trace is shorter than the run, so it repeats."
    if all(frame is not None and not (frame == Region.FACE).any() for frame in links.regions()):
        yield "No frame has a region of interest. Give source.faces or source.masks with roi=labels, or set roi=box."
