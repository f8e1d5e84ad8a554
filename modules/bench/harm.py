"""Whether a concealer ever does worse than ``copy``: its worst clip and its worst single loss beside its mean."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np
import torch
from PIL import Image, ImageDraw
from torch import Tensor

from framemend.bench.figure import Bench, Figure
from framemend.conceal import CopyConcealer
from framemend.experiments.config import stage
from framemend.io import open_clip
from framemend.link import CachedClip, Link, Transmission
from framemend.metrics import psnr
from framemend.network import BernoulliChannel
from framemend.network.clock import NEVER
from framemend.types import Frame, SourceFrame, VideoInfo

_FILM_FPS, _VIDEO_FPS = 24, 30
_PAGE = VideoInfo("scrolled page", 640, 368, _VIDEO_FPS)
_LINE, _LETTERS = 14, 100
_SCROLLING = 0, 0, 0, 0, 3, 9, 14, 9, 3, 0, 0, 0, 0, 0, 42, 0, 0, 0, 42, 0, 0, 0, 0, 6, 6, 6, 6, 6, 6, 0
"""The pixels by which the page moves in each frame of a second: a swipe, two notches of a wheel, and a drag."""
_GROUP = 30
"""The frames from one key frame to the next, by the codecs' default."""
_PIXELS_AT_ONCE = 4_000_000
"""Those of one frame of all the trials in a batch."""


class HarmSuite:
    """Compares concealers with ``copy`` under the same losses. With no data folder, it has only the built-in clip.

    Args:
        clips: For each name, the arguments of :func:`~framemend.open_clip`, with a ``path`` inside the data folder.
        converted: The clips that are also tried as film of 24 frames/s, of which every fourth frame is shown twice.
        losses: For each name, a ``codec`` and a ``loss_rate``.
        single: The losses whose codec also meets each single loss of a frame in its first group of pictures.
        concealers: Their names.
        trials: Of random loss.
    """

    def __init__(
        self,
        clips: Mapping[str, Mapping[str, Any]],
        converted: Sequence[str],
        losses: Mapping[str, Mapping[str, Any]],
        single: Sequence[str],
        concealers: Sequence[str],
        trials: int,
    ) -> None:
        self.clips, self.converted, self.losses, self.single = clips, converted, losses, single
        self.concealers, self.trials = concealers, trials

    def __call__(self, bench: Bench) -> Iterator[Figure]:
        clips = dict(self._clips(bench))
        for kind, loss in self.losses.items():
            link = Link(loss["codec"], BernoulliChannel(loss["loss_rate"])).to(bench.device)
            random = {
                name: self._scores(link, [link.transmit(clip, self.trials)]) for name, clip in clips.items()
            }
            for place, concealer in enumerate(self.concealers, 1):
                means = {name: own.mean((1, 2))[[place, 0]].tolist() for name, own in random.items()}
                ours, copy = map(fmean, zip(*means.values(), strict=True))
                yield Figure(f"{kind}: {concealer}, mean of the clips", ours, "dB", "copy", copy)
                yield _worst(f"{kind}: {concealer}, worst clip", means)
            if kind in self.single:
                yield from self._single_losses(kind, link, clips)

    def _single_losses(self, kind: str, link: Link, clips: Mapping[str, CachedClip]) -> Iterator[Figure]:
        """Each is scored from the lost frame to the next key frame."""
        scores = {name: self._scores(link, _each_loss(link, clip)) for name, clip in clips.items()}
        for place, concealer in enumerate(self.concealers, 1):
            means = {
                f"{name}, frame {trial + 1}": own[[place, 0], trial, trial + 1 :].mean(1).tolist()
                for name, own in scores.items()
                for trial in range(own.shape[1])
            }
            yield _worst(f"{kind}: {concealer}, worst single loss", means)
            harmful = sum(ours < copy - 1 for ours, copy in means.values())
            yield Figure(
                f"{kind}: {concealer}, single losses over 1 dB below copy", 100 * harmful / len(means), "%"
            )

    def _scores(self, link: Link, sent: Sequence[Transmission]) -> Tensor:
        """``(concealers, trials, frames)``, with ``copy`` first."""
        concealers = CopyConcealer(), *(stage("concealer", name) for name in self.concealers)
        links = [link.with_stages(concealer=concealer.to(link.device)) for concealer in concealers]
        return torch.stack([torch.cat([_psnr(own, part) for part in sent]) for own in links])

    def _clips(self, bench: Bench) -> Iterator[tuple[str, CachedClip]]:
        for name, settings in self.clips.items() if bench.data else [("built-in", {})]:
            arguments = {**settings, "path": bench.data and bench.data / settings["path"]}
            clip = CachedClip(open_clip(**{"frames": bench.frames, **arguments}))
            yield name, clip
            if name in self.converted:
                frames = (clip[number * _FILM_FPS // _VIDEO_FPS] for number in range(len(clip)))
                yield f"{name} as film", CachedClip(frames, clip.info)
        if bench.data:
            yield _PAGE.name, CachedClip(_scrolled_page(bench.frames), _PAGE)


def _psnr(link: Link, sent: Transmission) -> Tensor:
    return torch.stack([psnr(shown.frame.y, shown.source.y) for shown in link.receive(sent)], 1)


def _worst(label: str, pairs: Mapping[str, Sequence[float]]) -> Figure:
    name, (ours, copy) = min(pairs.items(), key=lambda item: item[1][0] - item[1][1])
    return Figure(f"{label} ({name})", ours, "dB", "copy", copy)


def _each_loss(link: Link, clip: CachedClip) -> list[Transmission]:
    """Batches of trials. The first loses frame 1 alone, the second frame 2, and so on to the next key frame."""
    length = min(len(clip), _GROUP)
    group = CachedClip((clip[number] for number in range(length)), clip.info)
    lossless, batch = (
        link.with_stages(channel=None),
        max(1, _PIXELS_AT_ONCE // (clip.info.width * clip.info.height)),
    )
    batches = []
    for lost in torch.arange(1, length).split(batch):
        sent = lossless.transmit(group, len(lost))
        late = [own.masked_fill((lost == number).unsqueeze(1), NEVER) for number, own in enumerate(sent.late)]
        batches.append(dataclasses.replace(sent, late=late))
    return batches


def _scrolled_page(frames: int) -> Iterator[SourceFrame]:
    """Lines of random letters, as a shared screen shows them."""
    tops, random = np.resize(_SCROLLING, frames).cumsum(), np.random.default_rng(0)
    page = Image.new("L", (_PAGE.width, _PAGE.height + int(tops[-1])), 235)
    for top in range(0, page.height, _LINE):
        text = "".join(random.choice(list("etaoinshrdlucm   "), random.integers(_LETTERS)))
        ImageDraw.Draw(page).text((_LINE, top), text, fill=16)
    luma, grey = torch.from_numpy(np.array(page)), Frame.grey(1, _PAGE.height, _PAGE.width)
    return (SourceFrame(Frame(luma[None, top : top + _PAGE.height], grey.u, grey.v)) for top in tops)
