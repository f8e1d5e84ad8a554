"""Finding the RTP streams in a capture, and reading one of them."""

import itertools
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from framemend.errors import InputError
from framemend.io.capture.files import read_frames
from framemend.io.capture.network import Route, read_messages
from framemend.io.capture.rtp import CLOCK, RtpPacket, Sequencer, parse_rtp, wrapped
from framemend.io.capture.sdp import VideoFormat, parse_sdp
from framemend.io.limits import MAX_FRAMES, PathLike, local_path

WINDOW = 1024
"""The packets for which a missing one is awaited. A file has no deadline, and resent packets come late."""
MAX_STREAMS, MAX_FORMATS = 128, 256
"""Beyond these, the smallest stream is forgotten, and later descriptions are passed over."""

_SAMPLES, _SAMPLE_BYTES = 512, 1500
"""So many packets of each stream, and so much of each, are kept to tell its codec."""
_AUDIO_TYPES = range(24)
"""The fixed payload types of audio (RFC 3551, table 4)."""
_LEAST_VIDEO_TICKS = CLOCK // 75
"""AAC marks each packet as video does, but its timestamps rise by only 1024."""
_NEAR = 64
"""Loss and reordering seldom move a sequence number farther than this from that of the packet before."""


@dataclass
class RtpStream:
    """The packets with one SSRC on one route.

    Attributes:
        ssrc: The stream's identifier.
        route: Its addresses and ports.
        packets: How many the capture holds.
        cut: How many of them the snap length cut short.
        sizes: The bytes of each payload type.
        samples: Its first packets, cut short themselves.
    """

    ssrc: int
    route: Route
    packets: int = 0
    cut: int = 0
    sizes: Counter[int] = field(default_factory=Counter)
    samples: list[RtpPacket] = field(default_factory=list)

    def __str__(self) -> str:
        return f"SSRC 0x{self.ssrc:08x}, {self.packets:,} packets from {self.route}"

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
        if self.payload_type in _AUDIO_TYPES or len(own) < 2:
            return False
        steps = [abs(wrapped(b.timestamp - a.timestamp, 32)) for a, b in itertools.pairwise(own)]
        marked = 2 * sum(packet.marker for packet in own) > len(own)
        return 0 in steps or (marked and statistics.median(steps) >= _LEAST_VIDEO_TICKS)


class Capture:
    """A pcap or pcapng file, which is read once to list what it holds.

    Attributes:
        path: The file.
        streams: Its RTP streams, the largest first.
        formats: The video formats of its session descriptions, each with the address that sent it.
        notes: What the user should know of it.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = local_path(path, "The capture")
        self.notes: list[str] = []
        self.formats: dict[tuple[bytes, int], VideoFormat] = {}
        found: dict[tuple[int, Route], RtpStream] = {}
        for route, data, cut in read_messages(read_frames(self.path, self.notes), self.notes):
            if (packet := parse_rtp(data)) is None:
                if b"m=video" in data and len(self.formats) < MAX_FORMATS:
                    self.formats |= {
                        (route.source, f.payload_type): f for f in parse_sdp(data.decode("latin-1"))
                    }
                continue
            if (stream := found.get((packet.ssrc, route))) is None:
                if len(found) == MAX_STREAMS:
                    del found[min(found, key=lambda key: found[key].packets)]
                stream = found[packet.ssrc, route] = RtpStream(packet.ssrc, route)
            stream.packets += 1
            stream.cut += cut
            stream.sizes[packet.payload_type] += len(packet.payload)
            if len(stream.samples) < _SAMPLES:
                stream.samples.append(packet._replace(payload=packet.payload[:_SAMPLE_BYTES]))
        numbered = (stream for stream in found.values() if stream.is_numbered)
        self.streams = sorted(numbered, key=lambda stream: (-stream.sizes.total(), -stream.packets))

    def packets(self, stream: RtpStream, with_cut: bool = False) -> Iterator[bytes]:
        """One stream's packets as they were captured."""
        ssrc = stream.ssrc.to_bytes(4)
        for route, data, cut in read_messages(read_frames(self.path, []), []):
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
    stream, sequencer = max(streams, key=lambda stream: stream.may_be_video), Sequencer(WINDOW)
    losses = bytearray()
    packets = filter(None, map(parse_rtp, capture.packets(stream, with_cut=True)))
    for packet in itertools.chain(packets, [None]):
        for missing, _ in sequencer.flush() if packet is None else sequencer.push(packet):
            losses += b"\1" * missing + b"\0"
        if len(losses) > 10 * MAX_FRAMES:
            raise capture.failure(f"spans over {10 * MAX_FRAMES:,} packets", "Give a part of it.")
    others = f", the largest of {len(streams)}" if len(streams) > 1 else ""
    return np.frombuffer(losses, bool), f"the sequence numbers of the RTP stream with {stream}{others}"
