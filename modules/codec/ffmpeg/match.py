"""Checking that a user's stream shows the source: at the same size, the same way up, and at the same time."""

import itertools
import math
from collections.abc import Callable, Iterator

import av
import torch
from torch import Tensor

from framemend.codec.ffmpeg.decoder import planes_of
from framemend.codec.ffmpeg.syntax import Layout
from framemend.errors import InputError
from framemend.io.convert import orientation, set_upright
from framemend.types import Frame, Origin, VideoInfo

_TURNS = [
    Origin(transposed=transposed, flipped=flipped)
    for transposed in (False, True)
    for flipped in ((), (0,), (1,), (0, 1))
]
_SAMPLES, _FRAMES = 48, 300
"""Pictures are compared at a grid of this many pixels a side, over at most this many frames."""
_CLEARLY = 0.5
"""One reading is clearly better than another if it has this share of its squared error, which is 3 dB."""
_NOISE = 4.0
"""A squared error that coding alone can give. It keeps equally good readings from seeming to differ."""
_UNLIKE, _DOUBTFUL = 22, 32
"""Below the first PSNR, in dB, coding alone is unlikely. Below the second, far offsets are tried too."""
_NEAR = 3
"""The offsets, in frames, that are always tried."""


class SourceMatch:
    """Compares a stream's pictures with the source's.

    Args:
        name: The stream, for messages.
        play: Decodes the stream from its start.
        info: The source.
        start: The stream's frame that should show the source's first.
    """

    def __init__(
        self, name: str, play: Callable[[], Iterator[av.VideoFrame]], info: VideoInfo, start: int
    ) -> None:
        self._name, self._play, self._info, self._start = name, play, info, start
        self._settled = False
        self._errors: dict[Origin, float] = {}
        self._samples: list[Tensor] = []
        self._turn = Origin()

    def meet(self, frame: Frame, layout: Layout, pictures: Iterator[av.VideoFrame]) -> Origin:
        """How to turn the stream's next picture so that it meets the source's next ``frame``.

        Either file may state a rotation that the other has already undergone, or has lost with its container.
        So the pixels decide, as soon as a frame is not symmetric. Until then, each call takes one of ``pictures``.
        """
        sample = self._sample(frame.y[0].cpu())
        if len(self._samples) < _FRAMES:
            self._samples.append(sample)
        fitting = [turn for turn in _TURNS if self._fits(layout, turn)]
        if fitting and not self._settled:
            self._choose(next(pictures, None), sample, fitting)
        if self._turn not in fitting:
            raise self._wrong_size(layout)
        if len(self._samples) == 2 and self._info.origin.step != 1:
            self._check_step(sample)
        return self._turn

    def notes(self) -> Iterator[str]:
        """Whether the stream fits another part of the source better, or none of it."""
        if not self._samples:
            return
        errors = self._errors_by_start(_NEAR)
        if self._start not in errors:
            return
        if _psnr(errors[self._start]) < _DOUBTFUL:
            errors = self._errors_by_start(_FRAMES)
        best, here = min(errors, key=lambda start: errors[start]), _psnr(errors[self._start])
        if (
            errors[best] + _NOISE < _CLEARLY * (errors[self._start] + _NOISE)
            and _psnr(errors[best]) > _UNLIKE
        ):
            mend = f"codec.stream_start={best}"
            if best < 0:
                mend = f"source.start={self._info.origin.start - best} codec.stream_start=0"
            yield (
                f"The source does not belong to {self._name} as they are paired: they match at {here:.0f} dB, and "
                f"at {_psnr(errors[best]):.0f} dB with an offset of {best - self._start:+d} frames. Set {mend}."
            )
        elif here < _UNLIKE:
            yield (
                f"The source does not seem to belong to {self._name}: with no loss they match at only {here:.0f} dB, "
                "and no offset helps. Give the clip that the stream was coded from as source.path."
            )

    def _choose(self, picture: av.VideoFrame | None, sample: Tensor, fitting: list[Origin]) -> None:
        if picture is None:
            self._settled = True
            return
        if not self._errors:
            stated = [
                Origin(transposed=o.transposed, flipped=o.flipped)
                for o in (orientation(picture), self._info.origin)
            ]
            self._turn = next(turn for turn in (*stated, *fitting) if turn in fitting)
        for turn in fitting:
            error = float((self._of_stream(picture, turn) - sample).square().mean())
            self._errors[turn] = self._errors.get(turn, 0) + error + _NOISE
        best, second = sorted(self._errors, key=lambda turn: self._errors[turn])[:2]
        if self._errors[best] < _CLEARLY * self._errors[self._turn]:
            self._turn = best
        if self._errors[best] < _CLEARLY * self._errors[second] or len(self._samples) == _FRAMES:
            self._settled = True

    def _check_step(self, second: Tensor) -> None:
        """A source that leaves frames out fits only a stream that was coded from the frames that it takes."""
        step = self._info.origin.step
        pictures = itertools.islice(self._play(), self._start + 1, self._start + step + 1, step - 1)
        errors = [(self._of_stream(picture, self._turn) - second).square().mean() for picture in pictures]
        if len(errors) == 2 and errors[0] >= _CLEARLY * errors[1]:
            raise InputError(
                f"source.step is {step}, but no frame of a stream can be left out, as the next one predicts from "
                "it. Set source.step=1, or codec.stream=null to code the frames that are taken."
            )

    def _errors_by_start(self, reach: int) -> dict[int, float]:
        """The mean squared error for each frame of the stream that might show the source's first."""
        source, first = torch.stack(self._samples), max(self._start - reach, 0)
        pictures = itertools.islice(self._play(), first, self._start + len(source) + reach)
        stream = [self._of_stream(picture, self._turn) for picture in pictures]
        if not stream:
            return {}
        table = torch.cdist(source, torch.stack(stream)).square() / source.shape[1]
        pairs = {first + offset: table.diagonal(offset) for offset in range(-len(source), len(stream))}
        return {
            start: float(errors.mean()) for start, errors in pairs.items() if 2 * len(errors) >= len(source)
        }

    def _of_stream(self, picture: av.VideoFrame, turn: Origin) -> Tensor:
        return self._sample(set_upright(torch.from_numpy(planes_of(picture)[0].copy()), turn))

    def _sample(self, luma: Tensor) -> Tensor:
        sides = map(min, (self._info.height, self._info.width), luma.shape)
        rows, columns = (torch.linspace(0, side - 1, _SAMPLES).long() for side in sides)
        return luma[rows[:, None], columns].flatten().double()

    def _fits(self, layout: Layout, turn: Origin) -> bool:
        """An odd side may have been padded to an even one."""
        sides = (layout.height, layout.width)[:: -1 if turn.transposed else 1]
        wanted = self._info.height, self._info.width
        return all(side in (true, true + true % 2) for side, true in zip(sides, wanted, strict=True))

    def _wrong_size(self, layout: Layout) -> InputError:
        mend = "Give the clip that it was coded from as source.path."
        if self._info.origin.scaled:
            mend = "source.size scales the source, but a stream cannot be scaled. Leave source.size out."
        return InputError(
            f"The stream is {layout.width}x{layout.height} but the source is "
            f"{self._info.width}x{self._info.height}. {mend}"
        )


def _psnr(error: float) -> float:
    return 10 * math.log10(255**2 / max(error, 1e-2))
