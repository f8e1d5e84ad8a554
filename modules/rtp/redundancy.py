"""The payloads that repeat other packets: RED (RFC 2198) and ULPFEC (RFC 5109)."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from framemend.rtp.packet import HEADER_BYTES

MAX_BLOCKS = 16
"""A payload with more redundant blocks is no RED. Senders add one or two."""

_BLOCK_HEADER = 4
_PARITY_HEADER = struct.Struct(">2xH6xH")
"""The first sequence number that is protected, and the bytes that level 0 protects (sections 7.3 and 7.4)."""
_RECOVERY_BYTES = 10
"""The part of that header which holds the parity of the media's own headers and lengths."""
_EXTENDED, _LONG_MASK = 0x80, 0x40


class Block(NamedTuple):
    """A payload inside RED. Its timestamp lies ``offset`` ticks before the packet's."""

    payload_type: int
    offset: int
    data: bytes


def read_red(payload: bytes) -> list[Block]:
    """The redundant blocks, and last the primary one; none if the payload is no RED (section 3)."""
    headers: list[tuple[int, int, int]] = []
    while (at := _BLOCK_HEADER * len(headers)) < len(payload) and payload[at] > 127:
        if len(headers) == MAX_BLOCKS:
            return []
        fields = int.from_bytes(payload[at : at + _BLOCK_HEADER])
        headers.append((fields >> 24 & 127, fields >> 10 & 0x3FFF, fields & 0x3FF))
    if at + sum(size for *_, size in headers) >= len(payload):
        return []
    blocks, end = [], at + 1
    for payload_type, offset, size in headers:
        blocks.append(Block(payload_type, offset, payload[end : (end := end + size)]))
    return [*blocks, Block(payload[at], 0, payload[end:])]


class Parity(NamedTuple):
    """The sum modulo 2 of the packets with the sequence ``numbers``, which may run beyond 16 bits."""

    numbers: tuple[int, ...]
    bits: bytes

    def recover(self, number: int, ssrc: int, others: Sequence[bytes]) -> bytes | None:
        """The one packet that is missing beside the ``others``; None if it is not protected to its end (section 9)."""
        size, total = len(self.bits), int.from_bytes(self.bits, "little")
        for packet in others:
            length = (len(packet) - HEADER_BYTES).to_bytes(2)
            total ^= int.from_bytes((packet[:8] + length + packet[HEADER_BYTES:])[:size], "little")
        bits = total.to_bytes(size, "little")
        end = _RECOVERY_BYTES + int.from_bytes(bits[8:_RECOVERY_BYTES])
        # The sender padded the packet with zeros, so anything else there shows that the sum does not fit.
        if end > size or any(bits[end:]):
            return None
        start = bytes([0x80 | bits[0] & 0x3F, bits[1]]) + (number % (1 << 16)).to_bytes(2)
        return start + bits[4:8] + ssrc.to_bytes(4) + bits[_RECOVERY_BYTES:end]


def read_parity(payload: bytes) -> Parity | None:
    """None unless the payload is ULPFEC with one level, as all known senders make it."""
    if len(payload) < _PARITY_HEADER.size or payload[0] & _EXTENDED:
        return None
    (base, protected), width = _PARITY_HEADER.unpack_from(payload), 48 if payload[0] & _LONG_MASK else 16
    start = _PARITY_HEADER.size + width // 8
    mask = int.from_bytes(payload[_PARITY_HEADER.size : start])
    if not mask or len(payload) != start + protected:
        return None
    numbers = tuple(base + place for place in range(width) if mask >> width - 1 - place & 1)
    return Parity(numbers, payload[:_RECOVERY_BYTES] + payload[start:])
