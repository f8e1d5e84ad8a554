"""From one stream's packets to its frames."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from framemend.io.capture.rtp import CLOCK, RtpPacket, Sequencer, parse_rtp, wrapped

MAX_FRAME_BYTES, MAX_FRAME_PACKETS = 16 << 20, 32768
"""What a frame has beyond these counts as lost."""
MAX_PAUSE_SECONDS, MAX_REORDER_SECONDS = 600, 2
"""Timestamps that jump farther forwards or backwards have started anew."""
USUAL_TICKS = CLOCK // 30


@dataclass
class RtpFrame:
    """The packets of one timestamp.

    Attributes:
        ticks: Its time after the first frame.
        gap: The missing packets before it, less one for the end of the frame before if that is missing.
        payloads: In order, with None wherever packets are missing or may be.
    """

    ticks: int
    gap: int
    payloads: list[bytes | None] = field(default_factory=list)


class FrameAssembler:
    """Orders packets and groups them into frames.

    Args:
        window: How many later packets may arrive before a missing one counts as lost.
        payload_type: That of the video; None takes the first packet's. Others only take up sequence numbers.

    Attributes:
        reception: What became of the packets so far.
        jumps: How often the timestamps started anew.
    """

    def __init__(self, window: int, payload_type: int | None) -> None:
        self._sequencer, self._payload_type = Sequencer(window), payload_type
        self.reception, self.jumps = self._sequencer.reception, 0
        self._open: RtpFrame | None = None
        self._ssrc: int | None = None
        self._timestamp: int | None = None
        self._ticks = self._missing = self._bytes = 0

    def push(self, data: bytes) -> Iterator[RtpFrame]:
        """The frames that a packet completes. RTCP, other streams and whatever is no RTP are passed over."""
        if (packet := parse_rtp(data)) is None:
            return
        if self._ssrc is None and self._payload_type in (None, packet.payload_type):
            self._ssrc, self._payload_type = packet.ssrc, packet.payload_type
        for missing, ordered in self._sequencer.push(packet) if packet.ssrc == self._ssrc else ():
            yield from self._add(missing, ordered)

    def flush(self) -> Iterator[RtpFrame]:
        """The rest, at the end of the stream."""
        for missing, packet in self._sequencer.flush():
            yield from self._add(missing, packet)
        yield from self._close(whole=False)

    def _add(self, missing: int, packet: RtpPacket) -> Iterator[RtpFrame]:
        self._missing += missing
        if packet.payload_type != self._payload_type or not packet.payload:
            return
        missing, self._missing = self._missing, 0
        unfinished = self._open is not None and packet.timestamp != self._timestamp
        if unfinished:
            yield from self._close(whole=not missing)
        if self._open is None:
            self._open, self._bytes = RtpFrame(self._time(packet.timestamp), max(missing - unfinished, 0)), 0
        payloads = self._open.payloads
        self._bytes += len(packet.payload)
        fits = self._bytes <= MAX_FRAME_BYTES and len(payloads) < MAX_FRAME_PACKETS
        if (missing or not fits) and payloads[-1:] != [None]:
            payloads.append(None)
        if fits:
            payloads.append(packet.payload)
        if packet.marker:
            yield from self._close(whole=True)

    def _close(self, whole: bool) -> Iterator[RtpFrame]:
        frame, self._open = self._open, None
        if frame is not None:
            frame.payloads += [] if whole else [None]
            yield frame

    def _time(self, timestamp: int) -> int:
        step = 0 if self._timestamp is None else wrapped(timestamp - self._timestamp, 32)
        if not -MAX_REORDER_SECONDS * CLOCK <= step <= MAX_PAUSE_SECONDS * CLOCK:
            step = USUAL_TICKS
            self.jumps += 1
        self._timestamp, self._ticks = timestamp, self._ticks + step
        return self._ticks
