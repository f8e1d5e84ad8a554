"""The exact size of packets, counted without writing them. It runs on the host, as packetizers do."""

import numpy as np
import torch
from torch import Tensor

from framemend.codec.block.symbols import Mode, Symbols
from framemend.codec.block.syntax import DC_ACROSS, DC_INSIDE, DC_ORDERS, JUMP, MODE_WORDS, FrameFormat
from framemend.codec.block.vlc import TextureBits


def _unsigned(values: np.ndarray, order: np.ndarray | int = 0) -> np.ndarray:
    """:func:`framemend.codec.block.vlc.unsigned_bits` in NumPy, whose calls cost far less on arrays this small."""
    return 2 * np.frexp(values + (1 << order))[1] - 1 - order


def _signed(values: np.ndarray, order: np.ndarray | int = 0) -> np.ndarray:
    """Summed over the first axis."""
    return _unsigned(np.maximum(2 * values - 1, -2 * values), order).sum(0)


def _dc_bits(dc: np.ndarray, guesses: np.ndarray, sources: dict[int, int]) -> np.ndarray:
    blocks = list(sources)
    return _signed(dc[blocks] - guesses[list(sources.values())], np.array(DC_ORDERS)[blocks, None])


def _columns(values: Tensor) -> np.ndarray:
    return np.ascontiguousarray(values.cpu().numpy().T, np.int64)


class Prices:
    """The bits of one frame's macroblocks in any order. A macroblock is predicted from the one before it in
    its packet and from no other, so two prices for each are enough for every layout. Results are on the CPU.
    """

    def __init__(self, symbols: Symbols, form: FrameFormat, texture: TextureBits) -> None:
        self._form, predictors = form, symbols.predictors
        intra = predictors.modes == Mode.INTRA
        coefficients = _columns(texture.total(texture(symbols.levels, intra), intra))
        modes = _columns(predictors.modes)
        self._intra = modes == Mode.INTRA
        self._moves = (modes != Mode.SKIP) & ~self._intra
        self._vectors = _columns(predictors.vectors) // form.vector_step
        self._dc = _columns(symbols.levels.select(2, 0)) * self._intra

        own = np.array([len(MODE_WORDS[form.intra].get(mode, "")) for mode in Mode])[modes]
        own += coefficients * (modes != Mode.SKIP) + _dc_bits(self._dc, self._dc, DC_INSIDE) * self._intra
        second = _signed(_columns(predictors.confined) // form.vector_step - self._vectors)
        self._own = own + second * (modes == Mode.LEAKY)
        alone = (
            _signed(self._vectors) * self._moves + _dc_bits(self._dc, 0 * self._dc, DC_ACROSS) * self._intra
        )
        self._opening = self._own + form.overhead_bits + alone

    def __call__(self, addresses: Tensor) -> tuple[Tensor, Tensor]:
        """See :attr:`framemend.types.Queue.price`."""
        at = addresses.numpy()
        return torch.from_numpy(self._following(at)), torch.from_numpy(self._opening[at])

    def packets(self, index: Tensor) -> Tensor:
        """The bits of each packet, given the packet of each macroblock in raster order."""
        order, packet = self._form.order.numpy(), index.numpy()
        at = order[packet[order].argsort(kind="stable")]
        bits = np.where(np.diff(packet[at], prepend=-1) > 0, self._opening[at], self._following(at))
        return torch.from_numpy((np.bincount(packet[at], bits).astype(np.int64) + 7) // 8 * 8)

    def _following(self, at: np.ndarray) -> np.ndarray:
        before, position = np.roll(at, 1), self._form.position.numpy()
        gaps = position[at] - position[before] - 2
        jumps = (len(MODE_WORDS[self._form.intra][JUMP]) + _unsigned(np.maximum(gaps, 0))) * (gaps >= 0)
        motion = _signed(self._vectors[:, at] - self._vectors[:, before])
        across = _dc_bits(self._dc[:, at], self._dc[:, before], DC_ACROSS)
        return self._own[at] + jumps + motion * self._moves[at] + across * self._intra[at]
