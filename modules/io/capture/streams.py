"""Finding the RTP streams in a capture, and reading one of them."""

import itertools
import statistics
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from framemend.errors import InputError
from framemend.io.capture.files import read_frames
from framemend.io.capture.network import Message, Route, read_messages
from framemend.io.capture.sdp import AudioFormat, VideoFormat, parse_audio, parse_sdp
from framemend.io.capture.srtp import Decryption, described_keys
from framemend.io.limits import MAX_FRAMES, PathLike, local_path
from framemend.io.mpeg.packets import is_transport_stream
from framemend.rtp.jitter import MAX_JUMP, JitterBuffer
from framemend.rtp.packet import (
    CLOCK,
    RtpPacket,
    SenderReport,
    extension_elements,
    parse_rtp,
    parse_sender_report,
    wrapped,
    write_rtp,
)
from framemend.rtp.redundancy import read_parity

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
_TRANSPORT_STREAM = 33
"""Its fixed payload type (RFC 3551, table 5)."""
_MOST_SIGNALS = 1024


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
        arrivals: When the capture saw each of those.
        originals: The sequence numbers of other streams that those repeat or protect.
        served: How many of them belong to each other stream, by its SSRC and its route.
        signals: How often its header extensions had each one-byte element, by its id and its value.
        bare: Whether it is a transport stream with no RTP, whose datagrams are numbered as they come.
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
    arrivals: list[float] = field(default_factory=list)
    originals: list[int] = field(default_factory=list)
    served: Counter[tuple[int, Route]] = field(default_factory=Counter)
    signals: Counter[tuple[int, int]] = field(default_factory=Counter)
    bare: bool = False

    def __str__(self) -> str:
        return f"SSRC 0x{self.ssrc:08x}, {self.packets:,} packets from {self.route}"

    def add(self, packet: RtpPacket, message: Message, others: Iterable["RtpStream"]) -> None:
        """Count a packet. It may repeat one of the ``others``."""
        self.latest, self.duration = packet, max(self.duration, message.seconds - self.start)
        self.packets += 1
        self.cut += message.cut
        self.sizes[packet.payload_type] += len(packet.payload)
        if len(self.signals) < _MOST_SIGNALS:
            elements = extension_elements(packet.extension)
            self.signals.update((number, data[0]) for number, data in elements if len(data) == 1)
        if len(self.samples) < _SAMPLES:
            self.samples.append(packet._replace(payload=packet.payload[:_SAMPLE_BYTES], extension=b""))
            self.arrivals.append(message.seconds)
            parity = read_parity(packet.payload)
            number = parity.numbers[0] if parity else int.from_bytes(packet.payload[:2])
            served = [
                (other.ssrc, other.route)
                for other in others
                if packet.payload and other is not self and _may_repeat(packet, number, other.latest)
            ]
            self.served.update(served)
            self.originals += [number] * bool(served)

    def repairs(self, other: "RtpStream") -> bool:
        return self.is_repair and 2 * self.served[other.ssrc, other.route] > len(self.originals)

    @property
    def is_repair(self) -> bool:
        """Whether it is RTX (RFC 4588, section 4) or ULPFEC. A codec's first bytes may look so, but have few values."""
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


def _may_repeat(packet: RtpPacket, number: int, other: RtpPacket) -> bool:
    near = abs(wrapped(number - other.sequence, 16)) <= MAX_JUMP
    recent = abs(wrapped(packet.timestamp - other.timestamp, 32)) <= _RESENT_TICKS
    return near and recent and packet.payload_type != other.payload_type


