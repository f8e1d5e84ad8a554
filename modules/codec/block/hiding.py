"""Hiding bits in the quantised coefficients of an intra frame, so that each packet carries its own."""

import numpy as np
import torch
from torch import Tensor, nn

from framemend.codec.block.quantiser import UNIT
from framemend.errors import check_range
from framemend.ops.dct import ZIGZAG

_MOST_BITS = 64
"""For each macroblock of a carrier."""


class CoefficientHiding(nn.Module):
    """Odd-even embedding after a keyed shuffle. It runs on the host.

    The shuffle deals a packet's coefficients, less the lowest frequencies, into one group for each bit, so
    that busy and flat blocks share the load. The bit is the parity of its group's levels. Where that is wrong,
    one level moves by one: that which costs least in visible error and in rate. The first eighth of the
    coefficients tells the message's length in the same way. Reading therefore needs no visual model.

    A message is cut to the packet's capacity: a third of the number of changes that would add less error than
    the threshold of visibility, which grows with frequency, brightness and the coefficient's own size.

    Args:
        key: Seeds the shuffle.
        spared: How many coefficients at the start of the zigzag, DC included, never change.
    """

    def __init__(self, key: int = 0, spared: int = 6) -> None:
        super().__init__()
        check_range("key", key, 0, 2**32 - 1, whole=True)
        check_range("spared", spared, 1, 32, whole=True)
        self.key, self.spared = key, spared

    def forward(
        self, levels: Tensor, coefficients: Tensor, quantiser: int, index: Tensor, messages: list[str]
    ) -> Tensor:
        """Embed as much as fits of each message in the packet of the same number.

        Args:
            levels: int16 ``(macroblocks, 6, 64)``.
            coefficients: The unquantised values, in sixteenths.
            quantiser: In sixteenths.
            index: int64 ``(macroblocks,)``, the packet of each.
            messages: One string of bits for each packet.

        Returns:
            The new levels.
        """
        marked = levels.cpu().numpy().copy()
        usable = marked[:, :, self.spared :].flatten()
        moves, costs, hidden = self._changes(marked, coefficients.cpu().numpy() / UNIT, quantiser / UNIT)
        deal = _Deal(index.numpy(), len(messages), 6 * (64 - self.spared), self.key)
        capacity = np.minimum(np.bincount(deal.packet, hidden, len(messages)).astype(int) // 3, deal.most)
        lengths = np.minimum(capacity, [len(message) for message in messages])
        told = [f"{length:0{width}b}" for length, width in zip(lengths, deal.widths, strict=True)]
        wanted = "".join(told + [message[:length] for message, length in zip(messages, lengths, strict=True)])
        groups = deal.groups(lengths)
        wrong = np.append(_parities(usable, groups, len(wanted)) != np.array(list(wanted), int), False)
        ranked = np.lexsort((costs, groups))
        cheapest = ranked[np.unique(groups[ranked], return_index=True)[1]]
        changed = cheapest[wrong[groups[cheapest]]]
        usable[changed] += moves[changed]
        marked[:, :, self.spared :] = usable.reshape(len(marked), 6, -1)
        return torch.from_numpy(marked).to(levels.device)

    def extract(self, levels: Tensor, index: Tensor, packets: int) -> list[str]:
        """Read each packet's message from that packet's own levels."""
        usable = levels.cpu().numpy()[:, :, self.spared :].flatten()
        deal = _Deal(index.numpy(), packets, 6 * (64 - self.spared), self.key)

        def read(lengths: np.ndarray) -> list[str]:
            sizes = np.concatenate([deal.widths, lengths])
            bits = "".join(map(str, _parities(usable, deal.groups(lengths), sizes.sum())))
            return [bits[end - size : end] for size, end in zip(sizes, sizes.cumsum(), strict=True)]

        told = read(np.zeros(packets, int))[:packets]
        return read(np.minimum([int(word, 2) for word in told], deal.most))[packets:]

    def _changes(self, levels: np.ndarray, values: np.ndarray, q: float) -> tuple[np.ndarray, ...]:
        """For each usable coefficient: its better move, that move's cost, and whether it stays unseen."""
        brightness = np.ones((len(values), 6, 1))
        brightness[:, :4] = (np.clip(values[:, :4, :1] / 8 + 128, 64, 255) / 128) ** 0.65
        frequency = np.hypot(*np.divmod(np.array(ZIGZAG[self.spared :]), 8))
        sizes, values = np.abs(levels[:, :, self.spared :]), values[:, :, self.spared :]
        plain = (6 + 1.5 * frequency) * brightness
        threshold = np.maximum(plain, np.abs(values) ** 0.7 * plain**0.3)
        tried = np.stack([sizes, sizes + 1, np.maximum(sizes - 1, 0)])
        errors = np.abs(np.abs(values) - (2 * tried + np.sign(tried)) * q)
        bits = np.where(tried > 0, 5 + frequency / 2 + 1.5 * np.sqrt(tried), 0)
        costs = (errors[1:] ** 2 - errors[0] ** 2) * (12 / threshold) ** 2 + q**2 * np.maximum(
            bits[1:] - bits[0], 0
        )
        down = (sizes > 0) & (costs[1] < costs[0])
        moves = np.where(down, -1, 1) * np.where(values < 0, -1, 1)
        hidden = np.where(down, errors[2], errors[1]) - errors[0] < threshold
        return (
            moves.flatten().astype(np.int16),
            np.where(down, costs[1], costs[0]).flatten(),
            hidden.flatten(),
        )


class _Deal:
    """The keyed order of each packet's coefficients. It depends on that packet's addresses alone."""

    def __init__(self, index: np.ndarray, packets: int, each: int, key: int) -> None:
        self.packet = index.repeat(each)
        sizes = np.bincount(index, minlength=packets)
        # The legacy generator, because NumPy promises that its stream never changes.
        shuffled = np.random.RandomState(key).permutation(len(self.packet))
        dealt = shuffled[self.packet[shuffled].argsort(kind="stable")]
        self.rank = np.empty_like(dealt)
        self.rank[dealt] = np.arange(len(dealt)) - each * (sizes.cumsum() - sizes).repeat(sizes * each)
        self.head = (sizes * each // 8)[self.packet]
        self.most = sizes * _MOST_BITS
        self.widths = np.maximum(np.frexp(self.most)[1], 1)

    def groups(self, lengths: np.ndarray) -> np.ndarray:
        """The bit that each coefficient carries: all length fields first, then all messages; -1 for none."""
        sizes = np.concatenate([self.widths, lengths])
        field = self.packet + len(lengths) * (self.rank >= self.head)
        size = sizes[field]
        return np.where(size > 0, (sizes.cumsum() - sizes)[field] + self.rank % np.maximum(size, 1), -1)


def _parities(levels: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(groups[(levels & 1 == 1) & (groups >= 0)], minlength=count) & 1
