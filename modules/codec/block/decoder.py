"""Symbols to pictures. The encoder runs the same code, so the two ends cannot drift apart."""

import torch
from torch import Tensor, nn

from framemend.codec.block.leaky import LeakyBlend
from framemend.codec.block.quantiser import COARSEST, QP_SCALES, UNIT, dequantise
from framemend.codec.block.residual import Residual
from framemend.codec.block.symbols import Mode, Predictors, Symbols
from framemend.ops.blocks import paste
from framemend.ops.dct import BlockDct
from framemend.ops.motion import compensate
from framemend.types import LARGEST_QP_OFFSET, Frame


class Decoder(nn.Module):
    """Reconstructs a frame for a batch of reference pictures.

    Args:
        alpha: The leak factor of blocks that carry two vectors.
    """

    scales: Tensor

    def __init__(self, alpha: float = 1.0) -> None:
        super().__init__()
        self.dct, self.blend = BlockDct(), LeakyBlend(alpha)
        self.register_buffer("scales", torch.tensor(QP_SCALES, dtype=torch.int32), persistent=False)

    def forward(self, reference: Frame, predictors: Predictors, residual: Residual) -> Frame:
        return residual.added_to(self.predict(reference, predictors))

    def predict(self, reference: Frame, predictors: Predictors) -> Frame:
        """Each macroblock's prediction; that of an intra block is mid-grey."""
        grid = -1, *reference.grid
        modes = predictors.modes.view(grid)
        prediction = compensate(reference, predictors.vectors.view(*grid, 2), where=modes != Mode.INTRA)
        if not 0 < self.blend.weight < 256:
            return prediction
        leaky, found = modes == Mode.LEAKY, (predictors.confined != predictors.vectors).any(1).view(grid)
        confined = compensate(reference, predictors.confined.view(*grid, 2), where=leaky & found)
        return paste(prediction, self.blend(prediction, confined), leaky)

    def quantisers(self, quantiser: int, offsets: Tensor | None, count: int) -> Tensor:
        """The int32 quantiser of each of ``count`` macroblocks."""
        if offsets is None:
            return self.scales.new_full((count,), quantiser)
        return (self.scales[offsets.long() + LARGEST_QP_OFFSET] * quantiser + 128 >> 8).clamp(
            UNIT, COARSEST * UNIT
        )

    def residual(self, symbols: Symbols) -> Residual:
        """Dequantise and inverse-transform the blocks that have any level."""
        levels = symbols.levels.flatten(0, 1)
        coded = levels.view(torch.int64).ne(0).view(torch.int64).ne(0).any(1)
        chosen: Tensor = coded.nonzero().squeeze(1)
        modes, owners = symbols.predictors.modes, chosen // 6
        intra, quantisers = (
            modes[owners] == Mode.INTRA,
            self.quantisers(symbols.quantiser, symbols.offsets, len(modes)),
        )
        coefficients = dequantise(levels.index_select(0, chosen), intra, quantisers[owners])
        blocks = self.dct.inverse(coefficients.clamp_(-(2**15), 2**15 - 1).short())
        return Residual(nn.functional.pad(blocks, (0, 0, 1, 0)), (coded.cumsum(0) * coded).view(-1, 6))
