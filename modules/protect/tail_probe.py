"""Showing the loss of a frame's last packet at once."""

from collections.abc import Iterable

from framemend.errors import check_range
from framemend.network import PacketGroup
from framemend.protect.protection import Call, Protection

_PADDING_BITS = 8
"""The least that an RTP packet of padding holds (RFC 3550, section 5.1)."""


class TailProbe(Protection):
    """Sends an empty packet after each frame.

    A receiver sees a gap only when a later packet comes. Without this one, that is a frame later for a frame's last
    packet, and the resent packet is as much later.

    Args:
        longest_round_trip_ms: Beyond this, a resent packet is late in any case, and none is sent.
    """

    name = "tail_probe"

    def __init__(self, longest_round_trip_ms: float = 150) -> None:
        super().__init__()
        check_range("longest_round_trip_ms", longest_round_trip_ms, 0, 60_000)
        self.longest_round_trip_ms = longest_round_trip_ms

    def start(self, call: Call) -> None:
        self._is_worth = call.clock.round_trip_ms <= self.longest_round_trip_ms

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        if packets.kind != "data" or not self._is_worth:
            return [packets]
        time_ms = packets.time_ms.amax(1, keepdim=True)
        bits = _PADDING_BITS * packets.bits.any(1, keepdim=True)
        return [packets, PacketGroup("padding", packets.frame, time_ms, bits, bits < 0)]
