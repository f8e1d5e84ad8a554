"""Compressed video, through PyAV."""

import contextlib
import itertools
from collections.abc import Generator, Iterator
from pathlib import Path

import av
from av.container import InputContainer

from framemend.errors import InputError
from framemend.io.limits import MAX_PIXELS, check_size
from framemend.io.media import main_video, read_media

# FFmpeg's own VP8 and VP9 decoders drop the alpha plane.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}


class ContainerSource:
    """The main video stream of any file that FFmpeg reads. Frames count in display order, whatever their times."""

    fps: float | None

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        with self._open() as (_, stream):
            if stream.width or stream.height:
                check_size(stream.width, stream.height, f"The picture of {path}")
            mean, nominal = stream.average_rate, stream.guessed_rate
            self.fps = float(rate) if (rate := mean or nominal) else None
            if mean and nominal and not stream.frames:
                # Without a frame count in the header, the mean is FFmpeg's default and no measurement.
                self.fps = float(nominal)
            elif mean and nominal and abs(mean / nominal - 1) > 0.01:
                self.notes.append(
                    f"The frame rate varies. Each frame is used once, at the mean rate of {self.fps:.4g} a second."
                )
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
