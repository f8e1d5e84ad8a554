"""The pictures in the report of a link."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from framemend.experiments.links import Links
from framemend.experiments.study import Job
from framemend.link import DisplayedFrame, Transmission
from framemend.report.entries import shown_name
from framemend.report.figures import Gallery
from framemend.report.mosaic import MosaicVideo, Reel, Track
from framemend.report.pictures import (
    LARGEST_ERROR,
    enlarged,
    error_map,
    motion_map,
    numbered,
    outlined,
    packet_map,
    painted,
    picture,
    worst_places,
)
from framemend.types import Frame, Motion, Region

_LATE = 0.7
"""The place in the clip at which errors have had time to spread."""


def frames_to_show(job: Job, firsts: Sequence[Transmission]) -> dict[str, int]:
    """For the middle condition of each family: a late frame in which the first trial loses a packet."""
    shown = {}
    for family in dict.fromkeys(case.family for case in job.cases):
        conditions = list(dict.fromkeys(case.condition for case in job.cases if case.family == family))
        condition, hits = conditions[len(conditions) // 2], torch.zeros(len(firsts[0].frames))
        for case, first in zip(job.cases, firsts, strict=True):
            if case.condition == condition:
                hits += torch.stack([frame[0].any() for frame in first.lost])
        lateness = (torch.arange(len(hits)) / len(hits) - _LATE).abs()
        shown[condition] = int((hits - lateness).argmax())
    return shown


def _source(links: Links, number: int) -> np.ndarray:
    image = picture(links.footage[number].frame, links.job.clip.info)
    regions = links.regions()[number]
    return image if regions is None else outlined(image, regions == Region.FACE)


class Viewing:
    """What the first trial of one case looks like.

    Attributes:
        number: The frame that the galleries show.
        frame: That frame, on the CPU.
        motion: The vectors that arrived in it, or None.
        reel: The pictures for the player.
        lost: bool ``(frames, rows, columns)``.
        quality: ``(frames,)``, the luma PSNR, once the trial has been scored.
    """

    frame: Frame
    motion: Motion | None = None
    quality: np.ndarray

    def __init__(self, job: Job, number: int, length: int) -> None:
        self.number, self.reel = number, _reel(job)
        self.lost = torch.zeros(length, *job.clip.info.grid, dtype=torch.bool, device=job.device)

    def watch(self, frames: Iterable[DisplayedFrame], trials: range) -> Iterator[DisplayedFrame]:
        for shown in frames:
            if not trials.start:
                self.reel.append(shown.decoded.frame)
                self.lost[shown.number] = shown.lost[0]
                if shown.number == self.number:
                    self.frame = shown.decoded.frame.select(0).map(lambda plane: plane.cpu().clone())
                    if (motion := shown.decoded.motion) is not None:
                        self.motion = Motion(motion.vectors[:1].cpu().clone(), motion.inter[:1].cpu().clone())
            yield shown


def _reel(job: Job) -> Reel:
    return Reel(job.clip.info, 1 + len({case.variant for case in job.cases}))


def film(links: Links, viewings: Mapping[str, Mapping[str, Viewing]]) -> MosaicVideo:
    """The source and each variant in motion, under the condition in which the first trial loses most."""
    source = _reel(links.job)
    for item in itertools.takewhile(lambda _: not source.is_full, links.footage):
        source.append(item.frame)
    worst = max(viewings, key=lambda name: sum(int(own.lost.sum()) for own in viewings[name].values()))
    tracks = {name: Track(v.reel, v.quality, v.lost.cpu().numpy()) for name, v in viewings[worst].items()}
    start = next(iter(viewings[worst].values())).number
    return MosaicVideo(f"In motion: {worst}", links.job.clip.info, {"source": Track(source), **tracks}, start)


def received(links: Links, condition: str, viewings: Mapping[str, Viewing]) -> Iterator[Gallery]:
    """One frame as each variant shows it: whole, where it is worst, and as a map of its errors."""
    info, number = links.job.clip.info, next(iter(viewings.values())).number
    source = links.footage[number].frame
    images = {name: picture(own.frame, info) for name, own in viewings.items()}
    hit = [name for name, own in viewings.items() if own.lost[number].any()][:1]
    damaged = {
        f"damaged (as {name} gets it)": painted(images[name], viewings[name].lost[number]) for name in hit
    }
    motions = [own.motion for own in viewings.values() if own.motion and own.lost[number].any()]
    which = f"Frame {number} of the first trial"
    caption = f"{which}. Red blocks are lost in this frame; earlier losses show too."
    if motions:
        damaged["received motion"] = motion_map(motions[0], info)
        caption += " In the motion, hue is direction, white is still, and grey blocks have no vector."
    yield Gallery(
        f"What the viewer sees: {condition}", caption, {"source": _source(links, number), **damaged, **images}
    )

    errors = {
        name: (own.frame.y[0].int() - source.y[0]).abs()[: info.height, : info.width]
        for name, own in viewings.items()
    }
    # Each damaged variant has the same say, so that the worst of them does not choose alone.
    squares = [errors[name].square().numpy() for name, own in viewings.items() if own.lost.any()]
    shares = [own / max(1, own.sum()) for own in squares or [own.square().numpy() for own in errors.values()]]
    places = worst_places(np.sum(shares, 0))
    crops = {
        name: enlarged(image, places) for name, image in {"source": picture(source, info), **images}.items()
    }
    where = ", ".join(f"({x}, {y})" for y, x in places)
    caption = f"{which}, enlarged around the macroblocks with the largest error over all variants, at (x, y) = {where}."
    yield Gallery(f"The worst blocks: {condition}", caption, crops)
    caption = (
        f"{which}: the luma error, from black for none to pale yellow for {LARGEST_ERROR} levels or more."
    )
    yield Gallery(
        f"Error maps: {condition}", caption, {name: error_map(own.numpy()) for name, own in errors.items()}
    )


def layouts(links: Links, firsts: Sequence[Transmission]) -> Iterator[Gallery]:
    """Each distinct packet layout of one frame, and what its middle packet carries."""
    number, cases = min(1, len(links.footage) - 1), links.job.cases
    image = _source(links, number)
    names: dict[bytes, list[str]] = {}
    grids: dict[bytes, Tensor] = {}
    for case, first in zip(cases, firsts, strict=True):
        if case.condition == cases[0].condition and first.frames[number].packets.has_macroblocks:
            index = first.frames[number].packets.index.reshape(-1, *links.footage.info.grid)[0]
            key = index.numpy().tobytes()
            grids[key], names[key] = index, [*names.get(key, []), shown_name(case.variant)]
    named = {", ".join(names[key]): index for key, index in grids.items()}
    maps = {name: packet_map(image, index) for name, index in named.items()}
    if maps:
        yield Gallery(
            "Packets", f"Each packet of frame {number} has a hue of its own, in sending order.", maps
        )
    if len(named) > 1:
        holes = {name: painted(image, index == index.max() // 2) for name, index in named.items()}
        yield Gallery("One lost packet", f"What the middle packet of frame {number} takes with it.", holes)


def scan_orders(links: Links) -> list[Gallery]:
    """Each scan of the job, with the macroblocks numbered in sending order; not where they are too many."""
    rows, columns = links.job.clip.info.grid
    pictures, scans = {}, dict.fromkeys(links.stage("scan", case) for case in links.job.cases)
    for scan in scans if rows * columns < 1000 else ():
        order = torch.arange(rows * columns) if scan is None else scan(rows, columns, 0)
        pictures["raster" if scan is None else type(scan).__name__] = numbered(
            order.argsort().view(rows, columns)
        )
    caption = "The place of each macroblock in the scan. One hue is one row's worth: one packet."
    return [Gallery("Scan orders", caption, pictures)] if pictures else []
