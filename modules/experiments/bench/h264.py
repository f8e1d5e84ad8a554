"""Concealers in H.264 at 10% loss: their speed, and their quality beside FFmpeg's."""

import functools
import tempfile
from collections import deque
from collections.abc import Iterator
from statistics import fmean

import torch

from framemend.codec import H264Codec
from framemend.experiments.bench.figure import Bench, Figure
from framemend.experiments.config import stage
from framemend.experiments.runner import run
from framemend.transport import GilbertChannel
from framemend.types import Concealer

_CLIPS = ("foreman", "stefan", "football", "news", "bus", "mobile")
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
    """One stream, decoded and concealed frame by frame as a player would."""
    clip, codec = bench.clip(), H264Codec()
    sent = list(codec.send(((item.frame, None) for item in clip), clip.info))
    draws = torch.rand(1, len(sent) * clip.info.grid[0], generator=torch.Generator().manual_seed(0))
    lost = GilbertChannel(0.1)(draws).view(1, len(sent), -1)
    lost[:, 0] = False

    def play(concealer: Concealer | None) -> None:
        deque(codec.receive(zip(sent, lost.unbind(1), strict=True), clip.info, concealer, bench.device), 0)

    concealers = [stage("concealer", name, *settings).to(bench.device) for name, settings, _ in _SPEEDS]
    theirs, *ours = bench.seconds(*(functools.partial(play, concealer) for concealer in (None, *concealers)))
    for (name, settings, target), seconds in zip(_SPEEDS, ours, strict=True):
        label = " ".join([f"H.264, {lost.float().mean():.1%} lost:", name, *settings])
        yield Figure(label, len(sent) / seconds, "frames/s", "FFmpeg's own", len(sent) / theirs, target)


def quality(bench: Bench) -> Iterator[Figure]:
    """The protocol of docs/h264.md. With no data, the built-in clip meets the Markov channel."""
    scores = {name: _scores(bench, name) for name in (_CLIPS if bench.data else ["built-in"])}
    for name, own in scores.items():
        for variant in "lossless", "copy", "ffmpeg":
            yield Figure(f"{name}: {variant}", own[variant], "dB")
    for ours, peer, each, overall in _GAINS:
        rows = {name: (own[ours], own[peer]) for name, own in scores.items()}
        values, peers = zip(*rows.values(), strict=True)
        for name, (value, peer_value) in {**rows, "mean": (fmean(values), fmean(peers))}.items():
            target = overall if name == "mean" else each
            yield Figure(
                f"{name}: {ours}, {value - peer_value:+.2f} dB", value, "dB", peer, peer_value, target
            )


def _scores(bench: Bench, name: str) -> dict[str, float]:
    settings = ["experiment=h264", f"source.frames={bench.frames}", f"device={bench.device}"]
    if bench.data:
        settings += [f"source.path={bench.data / 'video' / f'{name}_cif.mp4'}", "channel=trace"]
        settings += [f"channel.path={bench.data / 'traces' / 'q15i16_plr_10.txt'}", "channel.stride=2000"]
    with tempfile.TemporaryDirectory() as folder:
        results = run([*settings, f"out={folder}"])
    return {variant: results.value("psnr_y", variant) for variant in results.config["variants"]}
