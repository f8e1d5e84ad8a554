"""The exact size of packets, counted without writing them. It runs on the host, as packetizers do."""

import copy
from typing import Self

import numpy as np
import torch
from torch import Tensor

from framemend.codec.block.symbols import Mode, Symbols
from framemend.codec.block.syntax import (
    DC_ACROSS,
    DC_INSIDE,
    DC_ORDERS,
    JUMP,
    MODE_WORDS,
    QUANTISER_BITS,
    FrameFormat,
)
from framemend.ops.transfer import moved


def _unsigned(values: np.ndarray, order: np.ndarray | int = 0) -> np.ndarray:
    """:func:`framemend.codec.block.vlc.unsigned_bits` in NumPy, whose calls cost far less on arrays this small."""
    return 2 * np.frexp(values + (1 << order))[1] - 1 - order


def _signed(values: np.ndarray, order: np.ndarray | int = 0) -> np.ndarray:
    """Summed over the first axis."""
    return _unsigned(np.maximum(2 * values - 1, -2 * values), order).sum(0)


def _dc_bits(dc: np.ndarray, guesses: np.ndarray, sources: dict[int, int]) -> np.ndarray:
    blocks = list(sources)
    return _signed(dc[blocks] - guesses[list(sources.values())], np.array(DC_ORDERS)[blocks, None, None])


class Prices:
    """The bits of one frame's macroblocks in any order. A macroblock is predicted from the one before it in
    its packet and from no other, so two prices for each are enough for every layout.

    The arguments are those of :meth:`needs`, on the CPU. Inside, the last two axes are streams and macroblocks.

    Attributes:
        asked: Whether a packetizer has asked for prices.
    """

    def __init__(self, form: FrameFormat, *needed: Tensor) -> None:
        self._form, self.asked = form, False
        modes, vectors, confined, dc, texture, *offsets = (
            np.ascontiguousarray(part.numpy().T, np.int64).reshape(*part.shape[1:], -1, len(form.order))
            for part in needed
        )
        self._intra, self._coded = modes == Mode.INTRA, modes != Mode.SKIP
        self._vectors, self._dc = vectors // form.vector_step, dc * self._intra
        self._offsets = offsets[0][None] if offsets else None
        own = np.array([len(MODE_WORDS[form.intra].get(mode, "")) for mode in Mode])[modes]
        own += texture * self._coded + _dc_bits(self._dc, self._dc, DC_INSIDE) * self._intra
        self._own = own + _signed(confined // form.vector_step - self._vectors) * (modes == Mode.LEAKY)
        header = form.overhead_bits + QUANTISER_BITS * bool(offsets)
        self._opening = header + self._after(slice(None), None)

    @staticmethod
    def needs(symbols: Symbols, texture_bits: Tensor) -> list[Tensor]:
        """All that prices depend on, the predictors first."""
        offsets = [] if symbols.offsets is None else [symbols.offsets]
        return [*symbols.predictors.parts, symbols.levels.select(2, 0), texture_bits, *offsets]

    @classmethod
    def of(cls, symbols: Symbols, texture_bits: Tensor, form: FrameFormat) -> Self:
        return cls(form, *moved(cls.needs(symbols, texture_bits), "cpu"))

    def stream(self, number: int) -> Self:
        """The prices of one stream."""
        own = copy.copy(self)
        vars(own).update(
            {k: v[..., number : number + 1, :] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        )
        return own

    def __call__(self, addresses: Tensor) -> tuple[Tensor, Tensor]:
        """See :attr:`framemend.types.Queue.price`; for the first stream."""
        at, self.asked = addresses.numpy(), True
        return torch.from_numpy(self._following(at)[0]), torch.from_numpy(self._opening[0, at])

    def packets(self, index: Tensor) -> Tensor:
        """The bits ``(streams, packets)``, given the packet of each macroblock in raster order."""
        order, packet = self._form.order.numpy(), index.numpy()
        at = order[packet[order].argsort(kind="stable")]
        opens = np.diff(packet[at], prepend=-1) > 0
        bits = np.where(opens, self._opening[:, at], self._following(at))
        sums = np.zeros((len(bits), packet.max() + 1), np.int64)
        sums[:, packet[at][opens]] = np.add.reduceat(bits, opens.nonzero()[0], 1)
        return torch.from_numpy((sums + 7) // 8 * 8)

    def _following(self, at: np.ndarray) -> np.ndarray:
        before, position = np.roll(at, 1), self._form.position.numpy()
        gaps = position[at] - position[before] - 2
        jumps = (len(MODE_WORDS[self._form.intra][JUMP]) + _unsigned(np.maximum(gaps, 0))) * (gaps >= 0)
        return jumps + self._after(at, before)

    def _after(self, at: np.ndarray | slice, before: np.ndarray | None) -> np.ndarray:
        """The bits of the macroblocks ``at`` when predicted from those ``before``, or from nothing."""

        def guess(values: np.ndarray) -> np.ndarray:
            return 0 * values if before is None else values[..., before]

        coded, intra = self._coded[:, at], self._intra[:, at]
        bits = self._own[:, at] + _signed(self._vectors[..., at] - guess(self._vectors)) * (coded & ~intra)
        bits += _dc_bits(self._dc[..., at], guess(self._dc), DC_ACROSS) * intra
        if self._offsets is not None:
            bits += _signed(self._offsets[..., at] - guess(self._offsets)) * coded
        return bits