class Capture:
    """A pcap or pcapng file, which is read once to list what it holds.

    Args:
        path: The file.
        keys: Those of SRTP, beside any in the capture's own session descriptions. With None, nothing is decrypted.

    Attributes:
        streams: Its RTP streams, the largest first.
        formats: The video formats of its session descriptions, each with the address that sent it.
        sounds: Their formats of sound, likewise.
        reports: The first sender report for each SSRC and channel of RTSP.
        notes: What the user should know of it.
    """

    def __init__(self, path: PathLike, keys: Sequence[bytes] | None = None) -> None:
        self.path, self.keys = local_path(path, "The capture"), keys
        self.notes: list[str] = []
        self.formats: dict[tuple[bytes, int], VideoFormat] = {}
        self.sounds: dict[tuple[bytes, int], AudioFormat] = {}
        self.reports: dict[tuple[int, int | None], SenderReport] = {}
        found: dict[tuple[int, Route], RtpStream] = {}
        for message, bare in self._messages(self.notes):
            route, data, seconds, _ = message
            if (packet := parse_rtp(data)) is None:
                self._read_control(route, data)
                continue
            if (stream := found.get((packet.ssrc, route))) is None:
                if len(found) == MAX_STREAMS:
                    del found[min(found, key=lambda key: found[key].packets)]
                stream = found[packet.ssrc, route] = RtpStream(packet.ssrc, route, packet, seconds, bare=bare)
            stream.add(packet, message, found.values())
        numbered = (stream for stream in found.values() if stream.is_numbered or stream.is_repair)
        self.streams = sorted(numbered, key=lambda stream: (-stream.sizes.total(), -stream.packets))

    def packets(self, stream: RtpStream, with_cut: bool = False) -> Iterator[bytes]:
        """One stream's packets as they were captured."""
        return (data for data, own in self.with_repairs(stream, with_cut) if own)

    def with_repairs(self, stream: RtpStream, with_cut: bool = False) -> Iterator[tuple[bytes, bool]]:
        """The packets of a stream and of those that repair it, each with whether it is the stream's own."""
        own = stream.ssrc.to_bytes(4), stream.route
        wanted = {
            own,
            *((other.ssrc.to_bytes(4), other.route) for other in self.streams if other.repairs(stream)),
        }
        for (route, data, _, cut), _ in self._messages([]):
            if (data[8:12], route) in wanted and (with_cut or not cut):
                yield data, (data[8:12], route) == own

    def others(self, stream: RtpStream) -> int:
        """How many streams there are beside one and those that repair it."""
        return sum(not other.repairs(stream) for other in self.streams) - 1

    def _messages(self, notes: list[str]) -> Iterator[tuple[Message, bool]]:
        """Each is decrypted if it can be. A bare transport stream gets RTP headers, and is marked True."""
        decryption = Decryption(self.keys or ())
        latest: dict[Route, tuple[int, bytes]] = {}
        for message in read_messages(read_frames(self.path, notes), notes):
            route, data, *_ = message
            if is_transport_stream(data) and (route in latest or len(latest) < MAX_STREAMS):
                # A capture on all interfaces may see a datagram twice.
                number, before = latest.get(route, (0, b""))
                latest[route] = (number := number + (data != before)), data
                packet = RtpPacket(
                    _TRANSPORT_STREAM, False, number, 0, zlib.crc32(repr(route).encode()), data
                )
                yield message._replace(data=write_rtp(packet)), True
                continue
            if self.keys is not None and b"a=crypto:" in data:
                decryption.learn(described_keys(data.decode("latin-1")))
            if (plain := data if message.cut else decryption(data)) is not None:
                yield message._replace(data=plain), False

    def _read_control(self, route: Route, data: bytes) -> None:
        if (report := parse_sender_report(data)) and len(self.reports) < MAX_STREAMS:
            # RTSP gives RTCP the channel after that of its RTP.
            self.reports.setdefault((report.ssrc, route.channel and route.channel - 1), report)
        elif b"m=video" in data and len(self.formats) + len(self.sounds) < MAX_FORMATS:
            text = data.decode("latin-1")
            self.formats |= {(route.source, own.payload_type): own for own in parse_sdp(text)}
            self.sounds |= {(route.source, own.payload_type): own for own in parse_audio(text)}

    def failure(self, cause: str, mend: str) -> InputError:
        """An error about this capture, with whatever was noticed while reading it."""
        return InputError(" ".join([f"{self.path.name} {cause}.", *self.notes, mend]))


def capture_losses(path: PathLike, ssrc: int | None = None) -> tuple[np.ndarray, str]:
    """The losses of one RTP stream, True where a packet is missing, and a sentence that names the stream.

    By default it is the largest video stream. Only headers are read, so SRTP and a short snap length do no harm.
    """
    capture = Capture(path)
    streams = [stream for stream in capture.streams if ssrc in (None, stream.ssrc) and not stream.bare]
    if not streams:
        if listed := " ".join(f"It has {stream}." for stream in capture.streams):
            raise capture.failure(f"has no RTP stream with SSRC 0x{ssrc:08x}", listed)
        raise capture.failure("holds no RTP stream", "Give a capture of RTP over UDP or TCP.")
    stream, buffer = max(streams, key=lambda stream: stream.may_be_video), JitterBuffer(WINDOW)
    losses = bytearray()
    for missing, _ in buffer.order(capture.packets(stream, with_cut=True)):
        losses += b"\1" * missing + b"\0"
        if len(losses) > 10 * MAX_FRAMES:
            raise capture.failure(f"spans over {10 * MAX_FRAMES:,} packets", "Give a part of it.")
    others = f", the largest of {len(streams)}" if len(streams) > 1 else ""
    return np.frombuffer(losses, bool), f"the sequence numbers of the RTP stream with {stream}{others}"
