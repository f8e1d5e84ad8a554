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

_PAYBACK_MS, _MOST_CREDIT_MS = 1000, 100
"""That share lags behind a change. What it misses is made up over the first time, and saved up to the second."""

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
        # The debt is what the headers and the repairs have taken beyond the part of the budget that was left for them.
        self._coded_bits, self._wire_bits, self._debt_bits = torch.zeros(3, call.trials, dtype=torch.float64)

    def budget_kbps(self, state: SenderState) -> Tensor | float:
        """The rate on the wire from this frame on: a number, or ``(trials,)``. Congestion control overrides it."""
        return self.kbps

    def before_encode(self, state: SenderState) -> EncoderControl:
        share = (self._coded_bits / self._wire_bits).nan_to_num(1)
        budget, frame_ms = torch.as_tensor(self.budget_kbps(state)), self._call.clock.frame_ms
        debt_bits = self._debt_bits.clamp(-_MOST_CREDIT_MS * budget, _MEMORY_MS * budget)
        kbps = (share * budget - debt_bits / _PAYBACK_MS).clamp(_LEAST_SHARE * budget, budget)
        self._debt_bits, kept = debt_bits - (budget - kbps) * frame_ms, math.exp(-frame_ms / _MEMORY_MS)
        self._coded_bits, self._wire_bits = kept * self._coded_bits, kept * self._wire_bits
        return EncoderControl(kbps=kbps[: self._call.streams])

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        if packets.kind != "probe":
            wire_bits = packets.wire_bits(self._call.header_bytes).sum(1)
            coded_bits = packets.bits.sum(1) * (packets.kind == "data")
            self._wire_bits, self._coded_bits = self._wire_bits + wire_bits, self._coded_bits + coded_bits
            self._debt_bits = self._debt_bits + wire_bits - coded_bits
        return [packets]
