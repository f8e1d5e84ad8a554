"""Concealers in H.264 at 10% loss: their speed beside FFmpeg's."""

import functools
from collections import deque
from collections.abc import Callable, Iterator

from framemend.bench import released
from framemend.bench.figure import Bench, Figure
from framemend.codec import H264Codec
from framemend.experiments.config import stage
from framemend.experiments.resources import threads
from framemend.link import CachedClip, Link, Transmission
from framemend.network import GilbertChannel

_TRIALS, _MANY_TRIALS = 4, 32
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


def trials(bench: Bench) -> Iterator[Figure]:
    """How the time of a large batch follows the threads and the damage."""
    footage, concealer = CachedClip(bench.clip()), stage("concealer", "multi_hypothesis")

    def contender(loss_rate: float, count: int | None) -> Callable[[], None]:
        link = Link(H264Codec(), GilbertChannel(loss_rate), concealer).to(bench.device)
        transmission = link.transmit(footage, _MANY_TRIALS)

        def play() -> None:
            with threads(count):
                deque(link.receive(transmission), 0)

        return play

    times = bench.seconds(
        contender(0.1, None), contender(0.1, 1), contender(0.01, None), contender(0.001, None)
    )
    heavy, alone, *light = (_MANY_TRIALS * len(footage) / seconds for seconds in times)
    name = f"H.264, {_MANY_TRIALS} trials of multi_hypothesis at"
    yield Figure(f"{name} 10% loss", heavy, "frames/s", "one thread", alone)
    for label, rate in zip(("1%", "0.1%"), light, strict=True):
        yield Figure(f"{name} {label} loss", rate, "frames/s", "10% loss", heavy)
