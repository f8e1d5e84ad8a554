"""Launches, transfers and synchronisations for each frame, counted on the stand-in for a GPU."""

import copy
from collections import deque
from collections.abc import Callable, Iterator

import torch
from torch import nn

from framemend.bench.figure import Bench, Figure
from framemend.bench.stand_in import DEVICE, Counts, stand_in_cuda
from framemend.codec import BlockCodec
from framemend.experiments.config import stage
from framemend.hw_model import ArrayMatcher
from framemend.io import open_clip
from framemend.link import CachedClip, Link
from framemend.metrics.picture import LumaScores
from framemend.network import BernoulliChannel
from framemend.roi import EllipseTracker
from framemend.shape import ConcealedShape, erase_shape
from framemend.transport import RowPacketizer
from framemend.types import AnyConcealer

CONCEALERS = (
    "copy", "bilinear", "boundary_match", "mdi_median", "overlapped", "multi_hypothesis", "learned", "extrapolation",
)  # fmt: skip
_KINDS = ("launches", "transfers", "synchronisations")
_SIZE = "96x80"
_SETTLING = 3
"""The frames before the one that is counted. They fill the caches and the concealer's past."""


def _footage() -> CachedClip:
    return CachedClip(open_clip(frames=_SETTLING + 1, size=_SIZE))


def _last_of(steps: Callable[[], Iterator[object]]) -> Counts:
    """What the step after the first ``_SETTLING`` asks of the device."""
    with stand_in_cuda() as counts, torch.no_grad():
        running = steps()
        for _ in range(_SETTLING):
            next(running)
        counts.reset()
        next(running)
        return copy.deepcopy(counts)


def encoding() -> Counts:
    """Of one P frame of the block codec."""
    footage, codec = _footage(), BlockCodec(RowPacketizer())
    return _last_of(
        lambda: codec.to(DEVICE).send([(item.frame, None) for item in footage.on(DEVICE)], footage.info)
    )


def receiving(concealer: AnyConcealer, trials: int, loss_rate: float) -> Counts:
    """Of one P frame that is decoded, concealed and scored. Every trial loses at least one packet of it."""
    footage, channel = _footage(), BernoulliChannel(loss_rate)

    def lossy(draws: torch.Tensor, *_: object) -> torch.Tensor:
        return channel(draws) | (torch.arange(draws.shape[1]) % footage.info.grid[0] == 2)

    link = Link(BlockCodec(RowPacketizer()), lossy, copy.deepcopy(concealer))
    transmission = link.transmit(footage, trials)

    def steps() -> Iterator[object]:
        scores = LumaScores(footage.info.height, footage.info.width).to(DEVICE)
        for shown in link.to(DEVICE).receive(transmission):
            yield scores(shown.decoded.frame.y, shown.original.y, lost=shown.lost)

    return _last_of(steps)


def count(concealer: AnyConcealer, trials: int, loss_rate: float, device: object = None) -> tuple[int, int]:
    """The launches and synchronisations of :func:`receiving`."""
    counts = receiving(concealer, trials, loss_rate)
    return counts.launches, counts.synchronisations


def shape_concealing(name: str) -> Counts:
    """Of one batch of planes that have lost a row and a column of macroblocks."""
    before, *_, now = _footage()
    assert before.mask is not None and now.mask is not None
    concealer, lost = stage("shape_concealer", name), torch.zeros(2, *now.frame.grid, dtype=torch.bool)
    lost[0, 2] = lost[1, :, 2] = True
    with stand_in_cuda() as counts, torch.no_grad():
        past = ConcealedShape(before.mask[None].to(DEVICE), before.frame.to(DEVICE))
        damaged = erase_shape(now.mask[None].to(DEVICE), lost.to(DEVICE), now.frame.to(DEVICE), past)
        concealer.to(DEVICE)(damaged)
        counts.reset()
        concealer(damaged)
        return counts


def tracking(roi: nn.Module) -> Counts:
    """Of a few frames, which go as one batch."""
    footage = _footage()
    with stand_in_cuda() as counts, torch.no_grad():
        frames = list(footage.on(DEVICE))
        roi.to(DEVICE)
        counts.reset()
        deque(roi(frames, footage.info), 0)
        return counts


def _figures(name: str, counts: Counts, peer: str = "", theirs: Counts | None = None) -> Iterator[Figure]:
    return (Figure(name, getattr(counts, kind), kind, peer, getattr(theirs, kind, None)) for kind in _KINDS)


def measure(bench: Bench) -> Iterator[Figure]:
    yield from _figures("encoding a P frame", encoding())
    for name in CONCEALERS:
        concealer = stage("concealer", name).eval()
        few, many = receiving(concealer, 2, 0.1), receiving(concealer, 16, 0.4)
        yield from _figures(f"{name}, 16 trials, 40% loss", many, "2 trials, 10% loss", few)
    for name in "nearest", "hermite", "hybrid":
        yield from _figures(f"shape: {name}", shape_concealing(name))
    rois = {name: stage("roi", name) for name in ("saliency", "paper", "robust")}
    for name, roi in {**rois, "array": EllipseTracker(engine=ArrayMatcher())}.items():
        yield from _figures(f"roi: {name}, {_SETTLING + 1} frames", tracking(roi))
