"""The way of the receiver's reports."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from framemend.network.clock import TOLERANCE_MS, Clock
from framemend.network.records import PacketGroup, PacketReport


@dataclass
class _UnderWay:
    """A group on which reports are still to come. The tensors have its shape.

    Attributes:
        packets: The group.
        arrival_ms: When its packets arrive.
        missed_ms: When the receiver would call each one missing, as far as the packets sent so far tell.
        untold: bool ``(2, trials, packets)``: whether the report that it is missing, and the one that it has
            arrived, may still come.
        heard_ms: Likewise, when those two reach the sender; infinity for one that is not made.
        first_ms: The earliest of them.
        settled_ms: When the receiver has made its first report on every packet.
    """

    packets: PacketGroup
    arrival_ms: Tensor
    missed_ms: Tensor
    untold: Tensor
    heard_ms: Tensor = field(init=False)
    first_ms: float = math.inf
    settled_ms: float = math.inf


class BackChannel:
    """Holds each report back until it reaches the sender, who learns of the network in no other way.

    The receiver reports a packet when it arrives. It reports one as missing when a later packet shows the gap in
    the sequence numbers, or else when it is overdue by the clock's ``loss_timeout_ms``. It cannot tell late from
    lost, so a packet that was overtaken is reported twice. A resent packet has no place in that sequence: it is
    missing when it takes longer than the last packet before it did. Each report is repeated with every frame until
    one gets through.

    Args:
        clock: The call's.
        dropped: bool ``(trials, frames)``, True where the reports made during that frame are lost.
    """

    def __init__(self, clock: Clock, dropped: Tensor) -> None:
        self._clock, numbers = clock, torch.arange(dropped.shape[1]).double()
        through = torch.where(dropped, torch.inf, numbers).flip(1).cummin(1).values.flip(1)
        self._repeats = through - numbers
        self._under_way: list[_UnderWay] = []
        self._delay_ms = torch.full((len(dropped), 1), clock.one_way_ms, dtype=torch.float64)
        self._last_arrival_ms = torch.zeros_like(self._delay_ms)

    def heard_ms(self, sent_ms: Tensor) -> Tensor:
        """When the sender learns of undelayed ``(trials, packets)`` that it sent at these times."""
        frame_ms = self._clock.frame_ms
        during = ((sent_ms + TOLERANCE_MS) / frame_ms).clamp(0, self._repeats.shape[1] - 1).long()
        repeats = self._repeats[torch.arange(len(self._repeats)).unsqueeze(1), during]
        return sent_ms + self._clock.round_trip_ms + repeats * frame_ms

    def unheard(self, now_ms: float) -> Iterator[tuple[PacketGroup, Tensor]]:
        """The groups that are under way, each with a bool mask of the packets on which no word has come by now."""
        return ((own.packets, (own.untold & (own.heard_ms > now_ms)).all(0)) for own in self._under_way)

    def post(self, packets: PacketGroup, arrival_ms: Tensor) -> None:
        """Set the reports on a group on their way. Groups come in the order of their sequence numbers."""
        timeout_ms = self._clock.loss_timeout_ms
        if packets.kind == "resent" or not timeout_ms:
            missed_ms = (packets.time_ms + self._delay_ms).masked_fill(arrival_ms.isfinite(), math.inf)
        else:
            rest_ms = arrival_ms.flip(1).cummin(1).values.flip(1)
            self._show_gaps(rest_ms[:, :1])
            later_ms = nn.functional.pad(rest_ms[:, 1:], (0, 1), value=math.inf)
            missed_ms = later_ms.minimum(packets.time_ms + self._clock.one_way_ms + timeout_ms)
            last_ms, place = arrival_ms.nan_to_num(posinf=-1).max(1, keepdim=True)
            self._delay_ms = (last_ms - packets.time_ms.gather(1, place)).where(last_ms >= 0, self._delay_ms)
            self._last_arrival_ms = self._last_arrival_ms.maximum(last_ms)
        item = _UnderWay(packets, arrival_ms, missed_ms, (packets.bits > 0).repeat(2, 1, 1))
        self._time(item)
        self._under_way.append(item)

    def close(self, time_ms: float) -> None:
        """The sender says at that time that the call is over, which shows a gap as the next frame would have."""
        if self._clock.loss_timeout_ms:
            self._show_gaps(self._last_arrival_ms.clamp_min(time_ms + self._clock.one_way_ms))

    def collect(self, until_ms: float, received_ms: Sequence[Tensor]) -> list[PacketReport]:
        """The reports that reach the sender by then, given when the receiver has each packet of each frame."""
        reports = []
        for item in (item for item in self._under_way if item.first_ms <= until_ms):
            packets, due = item.packets, item.heard_ms <= until_ms
            missing_ms, arrived_ms = item.heard_ms.masked_fill(~due, math.inf)
            nothing = torch.zeros_like(due[0])
            if due[0].any():
                wanted = nothing
                if packets.carries_frame:
                    wanted = received_ms[packets.frame] > missing_ms - self._clock.one_way_ms + TOLERANCE_MS
                lost_ms = torch.full_like(missing_ms, math.nan).masked_fill(due[0], math.inf)
                reports.append(PacketReport(packets, missing_ms, lost_ms, wanted))
            if due[1].any():
                reports.append(
                    PacketReport(packets, arrived_ms, item.arrival_ms.masked_fill(~due[1], math.nan), nothing)
                )
            item.untold, item.heard_ms = item.untold & ~due, item.heard_ms.masked_fill(due, math.inf)
            item.first_ms = float(item.heard_ms.min())
        self._under_way = [item for item in self._under_way if item.first_ms < math.inf]
        return reports

    def _show_gaps(self, arrival_ms: Tensor) -> None:
        """A packet arrives at these ``(trials, 1)`` times, and all earlier ones that are not there are missing."""
        first_ms = float(arrival_ms.min())
        for item in self._under_way:
            if first_ms < item.settled_ms and item.packets.kind != "resent":
                item.missed_ms = item.missed_ms.minimum(arrival_ms)
                self._time(item)

    def _time(self, item: _UnderWay) -> None:
        missed_ms = item.missed_ms.masked_fill(item.missed_ms >= item.arrival_ms - TOLERANCE_MS, math.inf)
        made_ms = torch.stack([missed_ms, item.arrival_ms])
        item.heard_ms = self.heard_ms(made_ms - self._clock.one_way_ms).masked_fill(~item.untold, math.inf)
        item.first_ms = float(item.heard_ms.min())
        item.settled_ms = float(made_ms.amin(0).masked_fill(item.packets.bits == 0, 0).max())
