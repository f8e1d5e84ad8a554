"""Decoding, concealing and scoring loss trials."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import torch

from framemend.bench import ffmpeg
from framemend.bench.figure import Bench, Figure
from framemend.codec import BlockCodec
from framemend.conceal import BoundaryMatchConcealer
from framemend.link import CachedClip, Link
from framemend.metrics.picture import LumaScores
from framemend.network import GilbertChannel
from framemend.transport import RowPacketizer

_TRIALS = 32


def _damaged(units: list[bytes], lost: torch.Tensor) -> list[bytes]:
    """Drop the slices marked in bool ``(frames, rows)``. They are the last NAL units of each frame."""
    kept = []
    for unit, rows in zip(units, lost.tolist(), strict=True):
        parts = re.split(b"(?=\0\0\1)", unit)
        slices = zip(parts[-len(rows) :], rows, strict=True)
        kept.append(b"".join([*parts[: -len(rows)], *(part for part, gone in slices if not gone)]))
    return kept


def measure(bench: Bench) -> Iterator[Figure]:
    footage = CachedClip(bench.clip())
    for loss_rate in 0.1, 0.01:
        yield from _at(bench, footage, loss_rate)


def _at(bench: Bench, footage: CachedClip, loss_rate: float) -> Iterator[Figure]:
    link = Link(BlockCodec(RowPacketizer()), GilbertChannel(loss_rate), BoundaryMatchConcealer()).to(
        bench.device
    )
    sent, frames, info = link.transmit(footage, _TRIALS), [item.frame for item in footage], footage.info
    lost, columns = torch.stack(sent.lost, 1), info.grid[1]
    settings = f"keyint=30:scenecut=0:bframes=0:ref=1:weightp=0:constrained-intra=1:slice-max-mbs={columns}"
    units = ffmpeg.encode("libx264", ffmpeg.pictures(frames), qp=28, tune="psnr", **{"x264-params": settings})
    streams = [_damaged(units, trial) for trial in lost]
    scores, on_device = (LumaScores(info.height, info.width) for _ in range(2))
    on_device.to(bench.device)

    def ours() -> None:
        for shown in link.receive(sent):
            on_device(shown.decoded.frame.y, shown.original.y)

    def play(stream: list[bytes], scored: bool) -> None:
        planes = torch.cat(list(ffmpeg.decode("h264", stream)))
        if scored:
            scores(planes, luma[: len(planes)])

    def theirs(scored: bool) -> None:
        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            list(pool.map(lambda stream: play(stream, scored), streams))

    luma = torch.cat([frame.y for frame in frames])
    rates = [
        _TRIALS * len(frames) / s for s in bench.seconds(ours, lambda: theirs(True), lambda: theirs(False))
    ]
    name = f"{_TRIALS} trials at {loss_rate:.0%} loss: decode, boundary_match, PSNR, SSIM"
    yield Figure(name, rates[0], "frames/s", "PyAV H.264 with our scoring", rates[1])
    yield Figure(name, rates[0], "frames/s", "PyAV H.264 with no scoring", rates[2])
