"""Writing pictures at their true times, to a file that appears only when it is complete."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path

import av

from framemend.errors import InputError
from framemend.io.media import write_media
from framemend.repair.frame import RepairedFrame
from framemend.rtp.packet import CLOCK

_H264 = "libx264", {"crf": "14", "preset": "superfast", "bf": "0"}
"""At this rate factor x264 adds no visible damage of its own."""
FORMATS = {
    ".y4m": ("yuv4mpegpipe", "wrapped_avframe", {}),
    ".mp4": ("mp4", *_H264),
    ".mov": ("mov", *_H264),
    ".mkv": ("matroska", *_H264),
    ".ts": ("mpegts", *_H264),
    ".webm": ("webm", "libvpx-vp9", {"crf": "12", "b": "0", "deadline": "realtime", "cpu-used": "8"}),
}
"""The muxer, the encoder and its options for each suffix."""


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a file that cannot be written, or that is one of ``inputs`` under any name."""
    for other in inputs:
        if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
            raise InputError(f"{path} would overwrite {other}. Give the output another name.")
    if (path.exists() and not path.is_file()) or not path.absolute().parent.is_dir():
        raise InputError(
            f"Cannot write {path}: it is no file, or its folder does not exist. Choose another place."
        )


@contextlib.contextmanager
def completed(path: Path) -> Iterator[Path]:
    """A temporary name beside ``path``, which replaces it if the block ends with no error."""
    partial = path.with_name(f".framemend-{os.getpid()}{path.suffix}.partial")
    try:
        yield partial
        partial.replace(path)
    except (OSError, av.FFmpegError) as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_pictures(
    path: Path, pictures: Iterable[RepairedFrame], fps: float, size: tuple[int, int] | None, notes: list[str]
) -> None:
    """Write at least one picture. Most formats have one size, so all get ``size``, or else that of the first."""
    muxer, encoder, options = FORMATS[path.suffix.lower()]
    steady, rate = encoder == "wrapped_avframe", Fraction(fps).limit_denominator(1001) or Fraction(1, 1001)
    with completed(path) as partial, write_media(partial, muxer) as container:
        stream = container.add_stream(encoder, rate, dict(options))
        assert isinstance(stream, av.VideoStream)
        context, start, uneven, sizes = (
            stream.codec_context,
            0.0,
            False,
            ["{}x{}".format(*size)] if size else [],
        )
        context.thread_type = "AUTO"  # With frame threads, x264 codes while the next picture is mended.
        context.time_base = 1 / rate if steady else Fraction(1, CLOCK)
        for number, picture in enumerate(pictures):
            frame = picture.to_av()
            if not number:
                # H.264 in 4:2:0 has only even sizes.
                context.width, context.height = (
                    s + s % 2 * (not steady) for s in size or (frame.width, frame.height)
                )
                context.pix_fmt, start = "yuv420p", picture.seconds
                context.color_range, context.colorspace = frame.color_range, frame.colorspace
            sizes += [own] if (own := f"{frame.width}x{frame.height}") not in sizes else []
            frame = frame.reformat(context.width, context.height, interpolation="BICUBIC")
            frame.time_base = context.time_base
            frame.pts = number if steady else round((picture.seconds - start) * CLOCK)
            uneven |= abs((picture.seconds - start) * fps - number) > 0.5
            container.mux(stream.encode(frame))
        if not context.is_open:
            raise InputError(
                "No frame of the video can be decoded. Give a capture that has a whole key frame."
            )
        container.mux(stream.encode(None))
    if len(sizes) > 1:
        notes.append(
            f"The picture size changes, to {', '.join(sizes[1:4])}. All pictures are scaled to {sizes[0]}."
        )
    if steady and uneven:
        notes.append(
            "The frames come at uneven times, and y4m holds only their mean rate. mp4 and mkv keep the times."
        )
