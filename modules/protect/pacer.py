"""Spreading packets over time, as libwebrtc's ``PacingController`` does."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch

from framemend.errors import check_range
from framemend.network import PacketGroup
from framemend.protect.live_rate import LiveRate
from framemend.protect.protection import Call, Protection

_LONGEST_WAIT_MS = 2000
"""libwebrtc's ``kMaxExpectedQueueLength``. It sends faster rather than let packets wait longer."""


class Pacer(Protection):
    """Keeps the packets of the protections before it to a multiple of the link's live rate, in short bursts.

    Packets leave at once until they are a burst ahead of that pace. The next ones then wait until it has caught up,
    and resent packets go first among them. The first frame is not held back. A link with no
    :class:`LiveRate` has no pace, and of several pacers only the last one acts.

    Args:
        factor: The multiple. The default is libwebrtc's ``kStrictPacingMultiplier``.
        burst_ms: The length of a burst, by default libwebrtc's too.
    """

    name = "pacer"
    follows_packets = True

    def __init__(self, factor: float = 1.1, burst_ms: float = 40) -> None:
        super().__init__()
        check_range("factor", factor, 1, 1000)
        check_range("burst_ms", burst_ms, 0, _LONGEST_WAIT_MS)
        self.factor, self.burst_ms = factor, burst_ms

    def extra_repr(self) -> str:
        return f"factor={self.factor}, burst_ms={self.burst_ms}"

    def start(self, call: Call) -> None:
        is_last = [own for own in call.protections if isinstance(own, Pacer)][-1] is self
        self._call, self._rates = (
            call,
            [own for own in call.protections if isinstance(own, LiveRate) and is_last],
        )
        # When the pace has caught up with all packets so far, and when those that still wait will leave.
        self._paid_ms, self._leaving_ms = np.zeros(call.trials), np.zeros((call.trials, 1))

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        is_first = packets.frame == 0 and packets.kind != "resent"
        if not self._rates or is_first or packets.kind == "probe":
            return [packets]
        cost_ms = packets.wire_bits(self._call.header_bytes).numpy().T / (
            self.factor * self._rates[-1].target_kbps
        )
        time_ms = packets.time_ms.numpy().T.copy()
        if packets.kind == "data":
            waits = (self._leaving_ms > packets.frame * self._call.clock.frame_ms).any(0)
            self._leaving_ms = np.column_stack([np.zeros(self._call.trials), self._leaving_ms[:, waits]])
        for place in np.flatnonzero(cost_ms.any(1)):
            time_ms[place] = self._leave(time_ms[place], cost_ms[place], packets.kind == "resent")
        return [replace(packets, time_ms=torch.from_numpy(time_ms.T.copy()))]

    def _leave(self, ready_ms: np.ndarray, cost_ms: np.ndarray, goes_first: bool) -> np.ndarray:
        """The time of one packet in each trial. Each depends on those before it."""
        turn_ms = np.maximum(ready_ms, self._leaving_ms.max(1))
        leave_ms = np.where(
            self._paid_ms - turn_ms < self.burst_ms, turn_ms, np.maximum(self._paid_ms, turn_ms)
        )
        if goes_first:
            next_burst_ms = np.where(self._leaving_ms > ready_ms[:, None], self._leaving_ms, np.inf).min(1)
            leave_ms = np.minimum(leave_ms, next_burst_ms)
        paid_ms = np.minimum(np.maximum(self._paid_ms, leave_ms) + cost_ms, ready_ms + _LONGEST_WAIT_MS)
        self._paid_ms = np.where(cost_ms > 0, paid_ms, self._paid_ms)
        self._leaving_ms = np.column_stack([self._leaving_ms, leave_ms * (cost_ms > 0)])
        return leave_ms
