"""A user's own model as a concealer of texture or of shape."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import nn

from framemend.conceal import BilinearConcealer
from framemend.contracts import Concealer
from framemend.errors import check_range
from framemend.io.limits import PathLike
from framemend.learned.adapters.check import check_on_known_hole
from framemend.learned.adapters.loading import load_model, missing_weights
from framemend.learned.adapters.model import Channels, ModelAdapter
from framemend.learned.adapters.presets import convention
from framemend.ops.blocks import enlarge, paste
from framemend.shape import ConcealedShape, DamagedShape, NearestShapeConcealer
from framemend.types import MACROBLOCK, DamagedFrame, Frame


def context(damaged: DamagedFrame, plain: Frame, past: int, future: int) -> list[tuple[int, Frame]]:
    """``plain``, and so many frames before and after it, each with how many frames later it is shown."""
    distances = damaged.past_distances or range(1, len(damaged.past) + 1)
    before = [(-distance, frame) for distance, frame in zip(distances, damaged.past, strict=False)] or [
        (0, plain)
    ]
    after = list(zip(damaged.future_distances, damaged.future, strict=True)) or before[:1]
    return [(0, plain), *(before + before[-1:] * past)[:past], *(after + after[-1:] * future)[:future]]


class ModelConcealer(Concealer):
    """Fills lost macroblocks from a model's picture, and keeps the received ones.

    Where the past or the future is shorter than the model wants, its farthest frame repeats. With no future, the
    nearest earlier frame stands in, and with no past, the bilinear concealment of the current frame.
    That also gives the chroma for a ``luma`` model.

    Args:
        model: See :func:`~framemend.learned.load_model`, as for the next two.
        weights: A state dict or safetensors file.
        arguments: Keywords for the model's class.
        preset: ``plain``, ``lama``, ``migan``, ``sttn``, ``e2fgvi``, ``fuseformer`` or ``propainter``.
        batch: The most trials in one call of the model; None is all.
        matrix: The clip's colour matrix, for RGB: ``bt601``, ``bt709`` or ``bt2020``.
        full_range: Whether the clip's samples span 0 to 255.
        **settings: Fields of :class:`~framemend.learned.adapters.presets.Convention` that replace the preset's.

    Example:
        >>> from framemend import erase
        >>> white = ModelConcealer(nn.Identity(), call="image", colour="luma", hole=1)
        >>> white(erase(Frame.grey(1, 16, 32), torch.tensor([[[False, True]]]))).y[0, 0, 15:17].tolist()
        [128, 255]
    """

    def __init__(
        self,
        model: nn.Module | PathLike | None = None,
        weights: PathLike | None = None,
        arguments: Mapping[str, Any] | None = None,
        preset: str = "plain",
        batch: int | None = None,
        matrix: str = "bt601",
        full_range: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__()
        rules = convention(preset, settings, arguments)
        self.channels = Channels(rules.colour, matrix, full_range)
        self.adapter = ModelAdapter(load_model(model, weights, arguments), rules, batch)
        self.history, self.spatial = rules.past, BilinearConcealer()
        self._untrained = missing_weights(model, self.adapter.model, weights)

    @torch.no_grad()
    def forward(self, damaged: DamagedFrame) -> Frame:
        return self._conceal(self.adapter, damaged)

    def warnings(self) -> Iterator[str]:
        """What the user should know before a long run. The first call tries the model on known holes."""
        return iter(self._warnings)

    notes = warnings

    @functools.cached_property
    def _warnings(self) -> list[str]:
        return [*self._untrained, *check_on_known_hole(self.adapter, self._conceal)]

    def _conceal(self, adapter: ModelAdapter, damaged: DamagedFrame) -> Frame:
        plain = self.spatial(damaged)
        channels = dataclasses.replace(self.channels, colour=adapter.rules.colour)
        offsets, frames = zip(*context(damaged, plain, self.history, adapter.rules.future), strict=True)
        times = (
            torch.tensor(offsets).to(damaged.lost.device).expand(len(damaged.lost), -1)
            if adapter.rules.distances
            else None
        )
        filled = adapter([channels.of(frame) for frame in frames], damaged.lost, times)
        return paste(damaged.frame, channels.frame(filled, plain), damaged.lost)


class ModelShapeConcealer(nn.Module):
    """Fills lost shape from a model that sees the alpha plane as a picture of one channel.

    With ``past=1`` it also sees the previous concealed plane; in a clip's first plane, the nearest received
    pixels stand in.

    Args:
        model: As for :class:`ModelConcealer`, like all others but the next.
        threshold: Outputs above this are opaque; by default the middle of ``value_range``. Use 0 for logits.
    """

    def __init__(
        self,
        model: nn.Module | PathLike | None = None,
        weights: PathLike | None = None,
        arguments: Mapping[str, Any] | None = None,
        batch: int | None = None,
        threshold: float | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        rules = convention("plain", settings)
        check_range("past", rules.past, 0, 1, whole=True)
        low, high = rules.value_range
        if threshold is not None:
            check_range("threshold", threshold, -65535, 65535)
        self.level = 0.5 if threshold is None else (threshold - low) / (high - low)
        self.adapter = ModelAdapter(load_model(model, weights, arguments), rules, batch)
        self.spatial = NearestShapeConcealer()
        self._untrained = missing_weights(model, self.adapter.model, weights)

    def warnings(self) -> Iterator[str]:
        """What the user should know before a long run."""
        return iter(self._untrained)

    notes = warnings

    @torch.no_grad()
    def forward(self, damaged: DamagedShape) -> ConcealedShape:
        past = [damaged.past or self.spatial(damaged) for _ in range(self.adapter.rules.past)]
        planes = [alpha[:, None].float() for alpha in (damaged.alpha, *(shape.alpha for shape in past))]
        opaque = self.adapter(planes, damaged.lost)[:, 0] > self.level
        return ConcealedShape(torch.where(enlarge(damaged.lost, MACROBLOCK), opaque, damaged.alpha))
