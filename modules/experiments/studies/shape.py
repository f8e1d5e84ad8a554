"""The study of a video object: pack its bounding box, lose packets, conceal shape and texture, and score."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_choice
from framemend.experiments.folder import slug
from framemend.experiments.studies.link_only import refuse_link_keys
from framemend.experiments.studies.shape_pictures import ShapePictures, object_frame
from framemend.experiments.study import Case, Findings, Job, Measurement
from framemend.io import VideoWriter
from framemend.io.disk_cache import DiskCache
from framemend.metrics.shape import ShapeScores
from framemend.network import transmit
from framemend.report.results import estimate
from framemend.shape import ConcealedShape, ObjectLink
from framemend.shape.link import SentObject
from framemend.types import SourceFrame, Traffic


@dataclass(frozen=True)
class _Stream:
    link: ObjectLink
    planes: DiskCache[SentObject]
    counts: list[int]
    traffic: Traffic


class ShapeStudy:
    """Sends the clip's object through each case's ``packetizer``, ``channel`` and ``shape_concealer``.

    Args:
        texture: Send the texture too, through ``codec``. Where the shape concealer leaves it lost,
            ``concealer`` fills it.
    """

    def __init__(self, texture: bool = False) -> None:
        check_choice("texture", texture, (True, False))
        self.texture = texture

    def __call__(self, job: Job) -> Findings:
        if not job.clip.has_masks:
            raise InputError(
                f"{job.clip.info.name} has no object masks. Give source.masks=FOLDER or source.masks=alpha."
            )
        for case in job.cases:
            self._check(case)
        variants = {case.variant: case for case in job.cases}.values()
        job.warn((case, case.stage(key)) for case in variants for key in ("shape_concealer", "concealer"))
        job.progress("reading", 0)
        source, pictures = DiskCache(job.clip), ShapePictures(job)
        streams: dict[str, _Stream] = {}
        measurements = []
        for case in job.cases:
            key = json.dumps([case.config["packetizer"], self.texture and case.config["codec"]])
            if key not in streams:
                streams[key] = self._send(job, case, source)
            chunks = list(_Trials(job, case, source, streams[key], pictures))
            values, frames = (
                {k: np.concatenate([c[i][k] for c in chunks]) for k in chunks[0][i]} for i in (0, 1)
            )
            if self.texture:
                # As published: the best and the worst trial stand beside the mean.
                dn = values.pop("dn")
                low, high = (np.full_like(dn, extreme.reduce(dn)) for extreme in (np.fmin, np.fmax))
                values = {"dn": dn, "dn_low": low, "dn_high": high, **values}
            measurements.append(Measurement(case, values, frames))
        return Findings(measurements, list(pictures.galleries()), list(_notes(measurements)))

    def _check(self, case: Case) -> None:
        config = case.config
        if config["shape_concealer"] is None:
            raise InputError(
                f"{case.variant} has no shape concealer. Set one, such as shape_concealer=hermite."
            )
        study = "This experiment sends a video object, which"
        refuse_link_keys(case, study, "roi")
        unused = {
            "scan": (config["scan"] or {}).get("_target_", ".Scan").rpartition(".")[2] != "Scan",
            "rate": config["rate"]["kbps"] or config["rate"]["match"],
            "concealer": not self.texture and config["concealer"],
        }
        for key in (key for key, value in unused.items() if value):
            raise InputError(f"{study} takes no {key}. Leave {key} out.")
        if self.texture and "packetizer" not in (config["codec"] or {}):
            raise InputError("The texture of a video object needs the block codec. Set codec=block.")
        for key in ("packetizer", "channel", "concealer", "shape_concealer"):
            case.stage(key)

    def _send(self, job: Job, case: Case, source: DiskCache[SourceFrame]) -> _Stream:
        codec = (lambda packetizer: case.stage("codec", packetizer=packetizer)) if self.texture else None
        link = ObjectLink(case.stage("packetizer"), codec)
        planes = DiskCache(link.send(source, job.clip.info))
        sizes = [plane.packets.bits for plane in planes]
        counts, bits = [len(size) for size in sizes], torch.cat(sizes)
        if not len(bits):
            raise InputError(
                "Every mask is empty, so there is no object. Check source.masks and source.start."
            )
        frames = torch.repeat_interleave(torch.tensor(counts))
        return _Stream(link, planes, counts, Traffic(frames, bits, torch.ones_like(bits, dtype=torch.bool)))


class _Trials:
    """Iterates over a case's chunks of trials, and gives the figures of each trial and of each frame."""

    def __init__(
        self, job: Job, case: Case, source: DiskCache[SourceFrame], stream: _Stream, pictures: ShapePictures
    ) -> None:
        self.job, self.case, self.source, self.stream, self.pictures = job, case, source, stream, pictures
        self.channel = case.stage("channel")
        self.concealers = case.stage("shape_concealer"), case.stage("concealer")
        for stage in self.concealers:
            if isinstance(stage, nn.Module):
                stage.to(job.device).eval()
        self.spared = int(case.config["spare_first_frame"] and len(source) > 1)

    def __iter__(self) -> Iterator[tuple[dict[str, np.ndarray], dict[str, np.ndarray]]]:
        job, stream = self.job, self.stream
        exposed = stream.traffic.frame >= self.spared
        for trials in job.chunks():
            lost = transmit(self.channel, stream.traffic, job.seed, trials) & exposed
            sent = zip(stream.planes, lost.split(stream.counts, 1), strict=True)
            received = stream.link.receive(sent, job.clip.info, *self.concealers, job.device)
            values, frames = self._score(
                self._watch(received, lost[0]) if trials.start == 0 else received, trials
            )
            yield {**values, "loss_rate": (lost.sum(1).double() / exposed.sum()).numpy()}, frames

    def _watch(
        self, received: Iterator[tuple[ConcealedShape, Tensor]], lost: Tensor
    ) -> Iterator[tuple[ConcealedShape, Tensor]]:
        """Keep the first trial's picture of a frame that loses much, and write its video if that is wanted."""
        job, case = self.job, self.case
        bits = (self.stream.traffic.bits * lost).split(self.stream.counts)
        shown = self.pictures.frame_for(case, int(torch.stack([frame.sum() for frame in bits]).argmax()))
        with contextlib.ExitStack() as stack:
            video = None
            if case.config["videos"]:
                (job.files / "videos").mkdir(exist_ok=True)
                path = job.files / "videos" / f"{slug(f'{case.variant} {case.condition}')}.mp4"
                video = stack.enter_context(VideoWriter(path, job.clip.info))
            for number, (shape, blocks) in enumerate(received):
                if number == shown:
                    self.pictures.add(case, self.source[number], shape, blocks)
                if video:
                    video.write(object_frame(shape))
                yield shape, blocks

    def _score(
        self, received: Iterator[tuple[ConcealedShape, Tensor]], trials: range
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        job, case = self.job, self.case
        scorer, place = ShapeScores(job.clip.info.height, job.clip.info.width), job.cases.index(case)
        scores: dict[str, list[Tensor]] = defaultdict(list)
        shares: dict[str, Tensor] = {}
        for number, ((shape, lost), item) in enumerate(zip(received, self.source, strict=True)):
            assert item.mask is not None
            original = item.mask[None].to(job.device)
            found = scorer(shape.alpha, original, lost)
            if shape.texture is not None:
                luma = item.frame.y.to(job.device)
                found["psnr_y_roi"] = scorer.psnr(shape.texture.y, luma, shape.alpha, original)
            counted = {"shape_error": (found["wrong_pixels"], found.pop("lost_pixels")), **shape.shares}
            for name, counts in counted.items():
                shares[name] = torch.stack(counts).double().cpu() + shares.get(name, 0)
            for name, score in found.items():
                scores[name].append(score)
            done = (trials.start + len(trials) * (number + 1) / len(self.source)) / job.trials
            job.progress(f"{case.variant}, {case.condition}", (place + done) / len(job.cases))
        curves = {name: torch.stack(history, 1).numpy() for name, history in scores.items()}
        ratios = {name: (part / whole).numpy() for name, (part, whole) in shares.items()}
        means = {name: estimate(curve[:, self.spared :].T).value for name, curve in curves.items()}
        curves.pop("wrong_pixels")
        return {"shape_error": ratios.pop("shape_error"), **means, **ratios}, curves


def _notes(measurements: list[Measurement]) -> Iterator[str]:
    rates: dict[str, list[np.ndarray]] = defaultdict(list)
    for measurement in (m for m in measurements if "fallback_rate" in m.values):
        rates[measurement.case.variant].append(measurement.values["fallback_rate"])
    for variant, parts in rates.items():
        if (rate := estimate(np.concatenate(parts)).value) > 0:
            yield f"{variant} could draw no spline in {rate:.2%} of the lost macroblocks; see fallback_rate."
