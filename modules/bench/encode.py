"""The speed of the block codec's encoder."""

import functools
from collections import deque
from collections.abc import Iterator

from framemend.bench import ffmpeg
from framemend.bench.figure import Bench, Figure
from framemend.codec import BlockCodec
from framemend.experiments.resources import threads
from framemend.link import CachedClip
from framemend.transport import RowPacketizer


def measure(bench: Bench) -> Iterator[Figure]:
    footage = CachedClip(bench.clip())
    pictures = ffmpeg.pictures([item.frame for item in footage])

    def encode(codec: BlockCodec, count: int | None) -> None:
        with threads(count):
            deque(codec.send(((item.frame, None) for item in footage.on(bench.device)), footage.info), 0)

    ours = {
        f"{search} search{label}": functools.partial(
            encode, BlockCodec(RowPacketizer(), search=search).to(bench.device), count
        )
        for search in ("full", "predictive")
        for label, count in (("", None), (", one thread", 1))
    }
    *times, x264 = bench.seconds(*ours.values(), lambda: ffmpeg.encode("libx264", pictures, preset="medium"))
    for name, seconds in zip(ours, times, strict=True):
        yield Figure(name, len(footage) / seconds, "frames/s", "x264 medium, one thread", len(footage) / x264)
