"""Getting lost packets back from what the sender repeated: RTX (RFC 4588), RED and ULPFEC."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator

from framemend.rtp.jitter import MAX_JUMP
from framemend.rtp.packet import (
    HEADER_BYTES,
    RtpPacket,
    extension_elements,
    is_rtcp,
    parse_rtp,
    wrapped,
    write_rtp,
)
from framemend.rtp.redundancy import Block, Parity, read_parity, read_red

RTX, RED, ULPFEC = "RTX", "RED", "ULPFEC"
MAX_KEPT, MAX_PARITIES = 2048, 64
"""The latest packets that are remembered, and the parity packets that may wait for a second repair."""
_FARTHEST_COPY = 16
"""RED repeats a packet within so many later ones."""
_TIMING_BYTES, _STAMPED_LATE, _STAMPED_ON_THE_WAY = 13, 7, 9
"""The size of libwebrtc's extension ``video-timing``, and where the pacer's time and the network's times start."""


class Recovery:
    """Turns the packets of a stream, and those that repair it, into its plain packets.

    It needs no session description, since each packet shows by itself how it is wrapped.

    Args:
        ssrc: The stream.
        payload_type: That of its media, inside RED if there is any.

    Attributes:
        recovered: How many packets each kind of repair has brought back.
    """

    def __init__(self, ssrc: int, payload_type: int) -> None:
        self._ssrc, self._payload_type = ssrc, payload_type
        self.recovered: Counter[str] = Counter()
        # For each sequence number: the plain packet, whether its bytes are as parity knows them, and its way.
        self._kept: dict[int, tuple[bytes, bool, str | None]] = {}
        self._parities: deque[Parity] = deque(maxlen=MAX_PARITIES)
        self._outer_type, self._extended = payload_type, False
        self._latest: int | None = None
        self._distances: dict[int, int] = {}

    def plain(self, packets: Iterable[tuple[bytes, bool]]) -> Iterator[bytes]:
        """Each of ``packets`` comes with whether it is the stream's own. Parity keeps its sequence number."""
        for data, own in packets:
            if (packet := parse_rtp(data)) is None:
                continue
            if own:
                self._latest, self._extended = packet.sequence, self._extended or bool(packet.extension)
                yield from self._unwrap(data, packet, None)
            elif parity := read_parity(packet.payload):
                self._parities.append(parity)
            elif len(packet.payload) > 2 and self._is_missing(number := int.from_bytes(packet.payload[:2])):
                original = RtpPacket(
                    self._outer_type, packet.marker, number, packet.timestamp, self._ssrc, packet.payload[2:]
                )
                yield from self._unwrap(write_rtp(original), original, RTX)
            yield from self._solve()

    def _is_missing(self, number: int) -> bool:
        near = self._latest is None or abs(wrapped(number - self._latest, 16)) < min(MAX_JUMP, MAX_KEPT // 2)
        return near and number not in self._kept

    def _unwrap(self, data: bytes, packet: RtpPacket, way: str | None) -> Iterator[bytes]:
        kind, payload, outer_type = packet.payload_type, packet.payload, packet.payload_type
        blocks = read_red(payload) if kind != self._payload_type else []
        if blocks and (blocks[-1].payload_type == self._payload_type or read_parity(blocks[-1].data)):
            *copies, primary = blocks
            start, (kind, _, inner) = HEADER_BYTES + 4 * (data[0] & 15) + len(packet.extension), primary
            # A marker means nothing on parity, and with some payload types it would make it look like RTCP.
            marker = packet.marker and kind == self._payload_type
            header = data[:1] + bytes([marker << 7 | kind]) + data[2:start]
            data, payload = header + inner + data[start + len(payload) :], inner
            for age, copy in enumerate(reversed(copies)):
                yield from self._from_copy(packet, age, copy)
        if kind != self._payload_type:
            self._parities.extend(filter(None, [read_parity(payload)]))
        elif way is None:
            self._outer_type = outer_type
        # A resent packet has other header extensions than the one from which the parity was made.
        if not is_rtcp(data) and self._keep(packet.sequence, data, way is None or not self._extended, way):
            yield data

    def _from_copy(self, packet: RtpPacket, age: int, copy: Block) -> Iterator[bytes]:
        """RED does not say which sequence number a copy had. Copies of packets that arrived show the sender's habit."""
        if copy.payload_type != self._payload_type or not copy.data:
            return
        timestamp = (packet.timestamp - copy.offset) % (1 << 32)
        for distance in range(1, _FARTHEST_COPY + 1):
            known, *_ = self._kept.get((packet.sequence - distance) % (1 << 16), (b"",))
            if known[4:8] == timestamp.to_bytes(4) and known.endswith(copy.data):
                self._distances[age] = distance
                return
        if age in self._distances and self._is_missing(
            number := (packet.sequence - self._distances[age]) % (1 << 16)
        ):
            data = write_rtp(RtpPacket(self._payload_type, False, number, timestamp, self._ssrc, copy.data))
            self._keep(number, data, False, RED)
            yield data

    def _solve(self) -> Iterator[bytes]:
        """A packet that one parity gives may be the last but one that another lacks."""
        solved = True
        while solved:
            solved = False
            for parity in list(self._parities):
                numbers = [number % (1 << 16) for number in parity.numbers]
                missing = [number for number in numbers if number not in self._kept]
                others = [self._kept[number] for number in numbers if number in self._kept]
                usable = all(map(self._is_missing, missing)) and all(exact for _, exact, _ in others)
                if usable and len(missing) > 1:
                    continue
                self._parities.remove(parity)
                data = (
                    usable
                    and missing
                    and parity.recover(missing[0], self._ssrc, [_as_protected(own) for own, *_ in others])
                )
                if data and data[1] & 127 == self._payload_type:
                    solved = self._keep(missing[0], data, True, ULPFEC)
                    yield data

    def _keep(self, number: int, data: bytes, exact: bool, way: str | None) -> bool:
        """Whether to pass the packet on. One that was only late was never lost, and its repair does not count."""
        *_, earlier = self._kept.pop(number, (None,))
        self._kept[number] = data, exact, way
        if len(self._kept) > MAX_KEPT:
            del self._kept[next(iter(self._kept))]
        if way:
            self.recovered[way] += 1
        if earlier:
            self.recovered[earlier] -= 1
        return not earlier


def _as_protected(data: bytes) -> bytes:
    """libwebrtc makes its parity before the pacer writes its time into a packet.

    Other late fields stand in every packet, and so spoil only the same fields of the recovered one.
    """
    packet = parse_rtp(data)
    for _, element in extension_elements(packet.extension if packet else b""):
        if len(element) == _TIMING_BYTES and not any(element[_STAMPED_ON_THE_WAY:]):
            return data.replace(element, element[:_STAMPED_LATE].ljust(_TIMING_BYTES, b"\0"), 1)
    return data
