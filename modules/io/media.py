"""The one way by which a user's path reaches FFmpeg, and the choice among a file's video streams."""

from collections.abc import Mapping
from pathlib import Path

import av
from av.container import InputContainer, OutputContainer
from av.stream import Disposition

from framemend.errors import InputError
from framemend.io.limits import MAX_PIXELS, PathLike

# A playlist on disk must not reach the network, and probing must not allocate what a header claims.
_READING = {"protocol_whitelist": "file", "max_pixels": str(MAX_PIXELS)}


def _location(path: PathLike) -> str:
    """Without the prefix, FFmpeg takes whatever stands before a colon for the name of a protocol."""
    return f"file:{Path(path).absolute()}"


def read_media(
    path: PathLike, demuxer: str | None = None, options: Mapping[str, str] | None = None
) -> InputContainer:
    """Open a local file with PyAV, whatever its name. It raises ``av.FFmpegError``, as ``av.open`` does."""
    return av.open(
        _location(path), "r", demuxer, options={**(options or {}), **_READING}, metadata_errors="replace"
    )


def write_media(
    path: PathLike, muxer: str | None = None, options: Mapping[str, str] | None = None
) -> OutputContainer:
    """Create a local file with PyAV, whatever its name. By default its suffix chooses the muxer."""
    return av.open(_location(path), "w", muxer, container_options=dict(options or {}))


def video_streams(container: InputContainer) -> list[av.VideoStream]:
    """The streams of moving pictures, which leaves out cover art."""
    return [stream for stream in container.streams.video if not stream.disposition & Disposition.attached_pic]


def main_video(container: InputContainer, path: PathLike) -> av.VideoStream:
    """The video stream that a player would show; ``path`` is for messages."""
    streams = video_streams(container)
    if not streams:
        holds = "only audio" if container.streams.audio else "no pictures"
        raise InputError(f"{path} holds {holds}. Give a file with a video stream.")
    best = container.streams.best("video")
    stream = next((stream for stream in streams if best and stream.index == best.index), streams[0])
    if stream.codec_context is None:
        raise InputError(f"FFmpeg has no decoder for {path}. Convert it to H.264 or y4m.")
    return stream
