"""The study of face trackers: how often each finds the labelled face, also far from the picture's middle."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from framemend.errors import InputError, check_choice
from framemend.experiments.studies.link_only import refuse_link_keys
from framemend.experiments.study import Case, Findings, Job, Measurement
from framemend.hw_model import LinearArray, VcdTrace
from framemend.io.disk_cache import DiskCache
from framemend.report.figures import Gallery
from framemend.report.pictures import RED, YELLOW, boxed, picture
from framemend.roi import EllipseTracker, Tracker
from framemend.types import MACROBLOCK, Frame, SourceFrame, VideoInfo

_CROP_SHARE, _FACES_ACROSS, _FACES_DOWN = 0.75, 2.5, 1.5
"""An off-centre crop takes this share of each side, but at least so many of the face's widths and heights."""
_LEAST_ASIDE, _ASIDE_SPREAD = 0.2, 0.1
"""How far the face lies from the crop's middle, in its widths."""
_CLEAR = 0.65
"""The same in the face's widths, so that a guess at the middle misses it."""
_HEADROOM = 0.1
"""The least share of the free height that lies above the face, and below it."""


@dataclass(frozen=True)
class Crop:
    """A rectangle with even corners. Where it reaches beyond the picture, the border is repeated."""

    left: int
    top: int
    width: int
    height: int

    @classmethod
    def off_centre(cls, face: Sequence[float], info: VideoInfo, seed: int, trial: int) -> "Crop":
        """Three quarters of each side, or more round a large face, with the box ``face`` beside its middle."""
        x, y, face_width, face_height = face
        width = min(info.width, max(_CROP_SHARE * info.width, _FACES_ACROSS * face_width))
        height = min(info.height, max(_CROP_SHARE * info.height, _FACES_DOWN * face_height))
        across, down = np.random.default_rng([seed, trial]).random(2)
        aside = min(
            max((_LEAST_ASIDE + _ASIDE_SPREAD * across) * width, _CLEAR * face_width),
            (_LEAST_ASIDE + _ASIDE_SPREAD) * width,
        )
        left = x + (face_width - width) / 2 + (aside if trial % 2 else -aside)
        top = min(
            max(y - (_HEADROOM + (1 - 2 * _HEADROOM) * down) * (height - face_height), 0),
            info.height - height,
        )
        return cls(
            2 * round(left / 2), 2 * round(top / 2), max(2, 2 * int(width / 2)), max(2, 2 * int(height / 2))
        )

    def __call__(self, item: SourceFrame) -> SourceFrame:
        """The part of the picture, with the faces whose middles lie in it."""
        planes = []
        for plane, scale in zip(item.frame.planes, (1, 2, 2), strict=True):
            for axis, start, size in ((1, self.top, self.height), (2, self.left, self.width)):
                places = torch.arange((size + -size % MACROBLOCK) // scale).clamp_max(size // scale - 1)
                plane = plane.index_select(axis, (places + start // scale).clamp(0, plane.shape[axis] - 1))
            planes.append(plane)
        if item.faces is None:
            return SourceFrame(Frame(*planes))
        faces = item.faces - torch.tensor([self.left, self.top, 0, 0])
        inside = holds_middle(torch.tensor([[0, 0, self.width, self.height]]), faces)
        return SourceFrame(Frame(*planes), faces=faces[inside])


def holds_middle(boxes: Tensor, others: Tensor) -> Tensor:
    """bool ``(len(others),)``: whether the middle of each of ``others`` lies in any of ``boxes``."""
    offset = (others[:, :2] + others[:, 2:] / 2)[:, None] - boxes[:, :2]
    return ((offset >= 0) & (offset <= boxes[:, 2:])).all(2).any(1)


@dataclass(frozen=True)
class _Tracked:
    """What one tracker found in each frame of one crop, and the labels of those frames."""

    boxes: list[Tensor]
    labels: list[Tensor | None]

    def curves(self) -> dict[str, list[float]]:
        pairs = zip(self.boxes, self.labels, strict=True)
        hits = [
            np.nan if label is None or not len(label) else float(holds_middle(label, boxes[:1]).any())
            for boxes, label in pairs
        ]
        return {"face_hit_rate": hits, "faces_found": [len(boxes) for boxes in self.boxes]}


class TrackingStudy:
    """Runs each case's ``roi``, a :class:`~framemend.roi.Tracker`, and scores its surest box in each frame.

    Where a case sets ``off_centre``, each trial is another crop of the clip.

    Args:
        array: If given, it runs the paper's search on the first frame, and its costs become a note.
        vcd: Whether to write that run's signals to ``array.vcd``.
    """

    def __init__(self, array: LinearArray | None = None, vcd: bool = False) -> None:
        check_choice("vcd", vcd, (True, False))
        self.array, self.vcd = array, vcd

    def __call__(self, job: Job) -> Findings:
        trackers = [_tracker(case).to(job.device) for case in job.cases]
        job.progress("reading", 0)
        source, info = DiskCache(job.clip), job.clip.info
        notes = [self._simulate(self.array, source[0].frame, job)] if self.array else []
        faces = [item.faces[0] for item in source if item.faces is not None and len(item.faces)]
        crops: dict[bool, list[Crop | None]] = {False: [None], True: []}
        if faces:
            usual = torch.stack(faces).median(0).values.tolist()
            crops[True] = [Crop.off_centre(usual, info, job.seed, trial) for trial in range(job.trials)]
        else:
            notes.append(
                "No face is labelled, so there is no hit rate and no crop. Give source.faces for them."
            )

        done: dict[str, list[_Tracked]] = {}
        measurements, pictures = [], dict[str, dict[str, np.ndarray]]()
        for number, (case, tracker) in enumerate(zip(job.cases, trackers, strict=True)):
            job.progress(f"{case.variant}, {case.condition}", number / len(job.cases))
            if not (own := crops[case.config["off_centre"]]):
                continue
            key = json.dumps([case.config["roi"], case.config["off_centre"]])
            if key not in done:
                done[key] = [_track(tracker, source, info, crop) for crop in own]
            measurements.append(_measurement(case, done[key], job.trials))
            pictures.setdefault(case.condition, {}).update(
                _pictures(case.variant, tracker, done[key][0], source, info, own[0])
            )
        caption = (
            "The middle one of the labelled frames, in the first trial. Labels are yellow, found boxes red."
        )
        galleries = [Gallery(f"Faces: {condition}", caption, shown) for condition, shown in pictures.items()]
        return Findings(measurements, galleries, notes)

    def _simulate(self, array: LinearArray, frame: Frame, job: Job) -> str:
        tracker, info = EllipseTracker(), job.clip.info
        window = tracker.windows(tracker.edges(frame.y[:, : info.height, : info.width]))[0]
        with (job.files / "array.vcd").open("w") if self.vcd else contextlib.nullcontext() as stream:
            run = array(tracker.templates, window.expand(4, -1, -1), probe=stream and VcdTrace(stream))
        return (
            f"On {array.pes} PEs, the four passes of one template take {run.cycles:,} clocks, with the PEs "
            f"{run.utilisation:.2%} busy and up to {run.peak_fifo_depth} sums in the FIFO. A frame takes "
            f"{run.milliseconds(13.5):.2f} ms at 13.5 MHz and {run.milliseconds(27):.2f} ms at 27 MHz."
        )


def _tracker(case: Case) -> Tracker:
    check_choice("off_centre", case.config.get("off_centre"), (True, False))
    refuse_link_keys(case, "This experiment sends nothing, and", "channel", "concealer")
    tracker = case.stage("roi")
    if not isinstance(tracker, Tracker):
        raise InputError(f"The roi of {case.variant} finds no boxes. Use paper, robust or box, or a Tracker.")
    return tracker


def _cropped(info: VideoInfo, crop: Crop | None) -> VideoInfo:
    return dataclasses.replace(info, width=crop.width, height=crop.height) if crop else info


def _track(tracker: Tracker, source: DiskCache[SourceFrame], info: VideoInfo, crop: Crop | None) -> _Tracked:
    labels = []

    def unlabelled() -> Iterator[SourceFrame]:
        for item in map(crop, source) if crop else source:
            labels.append(item.faces)
            yield SourceFrame(item.frame)

    return _Tracked(list(tracker.track(unlabelled(), _cropped(info, crop))), labels)


def _measurement(case: Case, runs: list[_Tracked], trials: int) -> Measurement:
    curves = [run.curves() for run in runs]
    frames = {name: np.array([curve[name] for curve in curves], float) for name in curves[0]}
    frames = {name: np.resize(f, (trials, f.shape[1])) for name, f in frames.items() if not np.isnan(f).all()}
    values = {name: np.ma.masked_invalid(f).mean(1).filled(np.nan) for name, f in frames.items()}
    return Measurement(case, values, frames)


def _pictures(
    name: str,
    tracker: Tracker,
    run: _Tracked,
    source: DiskCache[SourceFrame],
    info: VideoInfo,
    crop: Crop | None,
) -> dict[str, np.ndarray]:
    """The boxes over one frame, and over the edge image if the tracker has one."""
    numbers = [n for n, label in enumerate(run.labels) if label is not None] or range(len(source))
    number, info = numbers[len(numbers) // 2], _cropped(info, crop)
    frame = (crop(source[number]) if crop else source[number]).frame
    images = {name: picture(frame, info)}
    if isinstance(tracker, EllipseTracker):
        factor, luma = tracker.factor(info.width, info.height), frame.y[:, : info.height, : info.width]
        edges = tracker.edges(luma.to(tracker.templates.device))[0].cpu().numpy()
        large = edges.repeat(factor, 0).repeat(factor, 1)[: info.height, : info.width, None]
        over = images[name] // 2
        over[: large.shape[0], : large.shape[1]] += large // 2
        images[f"{name}, edges"] = over
    return {
        key: boxed(boxed(image, run.labels[number], YELLOW), run.boxes[number], RED)
        for key, image in images.items()
    }
