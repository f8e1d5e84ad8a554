"""The block codec's rate against FFmpeg's ``mpeg4`` encoder at equal PSNR."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from framemend.bench import ffmpeg
from framemend.bench.figure import SIX_CLIPS, Bench, Figure
from framemend.codec import BlockCodec
from framemend.metrics import bd_rate, psnr
from framemend.transport import RowPacketizer
from framemend.types import Frame

_QUANTISERS, _GOP = (3, 5, 8, 13), 30


def extra_rate(frames: Sequence[Frame], **mpeg4: object) -> float:
    """The BD-rate of the default codec with row packets, against ``mpeg4`` with these options and no packets."""
    luma, pictures, ours, theirs = torch.cat([f.y for f in frames]), ffmpeg.pictures(frames), [], []
    for q in _QUANTISERS:
        coded = list(BlockCodec(RowPacketizer(), quantiser=q, gop=_GOP).encode((f, None) for f in frames))
        quality = psnr(torch.cat([c.reconstruction.y for c in coded]), luma).mean()
        ours.append((sum(int(c.packets.bits.sum()) for c in coded), float(quality)))
        # Equal bounds fix the quantiser, and these two fix the Lagrangian at the value that goes with it.
        units = ffmpeg.encode("mpeg4", pictures, g=_GOP, qmin=q, qmax=q, lmin=118 * q, lmax=118 * q, **mpeg4)
        quality = psnr(torch.cat(list(ffmpeg.decode("mpeg4", units))), luma).mean()
        theirs.append((8 * sum(map(len, units)), float(quality)))
    return bd_rate(theirs, ours)


def measure(bench: Bench) -> Iterator[Figure]:
    clips = [bench.clip(name) for name in (SIX_CLIPS if bench.data else SIX_CLIPS[:1])]
    peers: dict[str, dict[str, object]] = {
        "mpeg4": {},
        "mpeg4 with qpel, mv4, aic, RD modes and trellis": {
            "flags": "+qpel+mv4+aic",
            "mbd": "rd",
            "trellis": 1,
        },
    }
    for peer, options in peers.items():
        gaps = [100 * extra_rate([item.frame for item in clip], **options) for clip in clips]
        if not options:
            yield from (
                Figure(f"BD-rate, {c.info.name}", gap, "%", peer) for c, gap in zip(clips, gaps, strict=True)
            )
        yield Figure("BD-rate, mean", float(np.mean(gaps)), "%", peer)
