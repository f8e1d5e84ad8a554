"""Finding the RTP streams in a capture, and reading one of them."""

import itertools
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from framemend.errors import InputError
from framemend.io.capture.files import read_frames
from framemend.io.capture.network import Message, Route, read_messages
from framemend.io.capture.sdp import VideoFormat, parse_sdp
from framemend.io.limits import MAX_FRAMES, PathLike, local_path
from framemend.rtp.jitter import MAX_JUMP, JitterBuffer
from framemend.rtp.packet import CLOCK, RtpPacket, extension_elements, parse_rtp, wrapped

WINDOW = 1024
"""The packets for which a missing one is awaited. A file has no deadline, and resent packets come late."""
MAX_STREAMS, MAX_FORMATS = 128, 256
"""Beyond these, the smallest stream is forgotten, and later descriptions are passed over."""

_SAMPLES, _SAMPLE_BYTES = 512, 1500
"""So many packets of each stream, and so much of each, are kept to tell its codec."""
AUDIO_TYPES = range(24)
"""The fixed payload types of audio (RFC 3551, table 4)."""
_LEAST_VIDEO_TICKS = CLOCK // 75
"""AAC marks each packet as video does, but its timestamps rise by only 1024."""
_NEAR = 64
"""Loss and reordering seldom move a sequence number farther than this from that of the packet before."""
_RESENT_TICKS = 10 * CLOCK
"""No packet is resent later than this."""


@dataclass
class RtpStream:
    """The packets with one SSRC on one route.

    Attributes:
        ssrc: The stream's identifier.
        route: Its addresses and ports.
        latest: Its last packet.
        start: When the capture saw its first packet, in seconds.
        duration: The seconds from then to its last.
        packets: How many the capture holds.
        cut: How many of them the snap length cut short.
        sizes: The bytes of each payload type.
        samples: Its first packets, cut short themselves.
        originals: The sequence numbers of another stream with which the payloads of those begin.
        signals: The id and the value of each one-byte element that its header extensions had.
    """

    ssrc: int
    route: Route
    latest: RtpPacket
    start: float
    duration: float = 0
    packets: int = 0
    cut: int = 0
    sizes: Counter[int] = field(default_factory=Counter)
    samples: list[RtpPacket] = field(default_factory=list)
    originals: list[int] = field(default_factory=list)
    signals: set[tuple[int, int]] = field(default_factory=set)

    def __str__(self) -> str:
        return f"SSRC 0x{self.ssrc:08x}, {self.packets:,} packets from {self.route}"

    def add(self, packet: RtpPacket, message: Message, others: Iterable["RtpStream"]) -> None:
        """Count a packet. It may repeat one of the ``others``."""
        self.latest, self.duration = packet, max(self.duration, message.seconds - self.start)
        self.packets += 1
        self.cut += message.cut
        self.sizes[packet.payload_type] += len(packet.payload)
        self.signals.update(
            (n, data[0]) for n, data in extension_elements(packet.extension) if len(data) == 1
        )
        if len(self.samples) < _SAMPLES:
            self.samples.append(packet._replace(payload=packet.payload[:_SAMPLE_BYTES], extension=b""))
            number = int.from_bytes(packet.payload[:2])
            if packet.payload and any(_may_resend(packet, number, other.latest) for other in others):
                self.originals.append(number)

    @property
    def is_resent(self) -> bool:
        """Whether it is RTX (RFC 4588, section 4). A codec's first bytes may look so too, but have few values."""
        filled = sum(bool(packet.payload) for packet in self.samples)
        return 4 * len(self.originals) > 3 * filled and 4 * len(set(self.originals)) > filled

    @property
    def payload_type(self) -> int:
        """That of the media. Parity and padding may travel under others."""
        return self.sizes.most_common(1)[0][0]

    @property
    def is_numbered(self) -> bool:
        """Other protocols can look like RTP in one packet, but do not count up as it does."""
        steps = [wrapped(b.sequence - a.sequence, 16) for a, b in itertools.pairwise(self.samples)]
        steps = [step for step in steps if step] or [0]
        return 2 * sum(0 < abs(step) <= _NEAR for step in steps) > len(steps)

    @property
    def may_be_video(self) -> bool:
        """Whether it has frames of several packets, or marks the ends of frames that come at a rate of video."""
        own = {p.sequence: p for p in self.samples if p.payload_type == self.payload_type}.values()
        if self.payload_type in AUDIO_TYPES or len(own) < 2:
            return False
        steps = [abs(wrapped(b.timestamp - a.timestamp, 32)) for a, b in itertools.pairwise(own)]
        marked = 2 * sum(packet.marker for packet in own) > len(own)
        return 0 in steps or (marked and statistics.median(steps) >= _LEAST_VIDEO_TICKS)


