"""Spreading packets over time, as libwebrtc's ``PacingController`` does."""

from dataclasses import replace

import torch
from torch import Tensor

from framemend.network import PacketGroup

_PACING_FACTOR, _BURST_MS = 2.5, 40


class Pacer:
    """Sends at 2.5 times the rate at most, after a first burst. Resent packets go first, and delay the others."""

    def __init__(self, trials: int) -> None:
        self._paid_ms = torch.zeros(trials, 1, dtype=torch.float64)

    def is_idle(self, now_ms: float) -> Tensor:
        """bool ``(trials,)``: whether all packets so far have had their time."""
        return self._paid_ms[:, 0] <= now_ms

    def __call__(self, packets: PacketGroup, wire_bits: Tensor, kbps: Tensor) -> PacketGroup:
        """The group with its new times, at a rate of ``(trials,)``."""
        cost_ms = wire_bits / (_PACING_FACTOR * kbps.view(-1, 1))
        before_ms = cost_ms.cumsum(1) - cost_ms
        idle_ms = (packets.time_ms * (wire_bits > 0) - before_ms).cummax(1).values.maximum(self._paid_ms)
        self._paid_ms = (idle_ms + before_ms + cost_ms)[:, -1:]
        if packets.kind == "resent":
            return packets
        return replace(packets, time_ms=packets.time_ms.maximum(idle_ms + before_ms - _BURST_MS))
