"""The study of a whole link: code once, lose many times, conceal in the loop, and score."""

import contextlib
import dataclasses
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from framemend.experiments.folder import slug
from framemend.experiments.sender import Sender, Stream
from framemend.experiments.studies import link_pictures
from framemend.experiments.study import Case, Findings, Job, Measurement
from framemend.io import VideoWriter
from framemend.metrics.picture import LumaScores
from framemend.report.figures import Chart, Gallery
from framemend.report.pictures import picture
from framemend.report.results import estimate
from framemend.transport import TraceChannel
from framemend.types import DecodedFrame, Region

_ORDER = ("psnr_y", "psnr_y_roi", "psnr_y_lost", "ssim_y")


@dataclass
class _Received:
    """The figures of a case, chunk after chunk, and the frame of its first trial that the report shows."""

    values: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    frames: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    shown: tuple[np.ndarray, Tensor] | None = None


class LinkStudy:
    """Sends the clip through each case's ``roi``, ``codec``, ``fec``, ``channel`` and ``concealer``.

    Args:
        analyses: Each draws further charts or galleries from the job's :class:`~framemend.experiments.sender.Sender`.
    """

    def __init__(self, analyses: Sequence[Callable[[Sender], Sequence[Chart | Gallery]]] = ()) -> None:
        self.analyses = analyses

    def __call__(self, job: Job) -> Findings:
        sender, streams = Sender(job), []
        for number, case in enumerate(job.cases):
            job.progress(f"coding {case.variant}", 0.1 * number / len(job.cases))
            streams.append(sender.stream(case))
        shown = link_pictures.frames_to_show(sender, streams)
        receiver, measurements, pictures = _Receiver(sender), [], []
        for number, (case, stream) in enumerate(zip(job.cases, streams, strict=True)):

            def progress(done: float, number: int = number, case: Case = case) -> None:
                job.progress(
                    f"{case.variant}, {case.condition}", 0.1 + 0.9 * (number + done) / len(job.cases)
                )

            received = receiver.receive(case, stream, shown.get(case.condition), progress)
            values = {name: np.concatenate(parts) for name, parts in received.values.items()}
            if len(set(streams)) > 1:
                first = next(
                    s for c, s in zip(job.cases, streams, strict=True) if c.condition == case.condition
                )
                values["rate_overhead"] = np.full(job.trials, stream.kbps / first.kbps - 1)
                values["psnr_y_sent"] = np.full(job.trials, receiver.sent_quality(case, stream))
            frames = {name: np.concatenate(parts) for name, parts in received.frames.items()}
            measurements.append(Measurement(case, values, frames))
            pictures.append(received.shown)
        galleries = [
            *link_pictures.received(sender, shown, pictures),
            *link_pictures.layouts(sender, streams),
        ]
        drawn = [item for analysis in self.analyses for item in analysis(sender)]
        galleries += [item for item in drawn if isinstance(item, Gallery)]
        charts = [item for item in drawn if isinstance(item, Chart)]
        return Findings(measurements, galleries, [*sender.notes, *_notes(sender, streams)], charts)


