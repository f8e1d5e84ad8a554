"""The pictures in the report of a link."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from framemend.experiments.links import Links
from framemend.experiments.study import Job
from framemend.link import Transmission
from framemend.report.figures import Gallery
from framemend.report.pictures import numbered, outlined, packet_map, painted, picture
from framemend.types import Region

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


def received(
    links: Links, shown: dict[str, int], pictures: Sequence[tuple[np.ndarray, Tensor] | None]
) -> Iterator[Gallery]:
    """The source, the damage and what each variant makes of it. ``pictures`` has each case's, with its losses."""
    for condition, number in shown.items():
        images, damaged = {}, dict[str, np.ndarray]()
        for case, kept in zip(links.job.cases, pictures, strict=True):
            if case.condition == condition and kept is not None:
                images[case.variant] = kept[0]
                if kept[1].any() and not damaged:
                    damaged = {f"damaged (as {case.variant} gets it)": painted(*kept)}
        caption = (
            f"Frame {number} of the first trial. Red blocks are lost in this frame; earlier losses show too."
        )
        yield Gallery(
            f"What the viewer sees: {condition}",
            caption,
            {"source": _source(links, number), **damaged, **images},
        )


def layouts(links: Links, firsts: Sequence[Transmission]) -> Iterator[Gallery]:
    """Each distinct packet layout of one frame, and what its middle packet carries."""
    number, cases = min(1, len(links.footage) - 1), links.job.cases
    image = _source(links, number)
    names: dict[bytes, list[str]] = {}
    grids: dict[bytes, Tensor] = {}
    for case, first in zip(cases, firsts, strict=True):
        if case.condition == cases[0].condition:
            index = first.frames[number].packets.index.reshape(-1, *links.footage.info.grid)[0]
            key = index.numpy().tobytes()
            grids[key], names[key] = index, [*names.get(key, []), case.variant]
    named = {", ".join(names[key]): index for key, index in grids.items()}
    maps = {name: packet_map(image, index) for name, index in named.items()}
    yield Gallery("Packets", f"Each packet of frame {number} has a hue of its own, in sending order.", maps)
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
