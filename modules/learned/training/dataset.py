"""Damaged and clean pictures, made by the real codec and channel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from framemend.compat.stages import as_concealer
from framemend.conceal.multi_hypothesis import MultiHypothesisConcealer
from framemend.contracts import Codec, Concealer
from framemend.errors import InputError, check_range
from framemend.learned.training.scenes import SceneMaker
from framemend.link import CachedClip, Link
from framemend.network.channel import AnyChannel
from framemend.ops.motion import no_motion
from framemend.types import AnyConcealer, DamagedFrame, Frame, Motion, SourceFrame, VideoInfo

_HISTORY = 2


@dataclass(frozen=True)
class Pairs:
    """The pictures of one scene. The batch runs over its frames as they are decoded, and within each over the trials.

    Attributes:
        damaged: What a concealer gets. The past frames carry the errors of earlier concealment. Intra frames
            have a ``motion`` in which no block is ``inter``. With B frames, only ``steps`` has the later references
            and the distances, and a past that is too short repeats its oldest frame.
        clean: The source pictures.
        concealed: What the concealer in the loop made of ``damaged``: the figure to beat.
        lossless: What the decoder makes of the stream with no loss. Later frames are coded against these, so
            a concealer that aims at them drifts least.
        steps: ``damaged`` frame by frame, each with a batch of the trials, as the concealer in the loop got it.
        arrivals: The same before that concealer amended them.
    """

    damaged: DamagedFrame
    clean: Frame
    concealed: Frame
    lossless: Frame
    steps: tuple[DamagedFrame, ...] = ()
    arrivals: tuple[DamagedFrame, ...] = ()


class LossyScenes(Dataset[Pairs]):
    """Cuts a scene from the clips, codes it, loses packets and decodes it with a concealer in the loop.

    An item depends only on ``seed`` and its index, so any number of workers gives the same items. Each item is
    a batch already: use ``DataLoader(dataset, batch_size=None)``.

    Args:
        clips: Each is one :class:`~framemend.Frame` whose batch dimension is time. Sizes may differ. A
            :class:`~framemend.learned.training.clips.ClipStore` keeps them on disk.
        codecs: Each scene draws one.
        channels: Each scene draws one. The first frame always arrives.
        scenes: Cuts and augments; by default ``SceneMaker()``.
        concealer: Makes the past frames; by default ``multi_hypothesis``.
        history: Past frames in each pair. So many frames at the start of a scene give no pair.
        trials: Loss patterns for each coded scene.
        length: The number of scenes.
        seed: Chooses the scenes and the losses.
    """

    def __init__(
        self,
        clips: Sequence[Frame],
        codecs: Sequence[Codec],
        channels: Sequence[AnyChannel],
        scenes: SceneMaker | None = None,
        concealer: AnyConcealer | None = None,
        history: int = _HISTORY,
        trials: int = 2,
        length: int = 1000,
        seed: int = 0,
    ) -> None:
        for name, choices in ("clips", clips), ("codecs", codecs), ("channels", channels):
            if not choices:
                raise InputError(f"{name} is empty. Give at least one.")
        self.scenes, self.concealer = scenes or SceneMaker(), concealer or MultiHypothesisConcealer()
        check_range("history", history, 0, self.scenes.frames - 1, whole=True)
        check_range("trials", trials, 1, 1000, whole=True)
        check_range("length", length, 1, 1 << 40, whole=True)
        check_range("seed", seed, 0, 1 << 62, whole=True)
        self.clips, self.codecs, self.channels = clips, codecs, channels
        self.history, self.trials, self.length, self.seed = history, trials, length, seed

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: int) -> Pairs:
        return self.decode(index, self.concealer)

    @torch.no_grad()
    def decode(self, index: int, concealer: AnyConcealer, device: torch.device | str = "cpu") -> Pairs:
        """An item with another concealer in the loop, under the same losses."""
        if not 0 <= index < self.length:
            raise IndexError(f"There is no scene {index} among {self.length}.")
        random = np.random.default_rng([self.seed, index])
        scene = self.scenes(self.clips, random)
        codec = self.codecs[int(random.integers(len(self.codecs)))]
        channel = self.channels[int(random.integers(len(self.channels)))]
        info = VideoInfo("scene", self.scenes.width, self.scenes.height, 30)
        footage = CachedClip((SourceFrame(scene.select(time)) for time in range(scene.batch)), info)
        witness = _Witness(concealer, self.history)
        link = Link(codec, channel, witness).to(device)
        trials = range(index * self.trials, (index + 1) * self.trials)
        sent = link.transmit(footage, trials, self.seed)
        order = sent.frames.numbers[self.history :]
        concealed, lossless = (
            Frame.cat([shown[number].decoded.frame.expand(self.trials) for number in order])
            for shown in map(
                list, (link.receive(sent), link.with_stages(channel=None, concealer=None)(footage))
            )
        )
        clean = scene.map(lambda plane: plane[order].repeat_interleave(self.trials, 0).to(device))
        steps, arrivals = (
            tuple(kept[self.history - scene.batch :]) for kept in (witness.seen, witness.arrived)
        )
        return Pairs(_join(steps, self.history), clean, concealed, lossless, steps, arrivals)


class _Witness(Concealer):
    """Passes frames on to a concealer, and keeps them."""

    def __init__(self, concealer: AnyConcealer, history: int) -> None:
        super().__init__()
        # The concealer is no part of the link, which would otherwise move it to another device.
        self._conceal, self._amend = (own := as_concealer(concealer)).__call__, own.amend
        self.history = max(history, own.history)
        self.arrived: list[DamagedFrame] = []
        self.seen: list[DamagedFrame] = []

    def amend(self, previous: DamagedFrame | None, damaged: DamagedFrame) -> DamagedFrame:
        self.arrived.append(damaged)
        return self._amend(previous, damaged)

    def forward(self, damaged: DamagedFrame) -> Frame:
        self.seen.append(damaged)
        return self._conceal(damaged)


def _join(frames: Sequence[DamagedFrame], history: int) -> DamagedFrame:
    return DamagedFrame(
        Frame.cat([damaged.frame for damaged in frames]),
        torch.cat([damaged.lost for damaged in frames]),
        tuple(Frame.cat([damaged.past[: age + 1][-1] for damaged in frames]) for age in range(history)),
        _join_motion([damaged.motion for damaged in frames], frames[0].lost),
        _join_motion([damaged.past_motion for damaged in frames], frames[0].lost),
    )


def _join_motion(motions: Sequence[Motion | None], lost: Tensor) -> Motion:
    known = [motion or no_motion(lost) for motion in motions]
    return Motion(torch.cat([m.vectors for m in known]), torch.cat([m.inter for m in known]))
