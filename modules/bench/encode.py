"""The speed of the block codec's encoder."""

from collections import deque
from collections.abc import Iterator

from framemend.bench import ffmpeg
from framemend.bench.figure import Bench, Figure
from framemend.codec import BlockCodec
from framemend.experiments.resources import threads
from framemend.transport import RowPacketizer


def measure(bench: Bench) -> Iterator[Figure]:
    clip, codec = bench.clip(), BlockCodec(RowPacketizer()).to(bench.device)
    frames = [item.frame.to(bench.device) for item in clip]
    pictures = ffmpeg.pictures(frames)

    def ours(count: int | None) -> None:
        with threads(count):
            deque(codec.send(((frame, None) for frame in frames), clip.info), 0)

    *times, x264 = bench.seconds(
        lambda: ours(None), lambda: ours(1), lambda: ffmpeg.encode("libx264", pictures, preset="medium")
    )
    for name, seconds in zip(("encoding", "encoding, one thread"), times, strict=True):
        yield Figure(name, len(frames) / seconds, "frames/s", "x264 medium, one thread", len(frames) / x264)
