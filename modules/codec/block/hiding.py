"""Hiding bits in the quantised coefficients of a frame, so that each packet carries its own."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from framemend.codec.block.quantiser import UNIT
from framemend.errors import check_range
from framemend.ops.cpu import kernel
from framemend.ops.dct import ZIGZAG
from framemend.types import GREY

_MOST_BITS = 64
"""For each macroblock of a carrier, with odd-even embedding. A trellis may hide twice as many."""

_HEAD_SHARE = 8
"""One coefficient in so many tells the length of the message. A trellis needs down to a quarter of them."""

_UNSEEN_PER_BIT = 3
"""With odd-even embedding, a packet holds one bit for so many changes that would stay unseen."""

_CANDIDATES = 8
"""The trellis tries only so many of the cheapest changes of each group."""

# The threshold of visibility has the form of Watson's model for the DCT, with his two exponents. A straight
# line over frequency stands in for his table.
_THRESHOLD_AT_DC, _THRESHOLD_SLOPE = 6, 1.5
_LUMINANCE_MASKING, _CONTRAST_MASKING = 0.65, 0.7
_DARKEST = 64
"""Blocks below this brightness are taken to hide as much as one at it."""

_PLAIN_THRESHOLD = 12
"""At this threshold, a squared error of one squared quantiser weighs as much as one bit."""

_MOST_CREDIT = 0.85
"""The trellis makes many changes, so it lets the bits that one saves make up for this share of its error."""

# A rough count of a level's bits: a base, and more for its frequency and for the root of its size.
_LEVEL_BITS, _BITS_PER_FREQUENCY, _BITS_PER_ROOT = 5, 0.5, 1.5
_UNSKIP_BITS = 10
"""What a skipped macroblock pays for its first level: a mode, a vector and a pattern of coded blocks."""


class CoefficientHiding(nn.Module):
    """Odd-even embedding after a keyed shuffle. It runs on the host.

    The shuffle deals a packet's coefficients, less the lowest frequencies, into one group for each bit, so
    that busy and flat blocks share the load. The bit is the parity of its group's levels. Where that is wrong,
    one level moves by one: that which costs least in visible error and in rate. The first eighth of the
    coefficients tells the message's length in the same way. Reading therefore needs no visual model.

    With a ``span`` above 1 this is a syndrome-trellis code: each level also counts towards a keyed choice of the
    next few bits, so that one change can mend several, and the Viterbi algorithm finds the cheapest changes.

    A message is cut to the packet's capacity, which follows the number of changes that would add less error than
    the threshold of visibility. That grows with frequency, brightness and the coefficient's own size.

    Args:
        key: Seeds the shuffle.
        spared: How many coefficients at the start of the zigzag, DC included, never change.
        span: The most bits that one level counts towards. The work doubles with each.
    """

    def __init__(self, key: int = 0, spared: int = 6, span: int = 1) -> None:
        super().__init__()
        check_range("key", key, 0, 2**32 - 1, whole=True)
        check_range("spared", spared, 1, 32, whole=True)
        check_range("span", span, 1, 10, whole=True)
        self.key, self.spared, self.span = key, spared, span

    def forward(
        self,
        levels: Tensor,
        coefficients: Tensor,
        quantiser: int,
        index: Tensor,
        messages: list[str],
        skipped: Tensor | None = None,
    ) -> Tensor:
        """Embed as much as fits of each message in the packet of the same number.

        Args:
            levels: int16 ``(macroblocks, 6, 64)``.
            coefficients: The unquantised values, in sixteenths.
            quantiser: In sixteenths.
            index: int64 ``(macroblocks,)``, the packet of each.
            messages: One string of bits for each packet.
            skipped: bool ``(macroblocks,)``, those whose residual is not known and whose first level costs more.

        Returns:
            The new levels.
        """
        marked = levels.cpu().numpy().copy()
        usable = marked[:, :, self.spared :].flatten()
        idle = np.zeros(len(marked), bool) if skipped is None else skipped.cpu().numpy()
        moves, costs, hidden = self._changes(
            marked, coefficients.cpu().numpy() / UNIT, quantiser / UNIT, idle
        )
        deal = _Deal(index.numpy(), len(messages), 6 * (64 - self.spared), self.key, self.span)
        # A longer span makes fewer changes for each bit, so the same unseen changes hold more bits.
        unseen = np.bincount(deal.packet, hidden, len(messages)).astype(int)
        capacity = np.minimum(unseen * self.span // _UNSEEN_PER_BIT, deal.most)
        lengths = np.minimum(capacity, [len(message) for message in messages])
        told = [f"{length:0{width}b}" for length, width in zip(lengths, deal.widths, strict=True)]
        wanted = "".join(told + [message[:length] for message, length in zip(messages, lengths, strict=True)])
        groups, taps = deal.groups(lengths)
        wrong = _parities(usable, groups, taps, len(wanted)) != np.array(list(wanted), int)
        ranked = np.lexsort((costs, groups))
        ranked = ranked[groups[ranked] >= 0]
        place_in_group = np.arange(len(ranked)) - np.searchsorted(groups[ranked], groups[ranked])
        if self.span == 1:
            changed = ranked[(place_in_group == 0) & wrong[groups[ranked]]]
        else:
            tried = ranked[place_in_group < _CANDIDATES]
            # No change is free, so that none is made without need.
            changed = tried[
                _viterbi(groups[tried], taps[tried], np.maximum(costs[tried], 1), wrong, self.span)
            ]
        usable[changed] += moves[changed]
        marked[:, :, self.spared :] = usable.reshape(len(marked), 6, -1)
        return torch.from_numpy(marked).to(levels.device)

    def extract(self, levels: Tensor, index: Tensor, packets: int) -> list[str]:
        """Read each packet's message from that packet's own levels."""
        usable = levels.cpu().numpy()[:, :, self.spared :].flatten()
        deal = _Deal(index.numpy(), packets, 6 * (64 - self.spared), self.key, self.span)

        def read(lengths: np.ndarray) -> list[str]:
            sizes = np.concatenate([deal.widths, lengths])
            bits = "".join(map(str, _parities(usable, *deal.groups(lengths), sizes.sum())))
            return [bits[end - size : end] for size, end in zip(sizes, sizes.cumsum(), strict=True)]

        told = read(np.zeros(packets, int))[:packets]
        return read(np.minimum([int(word, 2) for word in told], deal.most))[packets:]

    def _changes(
        self, levels: np.ndarray, values: np.ndarray, q: float, skipped: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """For each usable coefficient: its better move, that move's cost, and whether it stays unseen."""
        values = values * ~skipped[:, None, None]
        brightness = np.ones((len(values), 6, 1))
        brightness[:, :4] = (
            np.clip(values[:, :4, :1] / 8 + GREY, _DARKEST, 255) / GREY
        ) ** _LUMINANCE_MASKING
        frequency = np.hypot(*np.divmod(np.array(ZIGZAG[self.spared :]), 8))
        sizes, values = np.abs(levels[:, :, self.spared :]), values[:, :, self.spared :]
        plain = (_THRESHOLD_AT_DC + _THRESHOLD_SLOPE * frequency) * brightness
        threshold = np.maximum(plain, np.abs(values) ** _CONTRAST_MASKING * plain ** (1 - _CONTRAST_MASKING))
        tried = np.stack([sizes, sizes + 1, np.maximum(sizes - 1, 0)])
        errors = np.abs(np.abs(values) - (2 * tried + np.sign(tried)) * q)
        bits = _LEVEL_BITS + _BITS_PER_FREQUENCY * frequency + _BITS_PER_ROOT * np.sqrt(tried)
        bits = np.where(tried > 0, bits + _UNSKIP_BITS * skipped[:, None, None], 0)
        costs = (errors[1:] ** 2 - errors[0] ** 2) * (_PLAIN_THRESHOLD / threshold) ** 2
        added = q**2 * (bits[1:] - bits[0])
        costs += np.maximum(added, 0 if self.span == 1 else -_MOST_CREDIT * np.maximum(costs, 0))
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

    def __init__(self, index: np.ndarray, packets: int, each: int, key: int, span: int) -> None:
        self.packet = index.repeat(each)
        sizes = np.bincount(index, minlength=packets)
        # The legacy generator, because NumPy promises that its stream never changes.
        shuffled = np.random.RandomState(key).permutation(len(self.packet))
        dealt = shuffled[self.packet[shuffled].argsort(kind="stable")]
        self.rank = np.empty_like(dealt)
        self.rank[dealt] = np.arange(len(dealt)) - each * (sizes.cumsum() - sizes).repeat(sizes * each)
        self.head = (sizes * each // (_HEAD_SHARE * min(span, 4)))[self.packet]
        # Every level counts towards its own group's bit, so each bit can always be set.
        self.taps = np.random.RandomState(key).randint(2**span, size=len(dealt))[self.rank] | 1
        self.most = sizes * _MOST_BITS * min(span, 2)
        self.widths = np.maximum(np.frexp(self.most)[1], 1)

    def groups(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first bit that each coefficient carries, and as a mask all that it carries from there on.

        The length fields of all packets come first, and then all messages. -1 stands for no bit.
        """
        sizes = np.concatenate([self.widths, lengths])
        field = self.packet + len(lengths) * (self.rank >= self.head)
        size = sizes[field]
        place = self.rank % np.maximum(size, 1)
        inside_field = (1 << np.minimum(size - place, 32)) - 1
        return np.where(size > 0, (sizes.cumsum() - sizes)[field] + place, -1), self.taps & inside_field


def _parities(levels: np.ndarray, groups: np.ndarray, taps: np.ndarray, count: int) -> np.ndarray:
    odd = levels & 1 == 1
    carrier, offset = np.nonzero(taps[odd, None] >> np.arange(int(taps.max()).bit_length()) & 1)
    return np.bincount(groups[odd][carrier] + offset, minlength=count) & 1


@kernel
def _viterbi(groups: Any, taps: Any, costs: Any, wrong: Any, span: int) -> Any:
    """The cheapest choice of changes, which are sorted by group, that flips the wrong bits and no others.

    A state holds which of the next ``span`` bits the changes so far have flipped.
    """
    states = 1 << span
    closes = np.append(groups[1:] != groups[:-1], True)
    best, taken = np.full(states, np.inf), np.zeros((len(groups), states), np.bool_)
    best[0] = 0
    for step in range(len(groups)):
        before = best.copy()
        for state in range(states):
            cost = before[state ^ taps[step]] + costs[step]
            taken[step, state] = cost < before[state]
            best[state] = min(cost, before[state])
        if closes[step]:
            for state in range(states):
                best[state] = best[2 * state + wrong[groups[step]]] if state < states // 2 else np.inf
    state, chosen = 0, np.zeros(len(groups), np.bool_)
    for step in range(len(groups) - 1, -1, -1):
        if closes[step]:
            state = 2 * state + wrong[groups[step]]
        if taken[step, state]:
            chosen[step], state = True, state ^ taps[step]
    return chosen
