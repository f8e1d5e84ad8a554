"""Telling the kind of an input from its content."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import av

from framemend.errors import InputError
from framemend.io.capture.files import holds_capture
from framemend.io.capture.sdp import AudioFormat, VideoFormat, parse_audio, parse_sdp
from framemend.io.capture.srtp import described_keys, parse_key
from framemend.io.capture.streams import WINDOW, Capture
from framemend.io.demuxing import Media
from framemend.io.limits import PathLike, local_path, reading
from framemend.io.mpeg.packets import PACKET_BYTES, find_stride
from framemend.io.mpeg.pes import BLOCK_BYTES
from framemend.io.text import read_bytes, text_lines
from framemend.repair.sources.broadcast import ProgramStream, TransportStream
from framemend.repair.sources.call import Call
from framemend.repair.sources.choice import TRANSPORT_STREAM, Video, find_video
from framemend.repair.sources.recording import Recording
from framemend.repair.sources.source import Source
from framemend.rtp.jitter import JitterBuffer
from framemend.rtp.recovery import Recovery

_BOXES = b"ftyp", b"mdat", b"wide", b"free"
"""An MP4 or QuickTime file starts with the size and the name of one of these."""


class _Description(NamedTuple):
    videos: list[VideoFormat]
    sounds: list[AudioFormat]
    keys: list[bytes]


@contextlib.contextmanager
def open_source(
    path: PathLike, ssrc: int | None, program: int | None, sdp: PathLike | None, srtp_key: str | None
) -> Iterator[Source]:
    """The arguments are those of :func:`~framemend.repair.repair`."""
    file = local_path(path, "The input")
    with contextlib.ExitStack() as stack:
        if holds_capture(file):
            described = _read_sdp(sdp) if sdp else _Description([], [], [])
            capture = Capture(file, [*([parse_key(srtp_key)] if srtp_key else []), *described.keys])
            video = find_video(capture, ssrc, described.videos)
            if isinstance(video.content, str):
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="framemend-"))
                source = _carried(capture, video, program, Path(folder) / "stream")
            else:
                source = Call(
                    capture, video.stream, video.content, video.payload_type, video.known, described.sounds
                )
        else:
            given = {"--ssrc": ssrc, "--sdp": sdp, "--srtp-key": srtp_key}
            if name := next((name for name, value in given.items() if value is not None), None):
                raise InputError(f"{name} is for a capture, and {file.name} is none. Leave it out.")
            source = _recorded(file, program)
        if program is not None and not isinstance(source, TransportStream):
            raise InputError(f"--program is for a transport stream, and {file.name} has none. Leave it out.")
        yield source


def _recorded(path: Path, program: int | None) -> Source:
    with reading(path), path.open("rb") as file:
        # A download that broke off may have left zeros.
        start = next((block for block in iter(lambda: file.read(BLOCK_BYTES), b"") if any(block)), b"")
    try:
        if stride := find_stride(start):
            return TransportStream(path, path, {}, stride, program, [])
        return Recording(path, Media(path), [])
    except av.FFmpegError as error:
        if start[4:8] in _BOXES:
            raise InputError(
                f"{path.name} is an MP4 file with no index that can be read, as when a recording broke off. "
                "That cannot be repaired here. Rebuild the index first, with a tool such as untrunc."
            ) from error
        raise InputError(
            f"{path.name} is neither pcap nor pcapng, nor a recording that can be read. "
            "Give a capture, a transport stream, MP4, Matroska, FLV, or raw H.264 or HEVC."
        ) from error


def _carried(capture: Capture, video: Video, program: int | None, file: Path) -> Source:
    """An MPEG stream inside a capture. It is written to a ``file``, which FFmpeg can open."""
    stream, buffer = video.stream, JitterBuffer(WINDOW)
    recovery, holes = Recovery(stream.ssrc, video.payload_type), dict[int, int]()
    packet_bytes = max(len(own.payload) for own in stream.samples)
    try:
        with file.open("wb") as spool:
            for missing, packet in buffer.order(recovery.plain(capture.with_repairs(stream))):
                if missing:
                    holes[spool.tell()] = missing * packet_bytes
                spool.write(packet.payload * (packet.payload_type == video.payload_type))
        source: Source
        if video.content == TRANSPORT_STREAM:
            source = TransportStream(capture.path, file, holes, PACKET_BYTES, program, capture.notes)
        else:
            source = ProgramStream(capture.path, file, holes, buffer.reception, capture.notes)
    except av.FFmpegError as error:
        raise capture.failure(
            f"has an {video.content} that cannot be read", "Give a longer capture."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Make room, or set TMPDIR.") from error
    source.title, source.recovered = f"{source.syntax.title} in an {video}", +recovery.recovered
    source.reception = source.reception if stream.bare else buffer.reception
    source.other_streams = capture.others(stream)
    return source


def _read_sdp(path: PathLike) -> _Description:
    file = local_path(path, "--sdp")
    text = "\n".join(text_lines(read_bytes(file), file))
    described = _Description(list(parse_sdp(text)), list(parse_audio(text)), list(described_keys(text)))
    if described.videos or described.keys:
        return described
    raise InputError(
        f"{file} describes no video. Give a session description with the lines m=video and a=rtpmap."
    )
