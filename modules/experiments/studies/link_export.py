"""Writing what the viewers of a link see: as videos to watch, and without loss for other programs."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from framemend.errors import InputError
from framemend.experiments.folder import EXPORT, slug
from framemend.experiments.links import Links
from framemend.experiments.studies.link_scores import Watcher
from framemend.experiments.study import Case, Job
from framemend.io import VideoWriter
from framemend.io.lossless import append_y4m, write_png
from framemend.link import DisplayedFrame
from framemend.metrics.base import rgb_pictures
from framemend.ops.blocks import enlarge
from framemend.types import MACROBLOCK, Frame

_SOURCE = "source"


def video_name(links: Links, case: Case) -> str:
    """A variant that loses nothing has one video for all conditions, unless these change what it sends."""
    alike = all(links[other] is links[case] for other in links.job.cases if other.variant == case.variant)
    return slug(
        case.variant if alike and links[case].network.channel is None else f"{case.variant} {case.condition}"
    )


def video(job: Job, name: str) -> Watcher:
    """Writes the first trial as ``videos/NAME.mp4``."""

    def watch(frames: Iterable[DisplayedFrame], trials: range) -> Iterator[DisplayedFrame]:
        (job.files / "videos").mkdir(exist_ok=True)
        path = job.files / "videos" / f"{name}.mp4"
        with contextlib.nullcontext() if trials.start else VideoWriter(path, job.clip.info) as writer:
            for shown in frames:
                if writer:
                    writer.write(shown.decoded.frame.select(0))
                yield shown

    return watch


def export_source(links: Links) -> None:
    """Write the clip itself, once it is sure that no two cases would share a folder."""
    job = links.job
    places = [(slug(case.variant).lower(), slug(case.condition).lower()) for case in job.cases]
    for case, place in zip(job.cases, places, strict=True):
        if places.count(place) > 1 or place[0] in (_SOURCE, ""):
            raise InputError(
                f"{case.variant} under {case.condition} has no folder name of its own. Rename it."
            )
    for number, item in enumerate(links.footage):
        _write(job, job.files / EXPORT / _SOURCE, [slug(job.clip.info.name) or "clip"], number, item.frame)


def export(job: Job, case: Case) -> Watcher:
    """Writes every trial below ``export/VARIANT``, with its masks of lost and of tainted pixels."""
    folder, info = job.files / EXPORT / slug(case.variant), job.clip.info

    def watch(frames: Iterable[DisplayedFrame], trials: range) -> Iterator[DisplayedFrame]:
        for shown in frames:
            names = [
                f"{slug(info.name)}_{slug(case.condition)}_trial{n:03}" for n in trials[: len(shown.lost)]
            ]
            _write(job, folder, names, shown.number, shown.decoded.frame)
            lost = enlarge(shown.lost, MACROBLOCK)[:, : info.height, : info.width]
            for kind, masks in ("lost", lost), ("tainted", shown.tainted):
                for name, mask in zip(names, masks.cpu(), strict=True):
                    write_png(folder / kind / name, shown.number, 255 * mask.byte())
            yield shown

    return watch


def _write(job: Job, folder: Path, names: list[str], number: int, frame: Frame) -> None:
    """One frame of each video in ``names``. RGB cannot hold every YUV colour, so PNG files come with the luma too."""
    info, frame = job.clip.info, frame.to("cpu")
    for index, name in enumerate(names):
        own = frame.select(index)
        if job.settings.export == "y4m":
            append_y4m(folder / "frames" / f"{name}.y4m", number, own, info)
        else:
            write_png(folder / "frames" / name, number, rgb_pictures(own, info)[0].permute(1, 2, 0))
            write_png(folder / "luma" / name, number, own.y[0, : info.height, : info.width])