def _may_resend(packet: RtpPacket, number: int, other: RtpPacket) -> bool:
    near = abs(wrapped(number - other.sequence, 16)) <= MAX_JUMP
    recent = abs(wrapped(packet.timestamp - other.timestamp, 32)) <= _RESENT_TICKS
    return near and recent and packet.payload_type != other.payload_type and packet.ssrc != other.ssrc


class Capture:
    """A pcap or pcapng file, which is read once to list what it holds.

    Attributes:
        path: The file.
        streams: Its RTP streams, the largest first.
        formats: The video formats of its session descriptions, each with the address that sent it.
        unread: The names of what it holds that may be video, but is not read.
        notes: What the user should know of it.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = local_path(path, "The capture")
        self.notes: list[str] = []
        self.unread: set[str] = set()
        self.formats: dict[tuple[bytes, int], VideoFormat] = {}
        found: dict[tuple[int, Route], RtpStream] = {}
        for message in read_messages(read_frames(self.path, self.notes), self.notes, self.unread):
            route, data, seconds, _ = message
            if (packet := parse_rtp(data)) is None:
                if b"m=video" in data and len(self.formats) < MAX_FORMATS:
                    self.formats |= {
                        (route.source, f.payload_type): f for f in parse_sdp(data.decode("latin-1"))
                    }
                continue
            if (stream := found.get((packet.ssrc, route))) is None:
                if len(found) == MAX_STREAMS:
                    del found[min(found, key=lambda key: found[key].packets)]
                stream = found[packet.ssrc, route] = RtpStream(packet.ssrc, route, packet, seconds)
            stream.add(packet, message, found.values())
        numbered = (stream for stream in found.values() if stream.is_numbered)
        self.streams = sorted(numbered, key=lambda stream: (-stream.sizes.total(), -stream.packets))

    def packets(self, stream: RtpStream, with_cut: bool = False) -> Iterator[bytes]:
        """One stream's packets as they were captured."""
        ssrc = stream.ssrc.to_bytes(4)
        for route, data, _, cut in read_messages(read_frames(self.path, []), [], set()):
            if route == stream.route and data[8:12] == ssrc and (with_cut or not cut):
                yield data

    def failure(self, cause: str, mend: str) -> InputError:
        """An error about this capture, with whatever was noticed while reading it."""
        return InputError(" ".join([f"{self.path.name} {cause}.", *self.notes, mend]))


def capture_losses(path: PathLike, ssrc: int | None = None) -> tuple[np.ndarray, str]:
    """The losses of one RTP stream, True where a packet is missing, and a sentence that names the stream.

    By default it is the largest video stream. Only headers are read, so SRTP and a short snap length do no harm.
    """
    capture = Capture(path)
    streams = [stream for stream in capture.streams if ssrc in (None, stream.ssrc)]
    if not streams:
        if listed := " ".join(f"It has {stream}." for stream in capture.streams):
            raise capture.failure(f"has no RTP stream with SSRC 0x{ssrc:08x}", listed)
        raise capture.failure("holds no RTP stream", "Give a capture of RTP over UDP, or in RTSP.")
    stream, buffer = max(streams, key=lambda stream: stream.may_be_video), JitterBuffer(WINDOW)
    losses = bytearray()
    packets = filter(None, map(parse_rtp, capture.packets(stream, with_cut=True)))
    for packet in itertools.chain(packets, [None]):
        for missing, _ in buffer.flush() if packet is None else buffer.push(packet):
            losses += b"\1" * missing + b"\0"
        if len(losses) > 10 * MAX_FRAMES:
            raise capture.failure(f"spans over {10 * MAX_FRAMES:,} packets", "Give a part of it.")
    others = f", the largest of {len(streams)}" if len(streams) > 1 else ""
    return np.frombuffer(losses, bool), f"the sequence numbers of the RTP stream with {stream}{others}"
