"""From one stream's packets to its frames."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from framemend.rtp.jitter import JitterBuffer
from framemend.rtp.packet import CLOCK, RtpPacket, parse_rtp, wrapped

MAX_FRAME_BYTES, MAX_FRAME_PACKETS = 16 << 20, 32768
"""What a frame has beyond these counts as lost."""
MAX_PAUSE_SECONDS, MAX_REORDER_SECONDS = 600, 2
"""Timestamps that jump farther forwards or backwards have started anew."""
USUAL_TICKS = CLOCK // 30
MAX_FPS = 240
"""No stream is taken to lose more frames in a second."""
SPARE_FRAMES, LOST_PER_FRAME = 500, 4
"""Beyond what fits into its duration, a stream may lose this many frames, and this many for each that arrives."""
_REORDERED_FRAMES = 16
"""So many frames may be missing between two whose timestamps lie close together, as B frames are sent late."""


@dataclass
class RtpFrame:
    """The packets up to a marker bit or a new timestamp. Most senders put one picture into them.

    Attributes:
        ticks: Its time after the first frame, at 90 kHz.
        gap: The packets missing before it, as far as they can have held frames of their own.
        payloads: In order, with None wherever packets are missing or may be.
    """

    ticks: int
    gap: int
    payloads: list[bytes | None] = field(default_factory=list)


class FrameAssembler:
    """Orders packets and groups them into frames.

    Args:
        payload_type: That of the video; None takes the first packet's. Others only take up sequence numbers.
        window: As in :class:`~framemend.rtp.jitter.JitterBuffer`, like ``latency`` and ``clock``.
        duration: The seconds for which the stream is known to last. They bound the frames that it can have lost.

    Attributes:
        reception: What became of the packets so far.
        origin: The timestamp of the first frame.
        jumps: How often the timestamps started anew.
        shortened: How many gaps were longer than the duration allows, and were closed up.
    """

    def __init__(
        self,
        payload_type: int | None,
        window: int,
        latency: float = math.inf,
        clock: float = CLOCK,
        duration: float = 0,
    ) -> None:
        self._buffer, self._payload_type = JitterBuffer(window, latency, clock), payload_type
        self.reception, self.jumps, self.shortened = self._buffer.reception, 0, 0
        self._scale, self._allowance = CLOCK / clock, SPARE_FRAMES + MAX_FPS * duration
        self._arrival: float | None = None
        self._open: RtpFrame | None = None
        self._ssrc: int | None = None
        self._timestamp: int | None = None
        self.origin = 0
        self._ticks, self._missing, self._bytes = 0.0, 0, 0

    def push(self, data: bytes, seconds: float | None = None) -> Iterator[RtpFrame]:
        """The frames that a packet completes. RTCP, other streams and whatever is no RTP are passed over."""
        if (packet := parse_rtp(data)) is None:
            return
        if self._ssrc is None and self._payload_type in (None, packet.payload_type):
            self._ssrc, self._payload_type = packet.ssrc, packet.payload_type
        if packet.ssrc != self._ssrc:
            return
        if seconds is not None and self._arrival is not None:
            self._allowance += MAX_FPS * (seconds - self._arrival)
        self._arrival = seconds
        for missing, ordered in self._buffer.push(packet, seconds):
            yield from self._add(missing, ordered)

    def poll(self, seconds: float) -> Iterator[RtpFrame]:
        """The frames that need wait no longer at that time."""
        for missing, packet in self._buffer.poll(seconds):
            yield from self._add(missing, packet)

    def assemble(self, packets: Iterable[bytes]) -> Iterator[RtpFrame]:
        """The frames of all packets up to the end of the stream."""
        for data in packets:
            yield from self.push(data)
        for missing, packet in self._buffer.flush():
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
            self._open, self._bytes = self._begin(packet.timestamp, max(missing - unfinished, 0)), 0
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

    def _begin(self, timestamp: int, gap: int) -> RtpFrame:
        self.origin = timestamp if self._timestamp is None else self.origin
        step = 0 if self._timestamp is None else wrapped(timestamp - self._timestamp, 32) * self._scale
        if not -MAX_REORDER_SECONDS * CLOCK <= step <= MAX_PAUSE_SECONDS * CLOCK:
            step = USUAL_TICKS
            self.jumps += 1
        gap = min(gap, int(abs(step) * MAX_FPS / CLOCK) + _REORDERED_FRAMES)
        if gap > max(self._allowance, 1):
            gap, step = 1, 2 * USUAL_TICKS
            self.shortened += 1
        self._allowance += LOST_PER_FRAME - gap
        self._timestamp, self._ticks = timestamp, self._ticks + step
        return RtpFrame(round(self._ticks), gap)
