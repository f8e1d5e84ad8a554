"""One H.264 stream in 720p at 5% loss: the time that our concealers take, beside FFmpeg's own."""

import functools
from collections import deque
from collections.abc import Iterator

from framemend.bench.figure import Bench, Figure
from framemend.codec import H264Codec
from framemend.experiments.config import stage
from framemend.io import open_clip
from framemend.link import CachedClip, Link
from framemend.network import GilbertChannel

_CONCEALERS = "multi_hypothesis", "learned"
_LOSS_RATE = 0.05


def measure(bench: Bench) -> Iterator[Figure]:
    """Big Buck Bunny, or with no data folder the built-in clip, decoded and concealed frame by frame."""
    path = bench.data and bench.data / "train" / "bigbuckbunny.mp4"
    footage = CachedClip(open_clip(path, frames=bench.frames, size="1280x720"))
    link = Link(H264Codec(), GilbertChannel(_LOSS_RATE))
    sent = link.transmit(footage)

    def play(receiving: Link) -> None:
        deque(receiving.receive(sent), 0)

    ours = (link.with_stages(concealer=stage("concealer", name)).to(bench.device) for name in _CONCEALERS)
    theirs, *times = bench.seconds(*(functools.partial(play, receiving) for receiving in (link, *ours)))
    for name, seconds in zip(_CONCEALERS, times, strict=True):
        ours_ms, theirs_ms = (1000 * whole / len(footage) for whole in (seconds, theirs))
        yield Figure(f"720p: {name}, time", ours_ms, "ms/frame", "FFmpeg's own", theirs_ms)
        yield Figure(f"720p: {name}", len(footage) / seconds, "frames/s")
