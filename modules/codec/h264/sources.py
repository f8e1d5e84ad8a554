"""Where access units come from: x264, or a file. Each is an Annex B byte string."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path

import av
import torch
from av.bitstream import BitStreamFilterContext

from framemend.errors import InputError
from framemend.types import Frame, VideoInfo


def encode(
    frames: Iterable[Frame], info: VideoInfo, preset: str, tune: str | None, parameters: Mapping[str, object]
) -> Iterator[bytes]:
    """Code batches of one with x264, on one thread, as its output depends on the number of threads."""
    encoder = av.CodecContext.create("libx264", "w")
    encoder.height, encoder.width = height, width = [side + side % 2 for side in (info.height, info.width)]
    encoder.pix_fmt, encoder.thread_count = "yuv420p", 1
    encoder.framerate = Fraction(info.fps).limit_denominator(1001)
    encoder.time_base = 1 / encoder.framerate
    listed = ":".join(f"{key}={int(v) if isinstance(v, bool) else v}" for key, v in parameters.items())
    encoder.options = {"preset": preset, "x264-params": listed, **({"tune": tune} if tune else {})}
    _open(encoder)
    for index, frame in enumerate(frames):
        planes = zip(frame.planes, (1, 2, 2), strict=True)
        packed = torch.cat([plane[0, : height // s, : width // s].flatten() for plane, s in planes])
        picture = av.VideoFrame.from_ndarray(packed.view(-1, width).cpu().numpy(), format="yuv420p")
        picture.pts = index
        yield from map(bytes, encoder.encode(picture))
    yield from map(bytes, encoder.encode(None))


def _open(encoder: av.VideoCodecContext) -> None:
    """FFmpeg only logs a warning about an x264 parameter that it cannot use."""
    level, failure = av.logging.get_level(), []
    av.logging.set_level(av.logging.WARNING)
    av.logging.set_skip_repeated(False)
    try:
        with av.logging.Capture() as log:
            encoder.open()
    except av.FFmpegError as error:
        failure = [str(error.strerror)]
    finally:
        av.logging.set_level(level)
        av.logging.set_skip_repeated(True)
    complaints = [text.strip() for kind, _, text in log if kind <= av.logging.ERROR or "parsing" in text]
    if complaints or failure:
        cause = " ".join(complaints or failure).rstrip(".")
        raise InputError(f"x264 refuses its settings: {cause}. Mend codec.x264.")


def demux(path: Path) -> Generator[bytes, None, None]:
    """Read the first video stream of a raw H.264 file or of any container."""
    try:
        with av.open(str(path)) as container:
            if not container.streams.video or container.streams.video[0].codec_context.name != "h264":
                raise InputError(f"{path} holds no H.264 video. Give an H.264 file as codec.stream.")
            stream = container.streams.video[0]
            to_annex_b = BitStreamFilterContext("h264_mp4toannexb", stream)
            extradata = stream.codec_context.extradata or b""
            prefix = extradata if extradata.startswith(b"\0\0") else b""
            for packet in container.demux(stream):
                for converted in to_annex_b.filter(packet if packet.size else None):
                    unit = bytes(converted)
                    yield unit if prefix in unit else prefix + unit
                    prefix = b""
    except av.FFmpegError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give an H.264 file as codec.stream."
        ) from error
