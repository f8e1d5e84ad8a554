"""Meeting a rate on the wire as the call goes."""

import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from framemend.errors import check_range
from framemend.network import PacketGroup
from framemend.protect.protection import Call, Protection, SenderState
from framemend.types import EncoderControl

_MEMORY_MS = 500
"""The mean age of the bits from which the repairs' share is taken. libwebrtc takes those of the last second."""

_LEAST_SHARE = 0.1
"""The encoder keeps this share of the budget, however much the repairs take."""


class LiveRate(Protection):
    """Gives the encoder what is left of a budget after headers, parity and resent packets.

    It counts the packets of the protections before it, so it belongs at the end of a link's list.

    Args:
        kbps: The budget on the wire.

    Attributes:
        target_kbps: ``(trials,)``, during a call the rate that a :class:`Pacer` follows.
    """

    name = "live_rate"
    reads_losses = False
    follows_packets = True

    def __init__(self, kbps: float) -> None:
        super().__init__()
        check_range("rate.kbps", kbps, 1, 10**7)
        self.kbps = kbps

    def extra_repr(self) -> str:
        return f"kbps={self.kbps:g}"

    def start(self, call: Call) -> None:
        self._call, self.target_kbps = call, np.full(call.trials, float(self.kbps))
        self._coded_bits, self._wire_bits = torch.zeros(2, call.trials, dtype=torch.float64)

    def budget_kbps(self, state: SenderState) -> Tensor | float:
        """The rate on the wire from this frame on: a number, or ``(trials,)``. Congestion control overrides it."""
        return self.kbps

    def before_encode(self, state: SenderState) -> EncoderControl:
        share = (self._coded_bits / self._wire_bits).nan_to_num(1).clamp_min(_LEAST_SHARE)
        kept = math.exp(-self._call.clock.frame_ms / _MEMORY_MS)
        self._coded_bits, self._wire_bits = kept * self._coded_bits, kept * self._wire_bits
        return EncoderControl(kbps=(share * self.budget_kbps(state))[: self._call.streams])

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        if packets.kind != "padding":
            self._wire_bits = self._wire_bits + packets.wire_bits(self._call.header_bytes).sum(1)
        if packets.kind == "data":
            self._coded_bits = self._coded_bits + packets.bits.sum(1)
        return [packets]
