"""Pictures to symbols."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from framemend.codec.block.decoder import Decoder
from framemend.codec.block.deviation import deviations
from framemend.codec.block.leaky import is_confined
from framemend.codec.block.quantiser import UNIT
from framemend.codec.block.refinement import coded_bits
from framemend.codec.block.search import MotionSearch
from framemend.codec.block.symbols import Mode, Predictors, Symbols
from framemend.codec.block.texture import Texture, bit_price, code_texture
from framemend.codec.block.vlc import TextureBits
from framemend.ops.blocks import paste
from framemend.types import DRIFT_CELL, MACROBLOCK, Frame

_INTRA_MARGIN = 500
"""How much less a block must vary than its best prediction errs, to be coded intra (as in H.263's TMN)."""

_MOTION_PRICE = 0.9
"""The SAD that one bit of a vector is worth, in quantisers (the root of H.263's Lagrangian of 0.85)."""

_INTRA_BITS = 32
"""What an intra macroblock spends on its mode and its six DC values, in the mean of the training clips."""


@dataclass(frozen=True)
class Reference:
    """What a P frame is predicted from.

    Attributes:
        frame: One picture for each stream.
        vectors: The vectors of the last P frame, ``(streams * macroblocks, 2)``.
        roi: bool ``(rows, columns)``, or None.
        start: Whole-pixel vectors ``(1 or streams, rows, columns, 2)`` to refine, in place of a search.
        drift: As in :class:`~framemend.types.EncoderControl`, or None.
    """

    frame: Frame
    vectors: Tensor
    roi: Tensor | None
    start: Tensor | None = None
    drift: Tensor | None = None


@dataclass(frozen=True)
class Plan:
    """How one frame is to be coded. The tensors are on the pictures' device.

    Attributes:
        number: The frame's index.
        quantiser: In sixteenths.
        offsets: int16 ``(streams * macroblocks,)``, each one's offset from that quantiser on H.264's scale, or None.
        intra: bool ``(streams or 1, rows, columns)``, the macroblocks of a P frame that must be intra, or None.
        clean: bool ``(rows, columns)``, a part of the picture that must not predict from the rest, or None.
        roi: bool ``(rows, columns)``, or None.
    """

    number: int
    quantiser: int
    offsets: Tensor | None = None
    intra: Tensor | None = None
    clean: Tensor | None = None
    roi: Tensor | None = None


class Choice(NamedTuple):
    """One way to code each macroblock: how it is predicted, the prediction, and its residual."""

    predictors: Predictors
    prediction: Frame
    texture: Texture

    def or_cheaper(self, other: "Choice", allowed: Tensor) -> "Choice":
        """Take the ``allowed`` macroblocks that cost less from ``other``."""
        better = allowed & (other.texture.cost < self.texture.cost)

        def mixed(ours: Tensor, theirs: Tensor) -> Tensor:
            return torch.where(better.view(-1, *[1] * (ours.ndim - 1)), theirs, ours)

        return Choice(
            Predictors(*map(mixed, self.predictors.parts, other.predictors.parts)),
            paste(self.prediction, other.prediction, better.view(-1, *self.prediction.grid)),
            Texture(*map(mixed, self.texture, other.texture)),
        )


def motion_price(quantiser: int) -> int:
    """The SAD that one bit of a vector is worth."""
    return max(1, round(_MOTION_PRICE * quantiser / UNIT))


def _inherited(drift: Tensor, vectors: Tensor) -> Tensor:
    """The drift under each macroblock when it is moved by its vector, in the units of a cost."""
    (streams, tall, wide), side = drift.shape, MACROBLOCK // DRIFT_CELL
    sums = nn.functional.pad(drift.cumsum(1).cumsum(2), (1, 0, 1, 0))
    boxes = sums[:, side:, side:] - sums[:, :-side, side:] - sums[:, side:, :-side] + sums[:, :-side, :-side]
    down, across = ((vectors.view(streams, tall // side, -1, 2) + 2 * DRIFT_CELL) // (4 * DRIFT_CELL)).unbind(
        3
    )
    top = (torch.arange(0, tall, side, device=drift.device).unsqueeze(1) + down).clamp(0, tall - side)
    left = (torch.arange(0, wide, side, device=drift.device) + across).clamp(0, wide - side)
    return boxes.flatten(1).gather(1, (top * boxes.shape[2] + left).flatten(1)).flatten() * UNIT**2


class Encoder(nn.Module):
    """Chooses the modes, vectors and levels of one frame, for all macroblocks of all streams at once.

    Args:
        search: Finds the vectors.
        decoder: Makes the predictions.
        intra_blocks: Whether a P frame codes a block intra where that is cheaper.
        leak_background: Whether the background is predicted leakily too.
        leak_to_grey: Whether leaky blocks blend with mid-grey, with no search for a confined prediction.
    """

    def __init__(
        self,
        search: MotionSearch,
        decoder: Decoder,
        intra_blocks: bool,
        leak_background: bool,
        leak_to_grey: bool,
    ) -> None:
        super().__init__()
        self.search, self.decoder, self.texture = search, decoder, TextureBits()
        self.intra_blocks = intra_blocks
        self.leak_background = leak_background
        self.leak_to_grey = leak_to_grey

    def forward(
        self, frame: Frame, plan: Plan, reference: Reference | None, streams: int = 1
    ) -> tuple[Symbols, Choice]:
        """Code a batch of one as a P frame, or as an I frame where there is no ``reference``.

        Returns:
            The symbols, and the choice behind them, which still holds the prediction of skipped blocks.
        """
        count = streams * frame.grid[0] * frame.grid[1]
        offsets = plan.offsets
        quantisers = self.decoder.quantisers(plan.quantiser, offsets, count)
        if reference is None:
            choice = self._intra(frame, streams, quantisers)
            return Symbols(
                plan.number, True, plan.quantiser, choice.predictors, choice.texture.levels, offsets
            ), choice

        predictors, may_skip = self._predictors(frame, plan, reference)
        choice = self._inter(frame, reference, predictors, quantisers)
        skip_cost = choice.texture.skip_error
        if reference.drift is not None:
            skip_cost = skip_cost + _inherited(reference.drift, torch.zeros_like(predictors.vectors))
            moves = predictors.modes != Mode.INTRA
            if self.decoder.blends:
                leaky = self._inter(frame, reference, predictors.leaking(), quantisers)
                choice = choice.or_cheaper(leaky, predictors.modes == Mode.INTER)
            intra = self._intra(frame, streams, quantisers)
            intra.texture.cost.add_(_INTRA_BITS * bit_price(quantisers.long()))
            choice = choice.or_cheaper(intra, moves)
        coded = ~(may_skip & (skip_cost <= choice.texture.cost))
        modes, vectors, confined = choice.predictors.parts
        predictors = Predictors(modes * coded, vectors * coded.unsqueeze(1), confined * coded.unsqueeze(1))
        levels = choice.texture.levels * coded.short().view(-1, 1, 1)
        offsets = None if offsets is None else offsets * coded
        return Symbols(plan.number, False, plan.quantiser, predictors, levels, offsets), choice

    def _intra(self, frame: Frame, streams: int, quantisers: Tensor) -> Choice:
        predictors = Predictors.intra(len(quantisers), quantisers.device)
        grey = Frame.grey(streams, frame.y.shape[1], frame.y.shape[2], quantisers.device)
        intra = predictors.modes == Mode.INTRA
        texture = code_texture(frame, grey, grey, intra, quantisers, self.decoder.dct, self.texture)
        return Choice(predictors, grey, texture)

    def _inter(
        self, frame: Frame, reference: Reference, predictors: Predictors, quantisers: Tensor
    ) -> Choice:
        prediction, intra = self.decoder.predict(reference.frame, predictors), predictors.modes == Mode.INTRA
        texture = code_texture(
            frame, prediction, reference.frame, intra, quantisers, self.decoder.dct, self.texture
        )
        vectors = predictors.vectors.view(-1, *frame.grid, 2)
        bits = 1 + coded_bits(vectors, self.search.shift).flatten()
        cost = texture.cost + bit_price(quantisers.long()) * bits
        if reference.drift is not None:
            weight = torch.where(predictors.modes == Mode.LEAKY, self.decoder.blend.weight, 256) * ~intra
            cost += _inherited(reference.drift, predictors.vectors) * weight.square() >> 16
        return Choice(predictors, prediction, texture._replace(cost=cost))

    def _predictors(self, frame: Frame, plan: Plan, reference: Reference) -> tuple[Predictors, Tensor]:
        """Modes and vectors before any block is skipped, and the blocks that may be."""
        previous, weight = reference.vectors.view(-1, *frame.grid, 2), motion_price(plan.quantiser)
        vectors, sad = self.search(frame.y, reference.frame.y, previous, weight, reference.start)
        intra = torch.zeros_like(sad, dtype=torch.bool) if plan.intra is None else plan.intra.expand_as(sad)
        may_skip = ~intra
        addresses = torch.arange(sad[0].numel(), device=sad.device).view(frame.grid)
        if plan.clean is not None:
            intra = intra | (plan.clean & ~is_confined(plan.clean, addresses, *vectors.unbind(-1)))
        if self.intra_blocks:
            intra = intra | (deviations(frame.y) + _INTRA_MARGIN < sad)

        modes, confined = torch.full_like(sad, Mode.INTER, dtype=torch.uint8), torch.zeros_like(vectors)
        if plan.roi is not None and reference.roi is not None and self.decoder.blend.weight < 256:
            protected = plan.roi | self.leak_background
            may_skip &= ~protected | reference.roi
            leaky = protected & ~intra & ~is_confined(reference.roi, addresses, *vectors.unbind(-1))
            found = torch.zeros_like(leaky)
            if not self.leak_to_grey:
                confined, found = self.search.confined(
                    frame.y, reference.frame.y, reference.roi, leaky, vectors, weight
                )
            confined = torch.where(found.unsqueeze(3), confined, vectors)
            if self.decoder.blend.weight == 0:
                vectors, intra, leaky = confined, intra | (leaky & ~found), torch.zeros_like(leaky)
            modes, confined = modes.masked_fill(leaky, Mode.LEAKY), confined * leaky.unsqueeze(3)
        modes, vectors = modes.masked_fill(intra, Mode.INTRA), vectors * ~intra.unsqueeze(3)
        return Predictors(modes.flatten(), vectors.view(-1, 2), confined.view(-1, 2)), may_skip.flatten()
