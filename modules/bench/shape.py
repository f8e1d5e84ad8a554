"""The shape concealers on DAVIS objects: their speed."""

from collections.abc import Iterator
from functools import partial

import torch

from framemend.bench import released
from framemend.bench.figure import Bench, Figure
from framemend.experiments.config import stage
from framemend.io import open_clip
from framemend.network import GilbertChannel
from framemend.shape import DamagedShape, ObjectLink, ShapeConcealer, erase_shape

_TRIALS = 8
_PLANES = 2
_TIMED = ("blackswan", "bmx-trees", "camel", "parkour")

spatial, temporal = released("shape_spatial_quality"), released("shape_temporal_quality")


def _conceal(concealer: ShapeConcealer, batches: list[DamagedShape]) -> None:
    for damaged in batches:
        concealer(damaged)


def speed(bench: Bench) -> Iterator[Figure]:
    folders = (
        [bench.data / "davis" / "JPEGImages" / "480p" / name for name in _TIMED] if bench.data else [None]
    )
    clips = [open_clip(folder, frames=_PLANES, step=20, size="854x480") for folder in folders]
    channel, generator = GilbertChannel(0.12, conditional_loss=0.27), torch.Generator().manual_seed(0)
    concealers = [stage("shape_concealer", name).to(bench.device) for name in ("hermite", "median")]
    for packets in "macroblock", "row":
        link, batches = ObjectLink(stage("packetizer", packets)), []
        for sent in (sent for clip in clips for sent in link.send(clip, clip.info)):
            lost = sent.blocks(channel(torch.rand(_TRIALS, len(sent.packets), generator=generator)))
            batches.append(erase_shape(sent.alpha.to(bench.device), lost.to(bench.device)))
        times = bench.seconds(*(partial(_conceal, concealer, batches) for concealer in concealers))
        ours, theirs = (_TRIALS * len(batches) / seconds for seconds in times)
        yield Figure(f"hermite, 480p, 12% of {packets} packets", ours, "planes/s", "median", theirs)
