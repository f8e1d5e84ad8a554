"""Concealers in H.264 at 10% loss: their speed beside FFmpeg's."""

import functools
from collections import deque
from collections.abc import Iterator

import torch

from framemend.bench import released
from framemend.bench.figure import Bench, Figure
from framemend.codec import H264Codec
from framemend.experiments.config import stage
from framemend.transport import GilbertChannel
from framemend.types import Concealer

_TRIALS = 4
_SPEEDS = (("multi_hypothesis", ()), ("learned", ()), ("learned", ("concealer.precision=float32",)))

quality = released("h264_quality")


def speed(bench: Bench) -> Iterator[Figure]:
    """One stream, decoded and concealed frame by frame as a player would; and a batch, as in an experiment."""
    clip, codec = bench.clip(), H264Codec()
    sent = list(codec.send(((item.frame, None) for item in clip), clip.info))
    draws = torch.rand(_TRIALS, len(sent) * clip.info.grid[0], generator=torch.Generator().manual_seed(0))
    losses = GilbertChannel(0.1)(draws).view(_TRIALS, len(sent), -1)
    losses[:, 0] = False

    def play(concealer: Concealer | None, lost: torch.Tensor) -> None:
        deque(codec.receive(zip(sent, lost.unbind(1), strict=True), clip.info, concealer, bench.device), 0)

    concealers = [stage("concealer", name, *settings).to(bench.device) for name, settings in _SPEEDS]
    for lost in losses[:1], losses:
        times = bench.seconds(
            *(functools.partial(play, concealer, lost) for concealer in (None, *concealers))
        )
        theirs, *ours = (len(lost) * len(sent) / seconds for seconds in times)
        for (name, settings), rate in zip(_SPEEDS, ours, strict=True):
            label = " ".join(
                [f"H.264, batch of {len(lost)}, {lost.float().mean():.1%} lost:", name, *settings]
            )
            yield Figure(label, rate, "frames/s", "FFmpeg's own", theirs)
