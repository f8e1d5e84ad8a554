"""Symbols to pictures. The encoder runs the same code, so the two ends cannot drift apart."""

import torch
from torch import Tensor, nn

from framemend.codec.block.leaky import LeakyBlend
from framemend.codec.block.quantiser import COARSEST, QP_SCALES, UNIT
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

    def __init__(self, alpha: float = 1.0) -> None:
        super().__init__()
        self.dct, self.blend = BlockDct(), LeakyBlend(alpha)
        self.scales = nn.Buffer(torch.tensor(QP_SCALES, dtype=torch.int32), persistent=False)

    def forward(self, reference: Frame, predictors: Predictors, residual: Residual) -> Frame:
        vectors = predictors.vectors.view(-1, *reference.grid, 2)
        moves = predictors.modes.view(-1, *reference.grid) != Mode.INTRA
        if self.blends:
            reference, vectors = self.predict(reference, predictors), torch.zeros_like(vectors)
        return residual.added_to(reference, vectors, moves)

    @property
    def blends(self) -> bool:
        """Whether a leaky block has two predictions to blend."""
        return 0 < self.blend.weight < 256

    def predict(self, reference: Frame, predictors: Predictors) -> Frame:
        """Each macroblock's prediction; that of an intra block is mid-grey."""
        grid = -1, *reference.grid
        modes = predictors.modes.view(grid)
        prediction = compensate(reference, predictors.vectors.view(*grid, 2), where=modes != Mode.INTRA)
        if not self.blends:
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
        """What the levels add to the prediction."""
        modes = symbols.predictors.modes
        quantisers = self.quantisers(symbols.quantiser, symbols.offsets, len(modes))
        return Residual.of(symbols.levels, modes == Mode.INTRA, quantisers, self.dct)
