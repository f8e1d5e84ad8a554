"""Loss that lasts for a time, however many packets are sent meanwhile."""

import torch
from torch import Tensor

from framemend.errors import check_range
from framemend.network.channel import Channel, Datagrams
from framemend.network.draws import redrawn
from framemend.network.losses import check_share

_FIRST_SPANS = 64


class OutageChannel(Channel):
    """Loses every packet during an outage. Outages and the times between them have exponential lengths.

    Their times follow from the seed and the trial alone, so all variants meet the same outages.

    Args:
        loss_rate: The long-run share of the time that the outages take.
        outage_ms: Their mean length.
    """

    def __init__(self, loss_rate: float, outage_ms: float = 60) -> None:
        super().__init__()
        check_share("loss_rate", loss_rate)
        check_range("outage_ms", outage_ms, 1, 10**6)
        self.loss_rate, self.outage_ms = loss_rate, outage_ms

    def start(self, trials: range) -> None:
        self._key: Tensor | None = None
        self._switches_ms = torch.zeros(len(trials), 1, dtype=torch.float64)

    def carry(self, packets: Datagrams) -> Tensor:
        if self.loss_rate in (0, 1):
            return packets.losing(torch.tensor(bool(self.loss_rate)))
        if self._key is None:
            # The draw of a call's first packet is the same in every link.
            self._key = packets.draws[:, :1]
        starts_out = self._key < self.loss_rate
        while self._switches_ms[:, -1].min() <= packets.time_ms.max():
            spans = torch.arange(max(_FIRST_SPANS, 2 * self._switches_ms.shape[1]))
            between_ms = self.outage_ms * (1 / self.loss_rate - 1)
            mean_ms = torch.where(starts_out ^ (spans % 2 == 1), self.outage_ms, between_ms)
            self._switches_ms = (-mean_ms * (-redrawn(self._key, spans)).log1p()).cumsum(1)
        switched = torch.searchsorted(self._switches_ms, packets.time_ms.contiguous(), right=True)
        return packets.losing(starts_out ^ (switched % 2 == 1))
