"""The speed of the block codec's encoder."""

from collections import deque
from collections.abc import Iterator

from framemend.bench import ffmpeg
from framemend.bench.figure import Bench, Figure
from framemend.codec import BlockCodec
from framemend.experiments.resources import threads
from framemend.link import Footage, Link
from framemend.link.sender import Surroundings
from framemend.transport import RowPacketizer


def measure(bench: Bench) -> Iterator[Figure]:
    footage, link = Footage(bench.clip()), Link(BlockCodec(RowPacketizer())).to(bench.device)
    frames = [item.frame for item in footage]
    pictures = ffmpeg.pictures(frames)

    def ours(count: int | None) -> None:
        with threads(count):
            deque(link.sender(footage, Surroundings(bench.device, None)), 0)

    *times, x264 = bench.seconds(
        lambda: ours(None), lambda: ours(1), lambda: ffmpeg.encode("libx264", pictures, preset="medium")
    )
    for name, seconds in zip(("encoding", "encoding, one thread"), times, strict=True):
        yield Figure(name, len(frames) / seconds, "frames/s", "x264 medium, one thread", len(frames) / x264)
