"""Draw the pictures of the manual from the built-in clip.

python -m framemend.scripts.draw_manual docs/pictures
"""

import argparse
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from framemend.codec import BlockCodec, H264Codec
from framemend.experiments.config import stage
from framemend.experiments.studies.shape_pictures import wrong_pixels
from framemend.io import open_clip
from framemend.link import CachedClip, DisplayedFrame, Link
from framemend.metrics import psnr
from framemend.network import GilbertChannel, RoiChannel, ScriptedChannel
from framemend.report import pictures
from framemend.roi import EllipseTracker
from framemend.scripts.draw_readme import captioned
from framemend.shape import ConcealedShape, erase_shape
from framemend.shape.link import bounding_box
from framemend.transport import RowPacketizer
from framemend.types import Region, SourceFrame

Panels = Iterator[tuple[str, np.ndarray]]

CONCEALERS = (
    "ffmpeg", "copy", "bilinear", "mdi", "extrapolation", "median_mv", "overlapped", "boundary_match",
    "multi_hypothesis", "learned",
)  # fmt: skip

_COLUMNS, _QUALITY = 3, 82
_STEP = 3
"""Every third frame of the clip, whose own motion is too slow for the damage to show in a small picture."""
_LOST_ROWS = [5, 6, 9, 13]
"""Of macroblocks. They cross the eyes, the mouth and the uniform."""


def _last(link: Link, clip: CachedClip) -> DisplayedFrame:
    return deque(link(clip), 1)[0]


def _scored(name: str, shown: DisplayedFrame) -> tuple[str, np.ndarray]:
    quality = float(psnr(shown.frame.y, shown.source.y))
    return f"{name}: {quality:.1f} dB", pictures.picture(shown.decoded.frame, shown.info)


def _damage(shown: DisplayedFrame) -> np.ndarray:
    return pictures.painted(pictures.picture(shown.original, shown.info), shown.lost[0])


def gallery() -> Panels:
    """One damaged picture of H.264 under each concealer."""
    clip = CachedClip(open_clip(frames=5, step=_STEP))
    link = Link(H264Codec(), ScriptedChannel([len(clip) - 1], _LOST_ROWS))
    yield _scored("no loss", _last(link.without_loss(), clip))
    yield "lost (red)", _damage(_last(link, clip))
    for name in CONCEALERS:
        yield _scored(name, _last(link.with_stages(concealer=stage("concealer", name)), clip))


def shuffling() -> Panels:
    """The same three packets, lost under each of the paper's three schemes."""
    clip, shown = CachedClip(open_clip(frames=6, step=_STEP)), {}
    for name, scan, parity, concealer in (
        ("sim1", "raster", "none", "copy"),
        ("sim2", "checkerboard", "none", "mdi_median"),
        ("sim3", "ess", "vectors", "mdi_median"),
    ):
        codec = BlockCodec(RowPacketizer(), stage("scan", scan), gop=5, parity=stage("parity", parity))
        shown[name, scan] = list(
            Link(codec, ScriptedChannel([4], [4, 5, 6]), stage("concealer", concealer))(clip)
        )[4]
    yield from ((f"lost with scan={scan}", _damage(own)) for (_, scan), own in shown.items())
    yield from (_scored(name, own) for (name, _), own in shown.items())


def face_priority() -> Panels:
    """The tracker's edge image, the face that it finds there, and the packets that follow from that."""
    clip, tracker = CachedClip(open_clip(frames=1)), EllipseTracker()
    frame, image = clip[0].frame, pictures.picture(clip[0].frame, clip.info)
    edges = tracker.edges(frame.y)[0].numpy()
    yield "downsampled, then Sobel edges", edges[..., None].repeat(3, 2).repeat(10, 0).repeat(10, 1)
    yield "the best ellipse, by SAD", pictures.boxed(image, tracker.locate(frame.y), pictures.YELLOW)
    sent = Link(BlockCodec(stage("packetizer", "semantic", "packetizer.packets=33")), roi=tracker).transmit(
        clip
    )
    yield "33 packets, short ones in the face", pictures.packet_map(image, sent.frames[0].packets.index)


def leaky_prediction() -> Panels:
    """How far the region of interest is from the loss-free decoding, ten frames after the background was lost."""
    clip, roi = CachedClip(open_clip(frames=13, step=_STEP)), stage("roi", "saliency")
    regions: Any = clip.regions(roi, torch.device("cpu"))[-1]
    inside = regions == Region.FACE
    yield "the region of interest", pictures.outlined(pictures.picture(clip[-1].frame, clip.info), inside)
    for alpha in 1.0, 0.7:
        codec = BlockCodec(stage("packetizer", "roi_split"), gop=0, alpha=alpha)
        link = Link(
            codec, RoiChannel(background=ScriptedChannel([1, 2])), stage("concealer", "copy"), roi=roi
        )
        errors = _last(link, clip).frame.y[0].short() - _last(link.without_loss(), clip).frame.y[0]
        yield (
            f"its error with alpha = {alpha:g}",
            pictures.painted(pictures.error_map(errors.abs().numpy()), ~inside, (90,) * 3),
        )


def _shapes(
    names: tuple[str, ...], source: SourceFrame, before: SourceFrame | None, loss_rate: float
) -> Panels:
    assert source.mask is not None
    alpha, generator = source.mask[None], torch.Generator().manual_seed(0)
    box: Tensor = bounding_box(alpha)
    lost = GilbertChannel(loss_rate, 2)(torch.rand(1, box.numel(), generator=generator)).view_as(box) & box
    past = before and before.mask is not None and ConcealedShape(before.mask[None], before.frame)
    damaged = erase_shape(alpha, lost, source.frame if past else None, past or None)
    for name in names:
        shape = stage("shape_concealer", name)(damaged)
        wrong = int((shape.alpha != alpha).sum())
        yield (
            f"{name}: {wrong} wrong pixels",
            wrong_pixels(shape, alpha, lost, (slice(0, None), slice(0, None))),
        )


def hermite_splines() -> Panels:
    """A damaged shape, concealed from its own plane."""
    return _shapes(("nearest", "median", "hermite"), next(iter(open_clip(frames=1))), None, 0.25)


def shape_by_motion() -> Panels:
    """A damaged shape, concealed from the plane before."""
    before, source = open_clip(frames=2, step=2 * _STEP)
    return _shapes(("copy", "global_local", "hybrid"), source, before, 0.3)


PICTURES: tuple[Callable[[], Panels], ...] = (
    gallery, shuffling, face_priority, leaky_prediction, hermite_splines, shape_by_motion,
)  # fmt: skip


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for draw in PICTURES:
        panels = [captioned(pixels, caption) for caption, pixels in draw()]
        rows = [np.hstack(panels[start : start + _COLUMNS]) for start in range(0, len(panels), _COLUMNS)]
        Image.fromarray(np.vstack(rows)).save(folder / f"{draw.__name__}.webp", quality=_QUALITY)


if __name__ == "__main__":
    main()
