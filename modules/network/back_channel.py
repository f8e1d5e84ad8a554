"""The way of the receiver's reports."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from framemend.network.clock import TOLERANCE_MS, Clock
from framemend.network.records import PacketGroup, PacketReport


class _UnderWay(NamedTuple):
    first_ms: float
    packets: PacketGroup
    arrival_ms: Tensor
    heard_ms: Tensor


class BackChannel:
    """Holds each report back until it reaches the sender, who learns of the network in no other way.

    The receiver reports a packet when it arrives, and a lost one when it would have arrived. It says so again with
    every frame until a report gets through.

    Args:
        clock: The call's.
        dropped: bool ``(trials, frames)``, True where the reports made during that frame are lost.
    """

    def __init__(self, clock: Clock, dropped: Tensor) -> None:
        self._clock, numbers = clock, torch.arange(dropped.shape[1]).double()
        through = torch.where(dropped, torch.inf, numbers).flip(1).cummin(1).values.flip(1)
        self._repeats = through - numbers
        self._under_way: list[_UnderWay] = []

    def heard_ms(self, sent_ms: Tensor) -> Tensor:
        """When the sender learns the fate of undelayed ``(trials, packets)`` that it sent at these times."""
        frame_ms = self._clock.frame_ms
        during = ((sent_ms + TOLERANCE_MS) / frame_ms).clamp_max(self._repeats.shape[1] - 1).long()
        return sent_ms + self._clock.round_trip_ms + self._repeats.gather(1, during) * frame_ms

    def post(self, packets: PacketGroup, arrival_ms: Tensor) -> None:
        """Set the reports on a group on their way."""
        noticed = torch.where(arrival_ms.isinf(), packets.time_ms, arrival_ms - self._clock.one_way_ms)
        self._keep(packets, arrival_ms, self.heard_ms(noticed).masked_fill(packets.bits == 0, math.inf))

    def collect(self, until_ms: float, received_ms: Sequence[Tensor]) -> list[PacketReport]:
        """The reports that reach the sender by then, given when the receiver has each packet of each frame."""
        reports, under_way, self._under_way = [], self._under_way, []
        for item in under_way:
            if item.first_ms > until_ms:
                self._under_way.append(item)
                continue
            _, packets, arrival_ms, heard_ms = item
            due = heard_ms <= until_ms
            wanted = due & arrival_ms.isinf() & (packets.kind != "parity")
            if packets.kind != "parity":
                wanted &= received_ms[packets.frame] > heard_ms - self._clock.one_way_ms + TOLERANCE_MS
            known = heard_ms.masked_fill(~due, math.inf), arrival_ms.masked_fill(~due, math.nan)
            reports.append(PacketReport(packets, *known, wanted))
            self._keep(packets, arrival_ms, heard_ms.masked_fill(due, math.inf))
        return reports

    def _keep(self, packets: PacketGroup, arrival_ms: Tensor, heard_ms: Tensor) -> None:
        if (first_ms := float(heard_ms.min())) < math.inf:
            self._under_way.append(_UnderWay(first_ms, packets, arrival_ms, heard_ms))
