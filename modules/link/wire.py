"""A channel that is met a few packets at a time, by trials that each send packets of their own."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from framemend.transport import BernoulliChannel, BitErrorChannel, GilbertChannel, TraceChannel
from framemend.transport.draws import Channel
from framemend.types import Traffic

Draws = Callable[[int, Tensor], Tensor]
"""Maps a frame's number and int64 ``(trials, packets)`` places in that frame to uniform numbers."""

_ROW_BY_ROW = BernoulliChannel, BitErrorChannel, GilbertChannel, TraceChannel
"""The channels that take a row of traffic for each trial. Any other is asked once for each trial."""


class Wire:
    """Channels keep no state, so each call shows the channel all packets so far and keeps its verdict on the new ones.

    Attributes:
        bits: int64 ``(trials,)``, all that was sent.
    """

    def __init__(self, channel: Channel | None, draws: Draws, trials: range, spare_first_frame: bool) -> None:
        self._channel, self._draw, self._trials, self._spared = channel, draws, trials, spare_first_frame
        self.bits, self._count, self._exposed, self._lost = torch.zeros(4, len(trials), dtype=torch.int64)
        kinds = torch.float64, torch.int64, torch.int64, torch.bool, torch.bool
        # The draws, frames, sizes, regions and parity flags of each trial's packets, with no gaps.
        self._history = [torch.zeros(len(trials), 0, dtype=kind) for kind in kinds]
        self._number, self._frame_start, self._alike = 0, self._count, True

    @property
    def loss_rate(self) -> Tensor:
        """float64 ``(trials,)``, the share of the packets that were lost."""
        return self._lost.double() / self._exposed.clamp_min(1)

    def send(self, number: int, bits: Tensor, roi: Tensor, parity: bool = False) -> Tensor:
        """Send ``(trials, packets)`` in the time of frame ``number``, and mark those that are lost.

        A packet of zero bits stands for none.
        """
        present = bits > 0
        if number != self._number:
            self._number, self._frame_start = number, self._count
        places = self._count.unsqueeze(1) + present.cumsum(1) - 1
        self.bits, self._count = self.bits + bits.sum(1), self._count + present.sum(1)
        if self._channel is None or not present.any():
            return torch.zeros_like(present)
        self._alike = self._alike and bool((bits == bits[:1]).all())
        draws = self._draw(number, (places - self._frame_start.unsqueeze(1)).clamp_min(0))
        self._record(
            places, present, draws, torch.full_like(bits, number), bits, roi, torch.full_like(roi, parity)
        )
        if self._spared and not number:
            return torch.zeros_like(present)
        lost = self._verdict(self._channel).gather(1, places.clamp_min(0)) & present
        self._exposed, self._lost = self._exposed + present.sum(1), self._lost + lost.sum(1)
        return lost

    def _record(self, places: Tensor, present: Tensor, *columns: Tensor) -> None:
        growth = int(self._count.max()) - self._history[0].shape[1]
        self._history = [nn.functional.pad(past, (0, growth)) for past in self._history]
        rows, packets = present.nonzero(as_tuple=True)
        for past, new in zip(self._history, columns, strict=True):
            past[rows, places[rows, packets]] = new[rows, packets]

    def _verdict(self, channel: Channel) -> Tensor:
        draws, *traffic = self._history
        if self._alike:
            return channel(draws, Traffic(*(part[0] for part in traffic)), self._trials)
        if type(channel) in _ROW_BY_ROW:
            return channel(draws, Traffic(*traffic), self._trials)
        lost = torch.zeros_like(draws, dtype=torch.bool)
        for row, count in enumerate(self._count.tolist()):
            own = Traffic(*(part[row, :count] for part in traffic))
            lost[row, :count] = channel(draws[row : row + 1, :count], own, self._trials[row : row + 1])[0]
        return lost
