"""Putting a track into the output: copied if it can be, and else coded again with silence for what is missing."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import av
import numpy as np
from av.container import OutputContainer
from av.stream import Stream

from framemend.repair.formats import Format
from framemend.repair.sound.track import Track
from framemend.rtp.packet import CLOCK

_SLACK, _MOST_SLIP = 0.015, 0.03
"""Seconds by which a packet may miss the end of the one before, and by which larger steps may add up in a copy.
Many players ignore a gap between packets, and then run early."""
_RATE, _KBPS = 48_000, 96
"""Those of sound that is coded again, for each channel."""
_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}


@dataclass
class Condition:
    """What a first reading of a track found.

    Attributes:
        start: The time of its first packet that can be decoded; None if it has none.
        channels: The most that it has.
        smooth: Whether its packets can be decoded and follow each other, but for broken ones at either end.
    """

    start: float | None = None
    channels: int = 0
    smooth: bool = True


def examine(track: Track) -> Condition:
    found, slip, broken, last, end = Condition(smooth=not track.lossy), 0.0, False, 0.0, None
    for own in track.packets():
        if own.frames is None:
            broken = found.start is not None
            continue
        if end is not None and abs(own.seconds - end) > _SLACK:
            slip += own.seconds - end
        if track.is_sound and found.start is not None:
            found.smooth &= not broken and own.seconds > last and abs(slip) <= _MOST_SLIP
        found.start = own.seconds if found.start is None else found.start
        found.channels = max([found.channels, *(frame.layout.nb_channels for frame in own.frames)])
        # A decoder may drop the start of a stream, so the first packet tells no duration.
        last, end = (
            own.seconds,
            own.seconds + own.duration if own.frames and own.seconds != found.start else None,
        )
    return found


def add_track(
    container: OutputContainer, form: Format, track: Track, condition: Condition, span: tuple[float, float]
) -> tuple[str, Iterator[av.Packet]] | None:
    """What becomes of a track, in words, and its packets; None if it cannot stay. The output has that ``span``."""
    if condition.smooth and track.codec in form.copied and (stream := track.add_copy(container)):
        stream.metadata.update(track.metadata)
        return "copied", _copied(track, stream, span[0])
    if not (track.is_sound and form.sound_encoder and condition.channels):
        return None
    coded = container.add_stream(form.sound_encoder, _RATE, layout=_LAYOUTS.get(condition.channels, "stereo"))
    assert isinstance(coded, av.AudioStream)
    coded.bit_rate = 1000 * _KBPS * coded.layout.nb_channels
    coded.metadata.update(
        {key: value for key, value in track.metadata.items() if key in ("language", "title")}
    )
    return "coded again" + ", with silence for what is missing" * (not condition.smooth), _coded(
        track, coded, span
    )


def _copied(track: Track, stream: Stream, zero: float) -> Iterator[av.Packet]:
    last = None
    for seconds, packet, frames in track.packets():
        ticks = round((seconds - zero) * CLOCK)
        if frames is not None and (last is None or ticks > last):
            length = packet.duration * packet.time_base if packet.duration and packet.time_base else None
            packet.stream, packet.time_base, last = stream, Fraction(1, CLOCK), ticks
            packet.duration = round(CLOCK * (length or sum(own.samples / own.sample_rate for own in frames)))
            packet.pts, packet.dts, packet.is_keyframe = ticks, ticks, True
            yield packet


def _coded(track: Track, stream: av.AudioStream, span: tuple[float, float]) -> Iterator[av.Packet]:
    """Silence is put in only as long as the video lasts, so that forged times cannot make the file endless."""
    layout, written = stream.layout, 0

    def encode(samples: np.ndarray) -> list[av.Packet]:
        nonlocal written
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", layout.name)
        frame.sample_rate, frame.time_base, frame.pts = _RATE, Fraction(1, _RATE), written
        written += frame.samples
        return stream.encode(frame)

    for seconds, samples in _resampled(track, layout):
        late = round((min(seconds, span[1]) - span[0]) * _RATE) - written
        slack = _SLACK * _RATE * bool(written)
        if late > slack:
            for start in range(0, late, _RATE):
                yield from encode(np.zeros((len(samples), min(_RATE, late - start)), np.float32))
        elif (early := written - round((seconds - span[0]) * _RATE)) > slack:
            samples = samples[:, early:]
        if samples.size:
            yield from encode(samples)
    yield from stream.encode(None)


def _resampled(track: Track, layout: av.AudioLayout) -> Iterator[tuple[float, np.ndarray]]:
    """Float ``(channels, samples)`` with their time. A broadcast may change its channels between programmes."""
    resampler, form = None, None
    for seconds, _, frames in track.packets():
        for frame in frames or ():
            if resampler is None or form != (frame.format.name, frame.layout.name, frame.sample_rate):
                resampler = av.AudioResampler("fltp", layout, _RATE)
                form = frame.format.name, frame.layout.name, frame.sample_rate
            frame.pts = None
            for part in resampler.resample(frame):
                yield seconds, np.nan_to_num(part.to_ndarray()).clip(-1, 1)
                seconds += part.samples / _RATE
