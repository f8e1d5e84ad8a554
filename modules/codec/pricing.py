"""The exact size of packets, counted on tensors without writing them."""

import torch
from torch import Tensor

from framemend.codec.symbols import Mode, Symbols
from framemend.codec.syntax import DC_ACROSS, DC_INSIDE, DC_ORDERS, JUMP, MODE_WORDS, FrameFormat
from framemend.codec.vlc import TextureBits, signed_bits, unsigned_bits


class Prices:
    """The bits of one frame's macroblocks in any order. A macroblock is predicted from the one before it in
    its packet and from no other, so two prices for each are enough for every layout. Results are on the CPU.
    """

    def __init__(self, symbols: Symbols, form: FrameFormat, texture: TextureBits) -> None:
        self._form = form
        intra = symbols.predictors.modes == Mode.INTRA
        coefficients = texture.total(texture(symbols.levels, intra), intra).cpu()
        predictors, self._intra = symbols.predictors.to("cpu"), intra.cpu()
        modes = predictors.modes
        self._moves = (modes != Mode.SKIP) & ~self._intra
        self._vectors = predictors.vectors // form.vector_step
        self._dc = symbols.levels[:, :, 0].cpu() * self._intra.unsqueeze(1)

        words = MODE_WORDS[form.intra]
        own = torch.tensor([len(words.get(mode, "")) for mode in Mode])[modes.long()]
        own += (
            coefficients * (modes != Mode.SKIP) + self._dc_bits(self._dc, self._dc, DC_INSIDE) * self._intra
        )
        second = signed_bits(predictors.confined // form.vector_step - self._vectors)
        self._own = own + second.sum(1) * (modes == Mode.LEAKY)
        self._opening = self._own + form.overhead_bits + self._predicted(slice(None), None)

    def __call__(self, addresses: Tensor) -> tuple[Tensor, Tensor]:
        """See :attr:`framemend.types.Queue.price`."""
        before = addresses.roll(1)
        gaps = self._form.position[addresses] - self._form.position[before] - 2
        jumps = (len(MODE_WORDS[self._form.intra][JUMP]) + unsigned_bits(gaps.clamp_min(0))) * (gaps >= 0)
        return self._own[addresses] + jumps + self._predicted(addresses, before), self._opening[addresses]

    def packets(self, index: Tensor) -> Tensor:
        """The bits of each packet, given the packet of each macroblock in raster order."""
        packet, places = index[self._form.order].sort(stable=True)
        following, opening = self(self._form.order[places])
        opens = packet.diff(prepend=packet.new_full((1,), -1)) > 0
        bits = torch.zeros(int(packet[-1]) + 1, dtype=torch.int64)
        return (bits.index_add_(0, packet, torch.where(opens, opening, following)) + 7) // 8 * 8

    def _predicted(self, addresses: Tensor | slice, before: Tensor | None) -> Tensor:
        vectors, dc = self._vectors[addresses], self._dc[addresses]
        motion = signed_bits(vectors if before is None else vectors - self._vectors[before]).sum(1)
        across = self._dc_bits(dc, torch.zeros_like(dc) if before is None else self._dc[before], DC_ACROSS)
        return motion * self._moves[addresses] + across * self._intra[addresses]

    @staticmethod
    def _dc_bits(dc: Tensor, guesses: Tensor, sources: dict[int, int]) -> Tensor:
        orders = torch.tensor([DC_ORDERS[block] for block in sources], dtype=torch.int32)
        return signed_bits(dc[:, list(sources)] - guesses[:, list(sources.values())], orders).sum(1)
