"""The block codec's rate against FFmpeg's ``mpeg4`` encoder at equal PSNR."""

from collections.abc import Iterator, Sequence
from statistics import fmean

import torch

from framemend.bench import ffmpeg
from framemend.bench.figure import SIX_CLIPS, Bench, Figure
from framemend.codec import BlockCodec
from framemend.metrics import bd_rate, psnr
from framemend.transport import RowPacketizer
from framemend.types import Frame

_QUANTISERS, _GOP = (3, 5, 8, 13), 30
_LAMBDA_PER_QUANTISER = 118
"""FFmpeg's FF_QP2LAMBDA."""

_ALL_TOOLS = {"flags": "+qpel+mv4+aic", "mbd": "rd", "trellis": 1}

Curve = list[tuple[float, float]]


def _ours(frames: Sequence[Frame], search: str) -> Curve:
    """Bits and PSNR of the block codec with row packets."""
    luma, points = torch.cat([f.y for f in frames]), []
    for q in _QUANTISERS:
        codec = BlockCodec(RowPacketizer(), quantiser=q, gop=_GOP, search=search)
        coded = list(codec.encode((f, None) for f in frames))
        quality = psnr(torch.cat([c.reconstruction.y for c in coded]), luma).mean()
        points.append((float(sum(int(c.packets.bits.sum()) for c in coded)), float(quality)))
    return points


def _mpeg4(frames: Sequence[Frame], **options: object) -> Curve:
    """Likewise of ``mpeg4`` with these options and no packets."""
    luma, pictures, points = torch.cat([f.y for f in frames]), ffmpeg.pictures(frames), []
    for q in _QUANTISERS:
        # Equal bounds fix the quantiser, and the Lagrangian at the value that goes with it.
        price = _LAMBDA_PER_QUANTISER * q
        units = ffmpeg.encode("mpeg4", pictures, g=_GOP, qmin=q, qmax=q, lmin=price, lmax=price, **options)
        quality = psnr(torch.cat(list(ffmpeg.decode("mpeg4", units))), luma).mean()
        points.append((8.0 * sum(map(len, units)), float(quality)))
    return points


def measure(bench: Bench) -> Iterator[Figure]:
    tools, predictive = [], []
    gaps: dict[str, float] = {}
    for clip in map(bench.clip, SIX_CLIPS if bench.data else SIX_CLIPS[:1]):
        frames = [item.frame for item in clip]
        ours = _ours(frames, "full")
        gaps[clip.info.name] = 100 * bd_rate(_mpeg4(frames), ours)
        tools.append(100 * bd_rate(_mpeg4(frames, **_ALL_TOOLS), ours))
        predictive.append(100 * bd_rate(ours, _ours(frames, "predictive")))
    for name, gap in {**gaps, "mean": fmean(gaps.values())}.items():
        yield Figure(f"BD-rate, {name}", gap, "%", "mpeg4")
    yield Figure("BD-rate, mean", fmean(tools), "%", "mpeg4 with qpel, mv4, aic, RD modes and trellis")
    yield Figure("BD-rate of the predictive search, mean", fmean(predictive), "%", "the full search")
