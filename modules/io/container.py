"""Compressed video, through PyAV."""

import contextlib
import itertools
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.format import Flags

from framemend.errors import InputError
from framemend.io.limits import MAX_PIXELS, check_size
from framemend.io.media import main_video, read_media, video_streams
from framemend.io.source import mean_rate

# FFmpeg's own VP8 and VP9 decoders drop the alpha plane.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
_MOST_REORDERED = 16
"""How far a picture can be stored from its place in display order (H.264 and HEVC, annex A)."""
_LONGEST_PAUSE = 10.0
"""In a transport stream, FFmpeg takes more seconds than these between two frames for a jump of the clock."""


class ContainerSource:
    """The main video stream of any file that FFmpeg reads. Frames count in display order, whatever their times."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        with self._open() as (container, stream):
            if stream.width or stream.height:
                check_size(stream.width, stream.height, f"The picture of {path}")
            if (count := len(video_streams(container))) > 1:
                self.notes.append(
                    f"{path.name} has {count} video streams. Stream {stream.index} is used "
                    f"({stream.width}x{stream.height}, {stream.codec_context.name}), as a player would."
                )
            self._stated = [float(rate) for rate in (stream.guessed_rate, stream.average_rate) if rate]
            self._tick = float(stream.time_base or 0)
            flags: Any = container.format.flags
            self._may_jump = bool(flags & Flags.ts_discont.value)
            self._has_clock = not flags & Flags.no_timestamps.value
            self._is_avi = container.format.name == "avi"
            self._states_rate = self._has_clock or bool(stream.codec_context.framerate)
            aspect = stream.sample_aspect_ratio
            if aspect and abs(aspect - 1) > 0.1:
                self.notes.append(
                    f"Pixels are {float(aspect):.3g} times as wide as high; they are shown square."
                )

    @contextlib.contextmanager
    def _open(self) -> Iterator[tuple[InputContainer, av.VideoStream]]:
        try:
            with read_media(self.path) as container:
                yield container, main_video(container, self.path)
        except av.FFmpegError as error:
            raise InputError(
                f"Cannot read {self.path} as video: {error.strerror}. If it is cut short or damaged, copy it "
                "again; if it is raw video, give source.raw_size=WxH."
            ) from error

    def _packets(self, container: InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
        try:
            yield from (packet for packet in container.demux(stream) if packet.size)
        except av.FFmpegError as error:
            self.notes.append(
                f"{self.path.name} is damaged or cut short ({error.strerror}); its start is used."
            )

    def count(self, limit: int) -> int:
        """Counts packets, as headers also count frames that an edit list hides."""
        with self._open() as (container, stream):
            shown = (packet for packet in self._packets(container, stream) if not packet.is_discard)
            return sum(1 for _ in itertools.islice(shown, limit))

    def rate(self, used: range) -> float | None:
        """From the timestamps, as the rate in a header is often nominal, or merely that of the clock."""
        stop = max(used[-1] + 1, 2)
        times = self._packet_times(stop) if self._has_clock else []
        # Packets are not frames where each field has its own, or where the first ones cannot be decoded.
        if self._has_clock and not self._is_avi and times[:3] != self._frame_times(min(stop, 3)):
            times = self._frame_times(stop)
        intervals = np.diff(np.array(times, float)) * self._tick
        intervals[(intervals < 0) | (self._may_jump & (intervals > _LONGEST_PAUSE))] = np.nan
        measured = mean_rate(intervals, used, self._tick, self._stated, self.notes)
        if measured is None and self._stated and not self._states_rate and len(used) > 1:
            self.notes.append(
                f"{self.path.name} states no frame rate, so {self._stated[0]:g} is used; source.fps sets it."
            )
        return measured or next(iter(self._stated), None)

    def _packet_times(self, count: int) -> list[int | None]:
        """The first timestamps in display order, found without decoding."""
        with self._open() as (container, stream):
            shown = (packet for packet in self._packets(container, stream) if not packet.is_discard)
            stamps = [(packet.pts, packet.dts) for packet in itertools.islice(shown, count + _MOST_REORDERED)]
        runs: list[list[int]] = [[]]
        for (_, before), (pts, dts) in itertools.pairwise([(None, None), *stamps]):
            pts = dts if self._is_avi else pts  # AVI stores no display times; FFmpeg guesses them.
            if pts is None:
                return []
            if before is not None and dts is not None and dts < before:  # The clock starts again.
                runs.append([])
            runs[-1].append(pts)
        return [time for run in runs for time in sorted(run)][:count]  # type: ignore[return-value]

    def _frame_times(self, count: int) -> list[int | None]:
        with contextlib.closing(self.read(range(count))) as pictures:
            return [picture.pts for picture in pictures]

    def read(self, wanted: range) -> Generator[av.VideoFrame, None, None]:
        with self._open() as (container, stream):
            yield from itertools.islice(
                self._decode(container, stream), wanted.start, wanted.stop, wanted.step
            )

    def _decode(self, container: InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
        decoder = stream.codec_context
        tags = {key.lower(): value for key, value in stream.metadata.items()}
        if tags.get("alpha_mode") == "1" and _ALPHA_DECODERS.get(decoder.name) in av.codecs_available:
            decoder = av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")  # type: ignore[assignment]
        decoder.options = {"max_pixels": str(MAX_PIXELS)}
        # With threads, FFmpeg conceals a damaged file differently from run to run.
        decoder.thread_type = "NONE"
        for packet in itertools.chain(self._packets(container, stream), [None]):
            try:
                pictures = decoder.decode(packet)
            except av.FFmpegError:
                self.notes.append(f"{self.path.name} has frames that cannot be decoded; they are left out.")
                continue
            if any(picture.is_corrupt for picture in pictures):
                self.notes.append(
                    f"{self.path.name} has damaged frames; FFmpeg's repair of them is the source."
                )
            yield from pictures
