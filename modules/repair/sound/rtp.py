"""The sound that travels in RTP beside a video, and its times on the video's clock."""

import functools
import itertools
from collections.abc import Iterator, Sequence

from framemend.io.capture.sdp import AudioFormat
from framemend.io.capture.streams import AUDIO_TYPES, WINDOW, Capture, RtpStream
from framemend.io.mpeg.pes import Chunk
from framemend.repair.sound.track import ElementaryTrack, Track
from framemend.rtp.audio import OPUS_CLOCK, aac_sizes, latm_sizes, opus_samples
from framemend.rtp.frames import MAX_PAUSE_SECONDS, MAX_REORDER_SECONDS
from framemend.rtp.jitter import JitterBuffer
from framemend.rtp.packet import RtpPacket, wrapped
from framemend.rtp.recovery import Recovery
from framemend.rtp.redundancy import read_red

MAX_TRACKS = 8
_FIXED = {0: AudioFormat(0, "PCMU", 8000), 8: AudioFormat(8, "PCMA", 8000), 9: AudioFormat(9, "G722", 8000)}
"""RFC 3551, table 4."""
_CODECS = {
    "PCMU": ("pcm_mulaw", "G.711"),
    "PCMA": ("pcm_alaw", "G.711"),
    "G722": ("g722", "G.722"),
    "OPUS": ("opus", "Opus"),
    "MPEG4-GENERIC": ("aac", "AAC"),
    "MP4A-LATM": ("aac", "AAC"),
}
_AAC_RATES = 96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000
"""By their index in a configuration (ISO/IEC 14496-3, table 1.18)."""
_AAC_SAMPLES, _LOW_COMPLEXITY = 1024, 2
_LATM_PREFIX = 15
"""The bits of a StreamMuxConfig before the decoder's configuration, which then takes at least 16."""
_MOSTLY = 0.8
"""The share of the packets that must fit a codec."""
_RATE_ERROR = 0.03
"""Two rates of AAC lie at least 8% apart."""
_USUAL_SECONDS = 0.02
"""The length of a packet (RFC 3551, section 4.2)."""
_MOST_DISAGREEMENT = 2
"""Sender reports that are more seconds than this from the times of arrival are wrong, as some cameras' are."""


def rtp_tracks(
    capture: Capture, video: RtpStream, origin: int, clock: float, described: Sequence[AudioFormat]
) -> list[Track]:
    """The sound between the same two hosts as a video, whose first frame has the timestamp ``origin``."""
    tracks: list[Track] = []
    for stream in capture.streams:
        if stream is video or stream.is_repair:
            continue
        packets, known = _media(capture, stream, described)
        if known is None and stream.payload_type not in AUDIO_TYPES:
            continue
        hosts = [(own.route.source, own.route.target) for own in (stream, video)]
        if known is None or known.encoding not in _CODECS or not known.clock:
            name = known.encoding if known else f"payload type {stream.payload_type}"
            capture.notes.append(f"The sound in {name} cannot be read, and is left out ({stream}).")
        elif hosts[0] != hosts[1] or len(tracks) == MAX_TRACKS:
            capture.notes.append(
                f"The sound that goes between other hosts than the video is left out ({stream})."
            )
        else:
            start = _start(capture, stream, packets[0].timestamp, known.clock, video, origin, clock)
            tracks.append(_track(capture, stream, known, packets[0], start))
    return tracks


def _media(
    capture: Capture, stream: RtpStream, described: Sequence[AudioFormat]
) -> tuple[list[RtpPacket], AudioFormat | None]:
    """A stream's samples, out of RED if they are in it, and their format as it is described or as it looks."""
    plain = [own for own in stream.samples if own.payload_type == stream.payload_type and own.payload]
    blocks = [(own, block) for own in plain for block in read_red(own.payload)[-1:] if block.data]
    inner = [own._replace(payload_type=block.payload_type, payload=block.data) for own, block in blocks]
    is_red = len(inner) == len(plain) and len({own.payload_type for own in inner}) == 1
    if is_red and inner and inner[0].payload_type in AUDIO_TYPES:
        # Many payloads start with a zero. G.711 has a byte for each tick.
        is_red = any(len(a.payload) == b.timestamp - a.timestamp for a, b in itertools.pairwise(inner))
    ordered = sorted(capture.sounds.items(), key=lambda item: item[0][0] != stream.route.source)
    formats = [*described, *(own for _, own in ordered), *_FIXED.values()]
    for packets in filter(None, (plain, inner * is_red)):
        kind = packets[0].payload_type
        known = next((own for own in formats if own.payload_type == kind), None)
        # The video of the same session may have the same payload type.
        if known and known.encoding != "RED" and (kind in AUDIO_TYPES or not _has_large_frames(packets)):
            return packets, known
        if known is None and (known := _by_content(stream, packets)):
            return packets, known
    return plain, None


def _has_large_frames(packets: Sequence[RtpPacket]) -> bool:
    return 4 * len({own.timestamp for own in packets}) < 3 * len({own.sequence for own in packets})


