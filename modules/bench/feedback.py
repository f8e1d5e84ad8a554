"""What a stream for each trial costs."""

import functools
from collections import deque
from collections.abc import Iterator

from framemend.bench.figure import Bench, Figure
from framemend.codec import BlockCodec
from framemend.conceal import MultiHypothesisConcealer
from framemend.link import CachedClip, Link
from framemend.network import GilbertChannel
from framemend.protect import Feedback
from framemend.transport import RowPacketizer

_TRIALS = 16


def measure(bench: Bench) -> Iterator[Figure]:
    footage, codec = CachedClip(bench.clip()), BlockCodec(RowPacketizer(), gop=0)
    link = Link(codec, GilbertChannel(0.1), MultiHypothesisConcealer(), feedback=Feedback()).to(bench.device)

    def play(trials: int) -> None:
        deque(link(footage, trials), 0)

    many, one = bench.seconds(*(functools.partial(play, trials) for trials in (_TRIALS, 1)))
    yield Figure(f"feedback, {_TRIALS} trials", many, "s", "one trial", one)
