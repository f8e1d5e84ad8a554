"""The exact size of packets, counted without writing them. It runs on the host, as packetizers do."""

import copy
from typing import Any, Self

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
from framemend.codec.block.vlc import golomb_bits, signed_golomb_bits
from framemend.ops.cpu import kernel
from framemend.ops.transfer import moved

_SKIP, _LEAKY, _INTRA = Mode.SKIP, Mode.LEAKY, Mode.INTRA
_WORD_BITS = {
    intra: np.array([len(words.get(word, "")) for word in range(JUMP + 1)])
    for intra, words in MODE_WORDS.items()
}
_DC_SOURCES = tuple({**DC_INSIDE, **DC_ACROSS}[block] for block in range(6))
_DC_IS_INSIDE = tuple(block in DC_INSIDE for block in range(6))


@kernel
def _price(frame: Any, order: Any, position: Any, words: Any, step: int, header: int, out: Any) -> None:
    """For each stream and each macroblock of ``order``: its bits after the one before it, and as the first."""
    modes, vectors, confined, dc, texture, offsets = frame
    for n in range(len(modes)):
        for place, at in enumerate(order):
            mode, before = modes[n, at], order[place - 1]
            for opens in range(2):
                follows, gap = 1 - opens, position[at] - position[before] - 2
                bits = words[mode] + (header if opens else words[JUMP] + golomb_bits(gap) if gap >= 0 else 0)
                if mode != _SKIP:
                    bits += texture[n, at]
                    if offsets.shape[1]:
                        bits += signed_golomb_bits(offsets[n, at] - follows * offsets[n, before], 0)
                for axis in range(2 if mode != _SKIP and mode != _INTRA else 0):
                    own = vectors[n, at, axis] // step
                    bits += signed_golomb_bits(own - follows * (vectors[n, before, axis] // step), 0)
                    bits += (
                        signed_golomb_bits(confined[n, at, axis] // step - own, 0) if mode == _LEAKY else 0
                    )
                for block in range(6 if mode == _INTRA else 0):
                    across = follows * (modes[n, before] == _INTRA) * dc[n, before, _DC_SOURCES[block]]
                    predicted = dc[n, at, _DC_SOURCES[block]] if _DC_IS_INSIDE[block] else across
                    bits += signed_golomb_bits(dc[n, at, block] - predicted, DC_ORDERS[block])
                out[opens, n, place] = bits


class Prices:
    """The bits of one frame's macroblocks in any order. A macroblock is predicted from the one before it in
    its packet and from no other, so two prices for each are enough for every layout.

    The further arguments are those of :meth:`needs`, on the CPU.

    Attributes:
        asked: Whether a packetizer has asked for prices.
    """

    def __init__(self, form: FrameFormat, *needed: Tensor) -> None:
        self._form, self.asked = form, False
        self._frame = [
            np.ascontiguousarray(p.numpy()).reshape(-1, len(form.order), *p.shape[1:]) for p in needed
        ]
        self._header = form.overhead_bits + QUANTISER_BITS * (len(needed) > 5)
        if len(needed) == 5:
            self._frame.append(np.zeros((len(self._frame[0]), 0), np.int16))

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
        own._frame = [part[number : number + 1] for part in self._frame]
        return own

    def __call__(self, addresses: Tensor) -> tuple[Tensor, Tensor]:
        """See :attr:`framemend.types.Queue.price`; for the first stream."""
        self.asked = True
        following, opening = torch.from_numpy(self._both(addresses.numpy())[:, 0])
        return following, opening

    def packets(self, index: Tensor) -> Tensor:
        """The bits ``(streams, packets)``, given the packet of each macroblock in raster order."""
        order, packet = self._form.order.numpy(), index.numpy()
        at = order[packet[order].argsort(kind="stable")]
        (following, opening), own = self._both(at), packet[at]
        opens = np.concatenate([[True], own[1:] != own[:-1]])
        sums = np.zeros((len(opening), own[-1] + 1), np.int64)
        sums[:, own[opens]] = np.add.reduceat(np.where(opens, opening, following), opens.nonzero()[0], 1)
        return torch.from_numpy((sums + 7) // 8 * 8)

    def _both(self, order: np.ndarray) -> np.ndarray:
        form, out = self._form, np.empty((2, len(self._frame[0]), len(order)), np.int64)
        words, order = _WORD_BITS[form.intra], np.ascontiguousarray(order)
        _price(tuple(self._frame), order, form.position.numpy(), words, form.vector_step, self._header, out)
        return out
