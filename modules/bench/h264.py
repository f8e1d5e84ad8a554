"""Concealers in H.264 at 10% loss: their speed, and their quality beside FFmpeg's."""

import functools
from collections import deque
from collections.abc import Iterator
from statistics import fmean

import torch

from framemend.bench.figure import SIX_CLIPS, Bench, Figure
from framemend.codec import H264Codec
from framemend.experiments.config import stage
from framemend.transport import GilbertChannel
from framemend.types import Concealer

_TRIALS = 4
_SPEEDS = (
    ("multi_hypothesis", (), "60 frames/s"),
    ("learned", (), "30 frames/s"),
    ("learned", ("concealer.precision=float32",), ""),
)
_GAINS = (
    ("multi_hypothesis", "ffmpeg", "+0.5 dB", "+2.3 dB"),
    ("learned", "ffmpeg", "", "+3.0 dB"),
    ("learned", "multi_hypothesis", "+0 dB", "+0.4 dB"),
)
"""Ours, its peer, and the targets for each clip and for the mean."""


def speed(bench: Bench) -> Iterator[Figure]:
    """One stream, decoded and concealed frame by frame as a player would; and a batch, as in an experiment."""
    clip, codec = bench.clip(), H264Codec()
    sent = list(codec.send(((item.frame, None) for item in clip), clip.info))
    draws = torch.rand(_TRIALS, len(sent) * clip.info.grid[0], generator=torch.Generator().manual_seed(0))
    losses = GilbertChannel(0.1)(draws).view(_TRIALS, len(sent), -1)
    losses[:, 0] = False

    def play(concealer: Concealer | None, lost: torch.Tensor) -> None:
        deque(codec.receive(zip(sent, lost.unbind(1), strict=True), clip.info, concealer, bench.device), 0)

    concealers = [stage("concealer", name, *settings).to(bench.device) for name, settings, _ in _SPEEDS]
    for lost in losses[:1], losses:
        times = bench.seconds(
            *(functools.partial(play, concealer, lost) for concealer in (None, *concealers))
        )
        theirs, *ours = (len(lost) * len(sent) / seconds for seconds in times)
        for (name, settings, target), rate in zip(_SPEEDS, ours, strict=True):
            label = " ".join(
                [f"H.264, batch of {len(lost)}, {lost.float().mean():.1%} lost:", name, *settings]
            )
            yield Figure(label, rate, "frames/s", "FFmpeg's own", theirs, target)


def quality(bench: Bench) -> Iterator[Figure]:
    """The protocol of docs/h264.md. With no data, the built-in clip meets the Markov channel."""
    settings = [f"source.frames={bench.frames}"]
    if bench.data:
        trace = bench.data / "traces" / "q15i16_plr_10.txt"
        settings += ["channel=trace", f"channel.path={trace}", "channel.stride=2000"]
    scores = {}
    for name, source in bench.sources(*SIX_CLIPS).items():
        results = bench.run("h264", name, *source, *settings)
        scores[name] = {variant: results.value("psnr_y", variant) for variant in results.config["variants"]}
        yield from (
            Figure(f"{name}: {variant}", scores[name][variant], "dB") for variant in ("lossless", "copy")
        )
    for ours, peer, each, overall in _GAINS:
        for name, own in scores.items():
            yield Figure(f"{name}: {ours}", own[ours], "dB", peer, own[peer], each)
        value, peer_value = (fmean(own[variant] for own in scores.values()) for variant in (ours, peer))
        yield Figure(f"mean: {ours}", value, "dB", peer, peer_value, overall)
