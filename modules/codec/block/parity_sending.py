"""The encoder's side of vector parity: what to hide in each carrier, and how much."""

import dataclasses
import math

import torch
from torch import Tensor

from framemend.codec.block.deviation import deviations
from framemend.codec.block.encoder import Encoder, Reference, motion_price
from framemend.codec.block.parity import VectorParity
from framemend.codec.block.parity_codes import ReedSolomonCode
from framemend.codec.block.quantiser import UNIT
from framemend.codec.block.symbols import Mode, Predictors, Symbols
from framemend.codec.block.syntax import FrameFormat
from framemend.ops.blocks import shift_grid
from framemend.ops.motion import candidate_costs
from framemend.types import MACROBLOCK, Frame, Packets

# The next three were chosen on the training clips, under 10 to 30% of random loss.
_WORTH = 0.3
"""The share of the squared error that true vectors would save which is set against the cost of hiding them."""
_HIDDEN_BIT_PRICE = 4
"""An I frame's hidden vectors pay so many times as much for a bit as coded ones."""
_SPATIAL_BAR = 1.0
"""A block of an I frame gets no vector if its SAD exceeds this many times its deviation from its own mean."""

_SATURATION = 0.3
"""With a redundancy of ``r``, about ``1 - exp(-r / _SATURATION)`` of the vectors come back at those loss rates."""
_LEAST_REDUNDANCY = 0.1
"""Less than this is not worth its header."""


class ParitySender:
    """Gathers the motion partitions of one stream, and hides their parity in each carrier."""

    def __init__(self, parity: VectorParity, gop: int, encoder: Encoder) -> None:
        self.parity, self.gop, self._encoder = parity, gop, encoder
        self.group: list[list[str]] = []
        self._bits, self._saved_error = 0, 0.0

    def __call__(
        self,
        symbols: Symbols,
        coefficients: Tensor,
        packets: Packets,
        form: FrameFormat,
        frame: Frame,
        before: Reference | None,
    ) -> Symbols:
        """Take every ``frame`` before it is reconstructed. A carrier comes back as new symbols, of another size."""
        self._bits += int(packets.bits.sum())
        if self.parity.carries(form.number, self.gop):
            own = None
            if form.intra and self.parity.intra_vectors and before is not None:
                predictors = self._concealment_vectors(frame, before, symbols.quantiser).to("cpu")
                own = self.parity.code.partitions(predictors, packets, dataclasses.replace(form, intra=False))
            symbols = self._marked(symbols, coefficients, packets, own)
            self.group, self._bits, self._saved_error = [], 0, 0.0
        if not form.intra:
            self.group.append(self.parity.code.partitions(symbols.predictors.to("cpu"), packets, form))
            if self.parity.most_rate is not None and before is not None:
                self._saved_error += _saved_error(frame, before.frame, symbols.predictors)
        return symbols

    def _marked(
        self, symbols: Symbols, coefficients: Tensor, packets: Packets, own: list[str] | None
    ) -> Symbols:
        modes, most_rate = symbols.predictors.modes, self.parity.most_rate
        skipped, plain = modes == Mode.SKIP, self._texture_bits(symbols)
        redundancy = None if most_rate is None else self._worthwhile(symbols.quantiser / UNIT)
        while True:
            levels = self.parity(
                symbols.levels, coefficients, symbols.quantiser, packets, self.group, skipped, own, redundancy
            )
            # A skipped macroblock that gained a level becomes an inter one, with the same prediction.
            unskipped = modes.masked_fill(skipped & levels.flatten(1).ne(0).any(1), Mode.INTER)
            predictors = dataclasses.replace(symbols.predictors, modes=unskipped)
            marked = dataclasses.replace(symbols, predictors=predictors, levels=levels)
            if most_rate is None or self._texture_bits(marked) - plain <= most_rate * self._bits:
                return marked
            if redundancy:
                redundancy = redundancy / 2 if redundancy >= 2 * _LEAST_REDUNDANCY else 0
            elif own and any(own):
                own = [""] * len(own)
            else:  # What is left only tells the receiver that nothing is hidden.
                return marked

    def _texture_bits(self, symbols: Symbols) -> int:
        texture, modes = self._encoder.texture, symbols.predictors.modes
        bits = texture.total(texture(symbols.levels, modes == Mode.INTRA), modes == Mode.INTRA)
        return int((bits * (modes != Mode.SKIP)).sum())

    def _worthwhile(self, quantiser: float) -> float:
        """The redundancy at which one more hidden bit costs as much squared error as it is likely to save."""
        assert isinstance(self.parity.code, ReedSolomonCode)
        partitions = [partition for frame in self.group for partition in frame]
        cost = quantiser**2 * len(partitions) * max(map(len, partitions))
        best = _SATURATION * math.log(max(1, _WORTH * self._saved_error / (_SATURATION * cost)))
        return min(best, self.parity.code.redundancy) if best >= _LEAST_REDUNDANCY else 0

    def _concealment_vectors(self, frame: Frame, before: Reference, quantiser: int) -> Predictors:
        """For each macroblock of an I frame, where the frame before shows it; intra where it does not."""
        last, price = before.vectors.view(-1, *frame.grid, 2), _HIDDEN_BIT_PRICE * motion_price(quantiser)
        vectors, sad = self._encoder.search(frame.y, before.frame.y, last, price)
        unknown = (sad > _SPATIAL_BAR * deviations(frame.y)).flatten()
        vectors = vectors.view(-1, 2) * ~unknown.unsqueeze(1)
        modes = torch.where(vectors.any(1), Mode.INTER, Mode.SKIP).masked_fill(unknown, Mode.INTRA)
        return Predictors(modes.to(torch.uint8), vectors, torch.zeros_like(vectors))


def _saved_error(frame: Frame, reference: Frame, predictors: Predictors) -> float:
    """Roughly, the squared error by which a P frame's own vectors beat the median of their neighbours'."""
    vectors = predictors.vectors.view(1, *frame.grid, 2)
    steps = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]
    guesses = torch.stack([shift_grid(vectors, *step) for step in steps]).sort(0).values[len(steps) // 2]
    moves = (predictors.modes != Mode.INTRA).view(1, *frame.grid)
    true, guessed = (
        candidate_costs(frame.y, reference.y, torch.stack([vectors, guesses], 3), moves).long().unbind(3)
    )
    return int((guessed**2 - true**2).clamp_min(0).sum()) / MACROBLOCK**2
