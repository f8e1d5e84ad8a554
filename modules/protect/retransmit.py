"""Sending lost packets again."""

import math
from collections.abc import Iterable
from dataclasses import replace

import torch
from torch import Tensor

from framemend.contracts import overrides
from framemend.errors import check_choice, check_range
from framemend.network import Clock, PacketGroup, PacketReport
from framemend.network.draws import uniform
from framemend.protect.protection import Call, Protection

_RESEND_BITS = 16
"""A resent packet carries the sequence number of the original (RFC 4588, section 4)."""


class Retransmit(Protection):
    """Sends a packet again as soon as the receiver reports it missing (the NACK of RFC 4585).

    The resent bits count towards the rate. The coded stream does not change.

    Args:
        attempts: How often one packet is sent again at most.
        timer_ms: The receiver repeats a request after a round trip, at the next tick of a timer with this period.
            With zero it repeats a request as soon as the resent packet is overdue.
        guard_ms: With a timer, the sender ignores a request that comes less than a round trip and this time after it
            last resent the packet.
        eager: Whether the receiver asks for a packet on seeing the gap, even if parity brings it back just then.
        stale_ms: A request that takes this much longer than a round trip tells of a full queue or of an outage. Its
            packet is given up, as resending would deepen the queue, and a key frame or a recovery ends the damage.
    """

    name = "retransmit"

    def __init__(
        self,
        attempts: int = 3,
        timer_ms: float = 0,
        guard_ms: float = 0,
        eager: bool = False,
        stale_ms: float | None = None,
    ) -> None:
        super().__init__()
        check_range("attempts", attempts, 1, 32, whole=True)
        check_range("timer_ms", timer_ms, 0, 10**4)
        check_range("guard_ms", guard_ms, 0, 10**4)
        check_choice("eager", eager, (True, False))
        self.attempts, self.timer_ms, self.guard_ms, self.eager = attempts, timer_ms, guard_ms, eager
        check_range("stale_ms", stale_ms or 0, 0, 10**6)
        self.stale_ms = stale_ms

    def start(self, call: Call) -> None:
        self._clock = call.clock
        # By frame: how often each packet was resent, when it was resent last, and when it was asked for again.
        self._tries: dict[int, Tensor] = {}
        self._resent_ms: dict[int, Tensor] = {}
        self._asked: dict[int, PacketGroup] = {}
        # Likewise, the packets that it has chosen not to resend, and those that it leaves to another repair for now.
        self._passed_over: dict[int, Tensor] = {}
        self._on_hold: dict[int, Tensor] = {}
        self._others = [own for own in call.protections if overrides(own, Protection, "promised")]

    def on_feedback(self, report: PacketReport) -> None:
        packets, number = report.packets, report.packets.frame
        wanted = report.lost if self.eager and packets.kind == "data" else report.wanted
        if not wanted.any():
            return
        if self.stale_ms is not None:
            sent_ms = packets.time_ms if packets.kind == "resent" else number * self._clock.frame_ms
            stale = wanted & (report.heard_ms > sent_ms + self._clock.round_trip_ms + self.stale_ms)
            self._pass_over(number, stale)
            wanted = wanted & ~stale
        wanted = wanted & (self._tries.get(number, 0) < self.attempts)
        bits, time_ms = packets.bits * wanted, report.heard_ms.masked_fill(~wanted, 0)
        if self.timer_ms and packets.kind == "resent":
            time_ms = self._repeated_ms(report).masked_fill(~wanted, 0)
        if earlier := self._asked.get(number):
            bits, time_ms = bits.maximum(earlier.bits), time_ms.maximum(earlier.time_ms)
        self._asked[number] = replace(
            packets, kind="resent", bits=bits, time_ms=time_ms, extra_bits=_RESEND_BITS
        )

    def _pass_over(self, number: int, packets: Tensor) -> None:
        self._passed_over[number] = packets | self._passed_over.get(number, False)

    def _repeated_ms(self, report: PacketReport) -> Tensor:
        """When the first repeated request comes that the sender heeds. The timer's phase is left to chance."""
        packets = report.packets
        asked_ms = self._resent_ms.get(packets.frame, packets.time_ms)
        phases = uniform(asked_ms.mul(1000).long(), torch.arange(2).view(2, 1, 1))
        first_ms, second_ms = asked_ms + (report.heard_ms - packets.time_ms + self.timer_ms * phases).cumsum(
            0
        )
        heeded_ms = report.heard_ms + self.guard_ms
        return torch.where(first_ms >= heeded_ms, first_ms, second_ms.maximum(heeded_ms))

    def between_frames(self, until_ms: float) -> Iterable[PacketGroup]:
        groups = []
        for number in sorted(self._asked):
            group = self._after_promises(self._asked.pop(number), until_ms)
            if (later := group.time_ms > until_ms).any():
                self._asked[number] = replace(group, bits=group.bits * later, time_ms=group.time_ms * later)
                group = replace(group, bits=group.bits * ~later, time_ms=group.time_ms * ~later)
            if not group.bits.any():
                continue
            groups.append(group)
            self._tries[number] = self._tries.get(number, 0) + (group.bits > 0).long()
            self._resent_ms[number] = group.time_ms.maximum(self._resent_ms.get(number, group.time_ms))
        return groups

    def _after_promises(self, group: PacketGroup, until_ms: float) -> PacketGroup:
        """A request waits for as long as another protection expects to bring the packet back.

        That follows from all reports up to ``until_ms``, so the other requests are answered only then.
        """
        promises = [mask for own in self._others if (mask := own.promised(group.frame)) is not None]
        if promises:
            held = self._on_hold[group.frame] = torch.stack(promises).any(0) & (group.bits > 0)
            return replace(
                group, time_ms=group.time_ms.clamp_min(until_ms + held.double()) * (group.bits > 0)
            )
        if group.frame not in self._on_hold:
            return group
        held = self._on_hold.pop(group.frame)
        self._pass_over(group.frame, held)  # The promise can no longer be withdrawn.
        return replace(group, bits=group.bits * ~held)

    def last_repair_ms(self, number: int) -> Tensor:
        last_ms = torch.tensor(math.inf, dtype=torch.float64)
        if number in self._tries:
            last_ms = self._resent_ms[number].masked_fill(self._tries[number] < self.attempts, math.inf)
        return torch.where(self._passed_over[number], 0, last_ms) if number in self._passed_over else last_ms

    def wait_ms(self, clock: Clock, deadline: bool) -> float:
        """The loss of a frame's last packet shows only when the next frame arrives."""
        gap_ms = min(clock.frame_ms, clock.loss_timeout_ms)
        return (
            0
            if deadline
            else gap_ms + self.attempts * clock.round_trip_ms + (self.attempts - 1) * self.timer_ms
        )
