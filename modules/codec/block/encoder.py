"""Pictures to symbols."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from framemend.codec.block.decoder import Decoder
from framemend.codec.block.leaky import is_confined
from framemend.codec.block.quantiser import UNIT, quantise
from framemend.codec.block.refinement import vector_bits
from framemend.codec.block.search import MotionSearch
from framemend.codec.block.symbols import Mode, Predictors, Symbols, coding_blocks
from framemend.codec.block.vlc import TextureBits
from framemend.ops.blocks import shift_grid
from framemend.ops.squared_error import squared_errors
from framemend.types import GREY, Frame

_INTRA_MARGIN = 500
"""How much less a block must vary than its best prediction errs, to be coded intra (as in H.263's TMN)."""

_LAGRANGIAN = 1.2
"""The squared error that one bit is worth, in squared quantisers."""


@dataclass(frozen=True)
class Reference:
    """What the encoder keeps of the frame before.

    Attributes:
        frame: Its reconstruction.
        vectors: The vectors of the last P frame, ``(macroblocks, 2)``.
        roi: bool ``(rows, columns)``, or None.
    """

    frame: Frame
    vectors: Tensor
    roi: Tensor | None


def _error(blocks: Tensor, others: Tensor) -> Tensor:
    """The squared error of each macroblock of uint8 ``(macroblocks, 6, 64)``, in pieces of 16 by 16 bytes."""
    ours, theirs = (nn.functional.pad(part, (0, 0, 0, 2)).view(1, -1, 16) for part in (blocks, others))
    return squared_errors(ours, theirs, 32 * len(blocks), 16).view(-1, 2).sum(1)


class Encoder(nn.Module):
    """Chooses the modes, vectors and levels of one frame, for all its macroblocks at once.

    Args:
        search: Finds the vectors.
        decoder: Makes the predictions.
        intra_blocks: Whether a P frame codes a block intra where that is cheaper.
        intra_refresh: How many macroblocks of each P frame are forced intra, in a raster cycle.
        leak_background: Whether the background is predicted leakily too.
    """

    def __init__(
        self,
        search: MotionSearch,
        decoder: Decoder,
        intra_blocks: bool,
        intra_refresh: int,
        leak_background: bool,
    ) -> None:
        super().__init__()
        self.search, self.decoder, self.texture = search, decoder, TextureBits()
        self.intra_blocks, self.intra_refresh = intra_blocks, intra_refresh
        self.leak_background = leak_background

    def forward(
        self, frame: Frame, number: int, quantiser: int, reference: Reference | None, roi: Tensor | None
    ) -> tuple[Symbols, Tensor]:
        """Code a P frame, or an I frame where there is no ``reference``.

        Returns:
            The symbols, and the int16 coefficients behind their levels, in sixteenths.
        """
        source = coding_blocks(frame)
        if reference is None:
            predictors = Predictors.intra(len(source), source.device)
            coefficients, levels, _ = self._transform(source.short() - GREY, predictors, quantiser)
            return Symbols(number, True, quantiser, predictors, levels), coefficients

        predictors, may_skip = self._predictors(frame, source, number, quantiser, reference, roi)
        prediction = coding_blocks(self.decoder.predict(reference.frame, predictors))
        coefficients, levels, cost = self._transform(source.short() - prediction, predictors, quantiser)
        vectors = predictors.vectors.view(1, *frame.grid, 2)
        cost += self._bit_price(quantiser) * (
            1 + vector_bits(vectors - shift_grid(vectors, 0, -1), self.search.shift).flatten()
        )
        coded = ~(may_skip & (_error(source, coding_blocks(reference.frame)) * UNIT**2 <= cost))
        kept = coded.unsqueeze(1)
        predictors = Predictors(
            predictors.modes * coded, predictors.vectors * kept, predictors.confined * kept
        )
        return Symbols(number, False, quantiser, predictors, levels * kept.unsqueeze(2).short()), coefficients

    @staticmethod
    def _bit_price(quantiser: int) -> int:
        return round(_LAGRANGIAN * quantiser**2)

    def _transform(
        self, residual: Tensor, predictors: Predictors, quantiser: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Coefficients, levels and each macroblock's cost. Inter blocks not worth their bits are dropped."""
        intra = predictors.modes == Mode.INTRA
        coefficients = self.decoder.dct(residual)
        levels, error, energy = quantise(coefficients.flatten(0, 1), intra.repeat_interleave(6), quantiser)
        levels, error, energy = levels.view(-1, 6, 64), error.view(-1, 6), energy.view(-1, 6)
        bits, price = self.texture(levels, intra), self._bit_price(quantiser)
        keep = intra.unsqueeze(1) | (error + price * (bits + 1) < energy)
        cost = torch.where(keep, error, energy).sum(1) + price * self.texture.total(bits * keep, intra)
        return coefficients, levels * keep.unsqueeze(2).short(), cost

    def _predictors(
        self,
        frame: Frame,
        source: Tensor,
        number: int,
        quantiser: int,
        reference: Reference,
        roi: Tensor | None,
    ) -> tuple[Predictors, Tensor]:
        """Modes and vectors before any block is skipped, and the blocks that may be."""
        grid, weight = (1, *frame.grid), max(1, round(0.9 * quantiser / UNIT))
        vectors, sad = self.search(frame.y, reference.frame.y, reference.vectors.view(*grid, 2), weight)
        addresses = torch.arange(len(source), device=source.device).view(grid)
        intra = (addresses - (number - 1) * self.intra_refresh) % len(source) < self.intra_refresh
        may_skip = ~intra
        if self.intra_blocks:
            luma = source.narrow(1, 0, 4).flatten(1).float()
            mean = luma.mean(1, keepdim=True).round_()
            intra = intra | (luma.sub_(mean).abs_().sum(1).view(grid) + _INTRA_MARGIN < sad)

        leaky, confined = torch.zeros_like(intra), torch.zeros_like(vectors)
        if roi is not None and reference.roi is not None and self.decoder.blend.weight < 256:
            protected = roi | self.leak_background
            may_skip &= ~protected | reference.roi
            leaky = protected & ~intra & ~is_confined(reference.roi, addresses, *vectors.unbind(-1))
            confined, found = self.search.confined(
                frame.y, reference.frame.y, reference.roi, leaky, vectors, weight
            )
            confined = torch.where(found.unsqueeze(3), confined, vectors)
            if self.decoder.blend.weight == 0:
                vectors, intra, leaky = confined, intra | (leaky & ~found), torch.zeros_like(leaky)
        modes = torch.where(intra, Mode.INTRA, torch.where(leaky, Mode.LEAKY, Mode.INTER)).to(torch.uint8)
        vectors, confined = vectors * ~intra.unsqueeze(3), confined * leaky.unsqueeze(3)
        return Predictors(modes.flatten(), vectors.view(-1, 2), confined.view(-1, 2)), may_skip.flatten()