class _Receiver:
    """Decodes and scores the trials of each case. Cases with the same stages are done once."""

    def __init__(self, sender: Sender) -> None:
        self.sender, self.job = sender, sender.job
        self.scores = LumaScores(self.job.clip.info.height, self.job.clip.info.width).to(self.job.device)
        self.regions = sender.regions(self.job.config)
        self._done: dict[tuple[Stream, str], _Received] = {}

    def sent_quality(self, case: Case, stream: Stream) -> float:
        """The PSNR with no loss."""
        plain = dataclasses.replace(
            case, config={**case.config, "channel": None, "concealer": None, "videos": False}
        )
        return self.receive(plain, stream, None, lambda done: None).values["psnr_y"][0][0]

    def receive(
        self, case: Case, stream: Stream, show: int | None, progress: Callable[[float], None]
    ) -> _Received:
        stages = [case.config[key] for key in ("channel", "concealer", "spare_first_frame", "videos")]
        key = stream, json.dumps([*stages, show])
        if key not in self._done:
            self._done[key] = received = _Received()
            before: Tensor | None = None
            for trials in self.job.chunks():
                channel = self.sender.stage(case.config, "channel")
                lost, rate = stream.losses(channel, self.job.seed, trials, case.config["spare_first_frame"])
                # Where the channel does not draw, one trial stands for all.
                lost = lost[:1] if (lost == lost[:1]).all() else lost
                if before is None or not torch.equal(lost, before):
                    decoded = self._decode(case, stream, lost, trials, progress)
                    if trials.start == 0:
                        decoded = self._watch(case, decoded, show, received)
                    before, (values, frames) = lost, self._score(decoded)
                figures = {**values, "kbps": np.array([stream.kbps]), "loss_rate": rate.numpy()}
                for store, parts in ((received.values, figures), (received.frames, frames)):
                    for name, part in parts.items():
                        store[name].append(np.broadcast_to(part, (len(trials), *part.shape[1:])))
        return self._done[key]

    def _decode(
        self, case: Case, stream: Stream, lost: Tensor, trials: range, progress: Callable[[float], None]
    ) -> Iterator[DecodedFrame]:
        sent = zip(stream.frames, lost.split(stream.counts, 1), strict=True)
        concealer = self.sender.stage(case.config, "concealer")
        for number, decoded in enumerate(
            stream.codec.receive(sent, self.job.clip.info, concealer, self.job.device)
        ):
            yield decoded
            progress((trials.start + len(trials) * (number + 1) / len(stream.frames)) / self.job.trials)

    def _watch(
        self, case: Case, frames: Iterator[DecodedFrame], show: int | None, received: _Received
    ) -> Iterator[DecodedFrame]:
        """Keep one picture of the first trial, and write its video if that is wanted."""
        info = self.job.clip.info
        with contextlib.ExitStack() as stack:
            video = None
            if case.config["videos"]:
                name = slug(
                    case.variant if case.config["channel"] is None else f"{case.variant} {case.condition}"
                )
                (self.job.files / "videos").mkdir(exist_ok=True)
                video = stack.enter_context(VideoWriter(self.job.files / "videos" / f"{name}.mp4", info))
            for number, decoded in enumerate(frames):
                if number == show:
                    received.shown = picture(decoded.frame, info), decoded.lost[0].cpu()
                if video:
                    video.write(decoded.frame.select(0))
                yield decoded

    def _score(self, frames: Iterator[DecodedFrame]) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        scores: dict[str, list[Tensor]] = defaultdict(list)
        shares: dict[str, list[Tensor]] = defaultdict(list)
        device = self.job.device
        for decoded, source, regions in zip(frames, self.sender.source, self.regions, strict=True):
            masks = {} if regions is None else {"roi": (regions == Region.FACE).unsqueeze(0).to(device)}
            for name, score in self.scores(
                decoded.frame.y, source.frame.y.to(device), **masks, lost=decoded.lost
            ).items():
                scores[name].append(score)
            for name, counts in decoded.shares.items():
                shares[name].append(torch.stack(counts))
        curves = {name: torch.stack(scores[name], 1).numpy() for name in _ORDER if name in scores}
        values = {name: estimate(curve.T).value for name, curve in curves.items()}
        for name, history in shares.items():
            part, whole = torch.stack(history).sum(0).double().cpu()
            values[name] = (part / whole).numpy()
        return values, {name: curve for name, curve in curves.items() if name != "psnr_y_lost"}


def _notes(sender: Sender, streams: Sequence[Stream]) -> Iterator[str]:
    for case, stream in zip(sender.job.cases, streams, strict=True):
        channel = sender.stage(case.config, "channel")
        if isinstance(channel, TraceChannel):
            length, share = len(channel.trace), float(channel.trace.double().mean())
            yield f"The trace has {length} packets, of which {share:.2%} are lost."
            if share > 0.5 and "lost" in case.config["channel"]:
                yield f"If the trace means the opposite, set channel.lost={1 - case.config['channel']['lost']}."
            if length < len(stream.wire.traffic):
                yield "The trace is shorter than the run, so it repeats."
    regions = sender.regions(sender.job.config)
    if all(frame is not None and not (frame == Region.FACE).any() for frame in regions):
        yield "No frame has a region of interest. Give source.faces or source.masks with roi=labels, or set roi=box."
