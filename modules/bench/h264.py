"""Concealers in H.264 at 10% loss: their speed beside FFmpeg's."""

import functools
from collections import deque
from collections.abc import Iterator

from framemend.bench import released
from framemend.bench.figure import Bench, Figure
from framemend.codec import H264Codec
from framemend.experiments.config import stage
from framemend.link import CachedClip, Link, Transmission
from framemend.network import GilbertChannel

_TRIALS = 4
_SPEEDS = (("multi_hypothesis", ()), ("learned", ()), ("learned", ("concealer.precision=float32",)))

quality = released("h264_quality")


def speed(bench: Bench) -> Iterator[Figure]:
    """One stream, decoded and concealed frame by frame as a player would; and a batch, as in an experiment."""
    footage = CachedClip(bench.clip())
    own = Link(H264Codec(), GilbertChannel(0.1)).to(bench.device)
    links = [
        own.with_stages(concealer=stage("concealer", name, *more).to(bench.device)) for name, more in _SPEEDS
    ]

    def play(link: Link, transmission: Transmission) -> None:
        deque(link.receive(transmission), 0)

    for trials in 1, _TRIALS:
        transmission = own.transmit(footage, trials)
        times = bench.seconds(*(functools.partial(play, link, transmission) for link in (own, *links)))
        theirs, *ours = (trials * len(footage) / seconds for seconds in times)
        for (name, settings), rate in zip(_SPEEDS, ours, strict=True):
            label = " ".join([f"H.264, batch of {trials}:", name, *settings])
            yield Figure(label, rate, "frames/s", "FFmpeg's own", theirs)