def _by_content(stream: RtpStream, packets: Sequence[RtpPacket]) -> AudioFormat | None:
    """Packets of Opus and of AAC tell how long they are, and the timestamps must agree."""
    pairs = [(a, b) for a, b in itertools.pairwise(packets) if wrapped(b.sequence - a.sequence, 16) == 1]
    steps = [(a.payload, wrapped(b.timestamp - a.timestamp, 32)) for a, b in pairs]
    framed = [(*aac_sizes(payload), step) for payload, step in steps]
    aac = [
        data
        for sizes, data, step in framed
        if 0 < sum(sizes) == len(data) and step == _AAC_SAMPLES * len(sizes)
    ]
    if len(aac) > _MOSTLY * len(steps):
        # The first element of a frame is a single channel or a pair, unless it only fills.
        return _plain_aac(stream, packets[0], 1 + any(data[0] >> 5 == 1 for data in aac))
    if sum(opus_samples(payload) == step for payload, step in steps) > _MOSTLY * len(steps):
        return AudioFormat(packets[0].payload_type, "OPUS", OPUS_CLOCK)
    return None


def _plain_aac(stream: RtpStream, first: RtpPacket, channels: int) -> AudioFormat:
    """Only the capture's own times can tell the rate."""
    measured = (
        wrapped(stream.latest.timestamp - first.timestamp, 32) / stream.duration if stream.duration else 0
    )
    rate = min(_AAC_RATES, key=lambda rate: abs(rate - measured))
    if abs(measured / rate - 1) > _RATE_ERROR:
        return AudioFormat(first.payload_type, "AAC with no session description", 0)
    config = _LOW_COMPLEXITY << 11 | _AAC_RATES.index(rate) << 7 | channels << 3
    return AudioFormat(first.payload_type, "MPEG4-GENERIC", rate, channels, config.to_bytes(2))


def _start(
    capture: Capture,
    stream: RtpStream,
    timestamp: int,
    rate: int,
    video: RtpStream,
    origin: int,
    clock: float,
) -> float:
    """The seconds from the video's first frame to the sound with that ``timestamp``.

    Sender reports tell that exactly. Without them, the packets that came fastest are taken to have been equally fast.
    """
    sides = (stream, timestamp, rate), (video, origin, clock)
    arrivals = [
        min(
            time - wrapped(own.timestamp - zero, 32) / ticks
            for own, time in zip(side.samples, side.arrivals, strict=True)
            if own.payload and own.payload_type == side.payload_type
        )
        for side, zero, ticks in sides
    ]
    timed = bool(stream.duration and video.duration)
    by_arrival = arrivals[0] - arrivals[1] if timed else 0
    reported = [
        report.seconds - wrapped(report.timestamp - zero, 32) / ticks
        for side, zero, ticks in sides
        if (report := capture.reports.get((side.ssrc, side.route.channel))) and report.seconds
    ]
    if len(reported) == 2 and abs(reported[0] - reported[1] - by_arrival) < _MOST_DISAGREEMENT:
        return reported[0] - reported[1]
    if not timed:
        capture.notes.append("Nothing tells how sound and picture belong together, so they start together.")
    return by_arrival


def _track(capture: Capture, stream: RtpStream, known: AudioFormat, first: RtpPacket, start: float) -> Track:
    (codec, name), config, channels = _CODECS[known.encoding], known.config, known.channels
    if known.encoding == "MP4A-LATM" and len(config) > 3:
        config = (int.from_bytes(config[:4]) >> 16 - _LATM_PREFIX & 0xFFFF).to_bytes(2)
    if codec == "opus":  # Its description always says two. The packets have a bit for it.
        channels = 1 + any(own.payload[:1] and own.payload[0] & 4 for own in (first, *stream.samples))
    rate = 16_000 if codec == "g722" else known.clock
    chunks = functools.partial(_chunks, capture, stream, known, first.timestamp, start)
    return ElementaryTrack(f"sound in {name}", codec, rate, channels, config * (codec == "aac"), chunks)


def _chunks(
    capture: Capture, stream: RtpStream, known: AudioFormat, timestamp: int, seconds: float
) -> Iterator[tuple[float | None, Chunk]]:
    """Each frame of sound. Only the first of a packet has a time."""
    recovery = Recovery(stream.ssrc, known.payload_type)
    sizes_of = {"MPEG4-GENERIC": aac_sizes, "MP4A-LATM": latm_sizes}.get(known.encoding)
    after_gap, begun = False, b""
    for missing, packet in JitterBuffer(WINDOW).order(recovery.plain(capture.with_repairs(stream))):
        after_gap |= missing > 0
        if packet.payload_type != known.payload_type or not packet.payload:
            continue
        step, timestamp = wrapped(packet.timestamp - timestamp, 32) / known.clock, packet.timestamp
        seconds += step if -MAX_REORDER_SECONDS <= step <= MAX_PAUSE_SECONDS else _USUAL_SECONDS
        sizes, data = sizes_of(packet.payload) if sizes_of else ([len(packet.payload)], packet.payload)
        data, begun = begun * (not step and not missing) + data, b""
        if len(data) < sum(sizes):  # It is a fragment.
            begun = data * (len(sizes) == 1)
            continue
        for place, (end, size) in enumerate(zip(itertools.accumulate(sizes), sizes, strict=True)):
            yield None if place else seconds, Chunk(data[end - size : end], after_gap=after_gap)
            after_gap = False
