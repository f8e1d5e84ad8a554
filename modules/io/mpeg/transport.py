"""One elementary stream out of a transport stream, with the gaps that its continuity counter shows."""

from collections.abc import Iterable, Iterator

from framemend.io.mpeg.pes import BLOCK_BYTES, Chunk, read_pes
from framemend.rtp.jitter import Reception

Packets = Iterable[tuple[int, bytes | int]]
"""As :func:`~framemend.io.mpeg.packets.read_packets` gives them."""

_MODULUS = 16
"""That of the continuity counter (H.222.0, clause 2.4.3.3)."""
_STARTS, _HAS_FIELD, _HAS_PAYLOAD, _DISCONTINUITY = 0x40, 0x20, 0x10, 0x80


def pid_of(packet: bytes) -> int:
    return (packet[1] & 0x1F) << 8 | packet[2]


def starts_unit(packet: bytes) -> bool:
    return bool(packet[1] & _STARTS)


def payload_of(packet: bytes) -> bytes:
    return packet[5 + packet[4] if packet[3] & _HAS_FIELD else 4 :] if packet[3] & _HAS_PAYLOAD else b""


class TransportReader:
    """Reads the packets with one PID.

    Attributes:
        reception: What became of them. The counter gives the lost ones only modulo 16, so there may be more.
        scrambled: How many were scrambled.
    """

    def __init__(self, pid: int) -> None:
        self._pid, self.reception, self.scrambled = pid, Reception(), 0

    def chunks(self, packets: Packets) -> Iterator[Chunk]:
        """A chunk starts with each packet of the elementary stream, and after each gap."""
        parts: list[bytes] = []
        position, starts, after_gap = 0, False, False
        for place, packet, missing in self._counted(packets):
            if parts and (missing or starts_unit(packet) or len(parts) * len(packet) > BLOCK_BYTES):
                yield _chunk(parts, starts, after_gap, position)
                parts = []
            if not parts:
                position, starts, after_gap = place, starts_unit(packet), missing > 0
            parts.append(payload_of(packet))
        if parts:
            yield _chunk(parts, starts, after_gap, position)

    def _counted(self, packets: Packets) -> Iterator[tuple[int, bytes, int]]:
        """Each packet that has a payload, with how many are missing before it."""
        before, unreadable, excused = b"", 0, False
        for place, packet in packets:
            if isinstance(packet, int):
                unreadable += packet
                continue
            if pid_of(packet) != self._pid:
                continue
            excused |= bool(packet[3] & _HAS_FIELD and packet[4] and packet[5] & _DISCONTINUITY)
            if not packet[3] & _HAS_PAYLOAD:
                continue
            missing = (packet[3] - before[3] - 1) % _MODULUS if before and not excused else 0
            if missing == _MODULUS - 1 and payload_of(packet) == payload_of(before):
                self.reception.discarded += 1
                continue
            # The counter may have gone once round.
            missing = missing or _MODULUS * (bool(before) and unreadable >= _MODULUS)
            before, unreadable, excused = packet, 0, False
            self.scrambled += packet[3] >= 0x80
            self.reception.count(missing)
            yield place, packet, missing


def _chunk(parts: list[bytes], starts: bool, after_gap: bool, position: int) -> Chunk:
    """A packet whose header cannot be read is as good as missing."""
    data = b"".join(parts)
    chunk = read_pes(data) if starts else Chunk(data)
    return (chunk or Chunk(b""))._replace(after_gap=after_gap or chunk is None, position=position)
