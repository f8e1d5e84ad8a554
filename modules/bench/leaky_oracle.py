"""Why leaky prediction gains less than its paper: what it gives if the confined prediction is perfect, or is grey."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from framemend.bench.figure import Bench, Figure
from framemend.codec import BlockCodec, LeakyBlend
from framemend.conceal import CopyConcealer
from framemend.io import open_clip
from framemend.link import CachedClip, Link
from framemend.metrics.picture import LumaScores
from framemend.network import RoiChannel, ScriptedChannel
from framemend.roi import SaliencyRoi
from framemend.transport import FixedCountPacketizer, RoiSplitPacketizer
from framemend.types import Frame, Region

_ALPHA, _TRIALS = 0.9, 16
_PUBLISHED_KBPS, _PUBLISHED_GAIN, _PUBLISHED_CLEAN = 73.41, 3.10, 35.18
"""From Table I of Chen, Yang, Song and Zhang. The last is the PSNR at alpha 0, which no loss touches."""
_FINE_QUANTISER = 4.7
"""At this one, our region of interest is as good with no loss as the paper's."""


class ErrorFreeBlend(LeakyBlend):
    """Gives every trial the confined prediction of the first, which must have lost nothing. No receiver can do that."""

    def forward(self, unrestricted: Frame, confined: Frame) -> Frame:
        return super().forward(unrestricted, confined.select(0).expand(confined.batch))


def _quality(bench: Bench, clip: CachedClip, link: Link) -> tuple[float, float, float]:
    """The PSNR of the region of interest under loss and with none, and the rate."""
    sent, scores = (
        link.to(bench.device).transmit(clip, 1 + _TRIALS),
        LumaScores(clip.info.height, clip.info.width),
    )
    for late in sent.late:
        late[0] = 0
    regions: list[Any] = clip.regions(link.sender.roi, bench.device)
    frames: list[Tensor] = [
        scores(shown.decoded.frame.y, shown.original.y, roi=(own == Region.FACE)[None].to(bench.device))[
            "psnr_y_roi"
        ]
        for shown, own in zip(link.receive(sent), regions, strict=True)
    ]
    clean, *lossy = torch.stack(frames).mean(0).tolist()
    return sum(lossy) / _TRIALS, clean, float(sent.kbps[0])


def measure(bench: Bench) -> Iterator[Figure]:
    """Foreman in QCIF at 12.5 frames/s, whose background is lost in two frames of every 50, as in the paper."""
    path = bench.data and bench.data / "video" / "foreman_cif.mp4"
    clip = CachedClip(open_clip(path, frames=5 * bench.frames // 2, size="qcif", fps=25, step=2))
    channel, roi = (
        RoiChannel(background=ScriptedChannel([10, 11], period=50, random_phase=True)),
        SaliencyRoi(),
    )

    def link(quantiser: float, **settings: Any) -> Link:
        packetizer = RoiSplitPacketizer(FixedCountPacketizer(None), FixedCountPacketizer(None))
        return Link(
            BlockCodec(packetizer, quantiser=quantiser, gop=0, **settings), channel, CopyConcealer(), roi=roi
        )

    at_rate = link(8).at_rate(clip, _PUBLISHED_KBPS).sender.codec.quantiser
    assert at_rate is not None
    for label, quantiser in ("the paper's rate", at_rate), ("the paper's quality", _FINE_QUANTISER):
        conventional, clean, kbps = _quality(bench, clip, link(quantiser))
        yield Figure(f"{label}: conventional", kbps, "kbit/s", "published", _PUBLISHED_KBPS)
        yield Figure(f"{label}: with no loss", clean, "dB", "published", _PUBLISHED_CLEAN)
        oracle = link(quantiser, alpha=_ALPHA)
        assert isinstance(oracle.sender.codec, BlockCodec)
        oracle.sender.codec.decoder.blend = ErrorFreeBlend(_ALPHA)
        grey = link(quantiser, alpha=_ALPHA, leak_to_grey=True)
        for name, own in ("real", link(quantiser, alpha=_ALPHA)), ("error-free", oracle), ("grey", grey):
            gain = _quality(bench, clip, own)[0] - conventional
            yield Figure(
                f"{label}: gain with the {name} confined prediction", gain, "dB", "published", _PUBLISHED_GAIN
            )
