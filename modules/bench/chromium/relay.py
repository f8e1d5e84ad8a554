"""The network between the two ends of a real call: a UDP relay on the loopback interface.

It shares no code with :mod:`framemend.network`, so that the comparison also checks the simulated network.
"""

import asyncio
import random
import time
from dataclasses import dataclass

_UDP_IP_BYTES = 28
_RTP_VERSION, _RTCP_TYPES = 2, range(192, 224)
"""These tell RTP from STUN, DTLS and RTCP on one port (RFC 7983, section 7, and RFC 5761, section 4)."""

_SPARED_SECONDS = 1
"""Nothing is lost so early, as the simulated call spares its first frame."""

Address = tuple[str, int]


@dataclass(frozen=True)
class Condition:
    """The settings of one call, real or simulated.

    Attributes:
        loss_rate: The share of the media packets that are lost, each on its own.
        round_trip_ms: That of an empty queue.
        fec: Whether the sender may use ULPFEC.
        kbps: The sender's rate, or its highest where there are ``steps``.
        steps: Pairs of a second and the capacity from then on. With them, congestion control chooses the rate.
        queue_ms: The longest wait in the queue.
    """

    loss_rate: float = 0
    round_trip_ms: float = 100
    fec: bool = False
    kbps: int = 500
    steps: tuple[tuple[int, int], ...] = ()
    queue_ms: float = 300


class Relay(asyncio.DatagramProtocol):
    """Media meets a drop-tail queue, then loss, then delay. All else meets the delay alone.

    Attributes:
        callee: The receiver's address. Whoever else sends to the relay is the caller.
        offered: For each media packet, the seconds since :meth:`begin` and its bytes on the wire.
    """

    def __init__(self, condition: Condition, seed: int) -> None:
        self._condition, self._random = condition, random.Random(seed)
        self.callee: Address | None = None
        self.offered: list[tuple[float, int]] = []
        self._caller: Address | None = None
        self._start: float | None = None
        self._free_at = 0.0

    def begin(self) -> None:
        """The first frame is about to be sent."""
        self._start = time.monotonic()

    def connection_made(self, transport: asyncio.DatagramTransport) -> None:  # type: ignore[override]
        self._transport = transport

    def datagram_received(self, data: bytes, address: Address) -> None:
        wait: float | None = 0
        if is_forward := address != self.callee:
            self._caller = address
            if self._start and len(data) > 1 and data[0] >> 6 == _RTP_VERSION and data[1] not in _RTCP_TYPES:
                wait = self._wait(time.monotonic() - self._start, len(data) + _UDP_IP_BYTES)
        if wait is not None and (target := self.callee if is_forward else self._caller):
            delay = wait + self._condition.round_trip_ms / 2000
            asyncio.get_running_loop().call_later(delay, self._deliver, data, target)

    def _deliver(self, data: bytes, target: Address) -> None:
        if not self._transport.is_closing():
            self._transport.sendto(data, target)

    def _wait(self, now: float, size: int) -> float | None:
        """The seconds that a media packet spends in the queue, or None if it is lost."""
        self.offered.append((now, size))
        condition, self._free_at = self._condition, max(self._free_at, now)
        if condition.steps:
            if 1000 * (self._free_at - now) > condition.queue_ms:
                return None
            self._free_at += size * 8 / 1000 / [kbps for second, kbps in condition.steps if second <= now][-1]
        is_lost = self._random.random() < condition.loss_rate and now > _SPARED_SECONDS
        return None if is_lost else self._free_at - now
