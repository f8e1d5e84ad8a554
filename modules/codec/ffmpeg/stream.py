"""A user's own stream, sent in place of an encoder's output."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Generator, Iterator
from pathlib import Path

import av
from av.bitstream import BitStreamFilterContext
from av.container import InputContainer

from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.codec.ffmpeg.decoder import open_decoder
from framemend.codec.ffmpeg.match import SourceMatch
from framemend.codec.ffmpeg.nal import NalSyntax
from framemend.codec.ffmpeg.pictures import CodedPicture, PictureParser
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.errors import InputError
from framemend.io.media import main_video, read_media
from framemend.types import EncoderControl, Frame, VideoInfo

_GIVE = "Give a file of H.264, HEVC, VP8 or VP9 as codec.stream."


@dataclasses.dataclass
class Remarks:
    """What the user should know of a clip that was sent. It holds no open file or encoder."""

    caveats: set[str] = dataclasses.field(default_factory=set)
    match: SourceMatch | None = None

    def notes(self) -> list[str]:
        return [*sorted(self.caveats), *(self.match.notes() if self.match else ())]


class StreamReader:
    """Gives the picture of a file that belongs to each frame of the source.

    Args:
        path: The file, raw or in any container.
        info: The source.
        start: The stream's frame that belongs to the source's first; None follows ``info.origin.start``.
        streams: How many times each picture is given.
    """

    late = False

    def __init__(self, path: Path, info: VideoInfo, start: int | None, streams: int) -> None:
        start = info.origin.start if start is None else start
        with _opened(path) as (_, _, syntax):
            parser = PictureParser(syntax)
        self._pictures, self._streams = _shown(path, parser, start), streams
        self._match = SourceMatch(path.name, functools.partial(_played, path), info, start)
        self._played = itertools.islice(_played(path), start, None)
        self.remarks = Remarks(parser.caveats, self._match)

    def code(self, frame: Frame, decisions: EncoderControl) -> list[tuple[CodedPicture, ...]]:
        """The picture of the next frame, for each stream."""
        picture = next(self._pictures)
        wanted = {
            "a key frame": decisions.key is not None and bool(decisions.key.any()) and not picture.key,
            "intra refresh": decisions.refresh_period is not None,
            "a quantiser for each region": decisions.qp_offsets is not None,
        }
        if asked := [name for name, given in wanted.items() if given]:
            raise InputError(
                f"A protection asks the encoder for {asked[0]}, but codec.stream is coded already. "
                "Leave out one of the two."
            )
        origin = self._match.meet(frame, picture.layout, self._played)
        return [(dataclasses.replace(picture, origin=origin),) * self._streams]

    def flush(self) -> list[tuple[CodedPicture, ...]]:
        return []


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[InputContainer, av.VideoStream, Syntax]]:
    try:
        with read_media(path) as container:
            stream = main_video(container, path)
            if (syntax := syntaxes().get(name := stream.codec_context.name)) is None:
                raise InputError(f"{path} holds no H.264, HEVC, VP8 or VP9 video, but {name}. {_GIVE}")
            yield container, stream, syntax
    except av.FFmpegError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {_GIVE}") from error


def _demux(path: Path) -> Iterator[tuple[bytes, bool]]:
    """Each packet, with start codes if the codec has them, and whether an edit list hides its picture."""
    with _opened(path) as (container, stream, syntax):
        nal = isinstance(syntax, NalSyntax)
        convert = BitStreamFilterContext(f"{syntax.name}_mp4toannexb" if nal else "null", stream)
        extradata = stream.codec_context.extradata or b""
        prefix = extradata if nal and extradata.startswith(b"\0\0") else b""
        for packet in container.demux(stream):
            for converted in convert.filter(packet if packet.size else None):
                data = bytes(converted)
                yield data if prefix in data else prefix + data, converted.is_discard
                prefix = b""


def _shown(path: Path, parser: PictureParser, start: int) -> Iterator[CodedPicture]:
    """The pictures from ``start`` on. Each carries those before it that are needed but not shown."""
    count = 0
    hidden: list[CodedPicture] = []
    for data, discarded in _demux(path):
        if (picture := parser(data)) is None:
            continue
        if picture.key:
            hidden = []
        counts = picture.headers[0].shown and not discarded
        if counts and count >= start:
            yield dataclasses.replace(picture, hidden=tuple(hidden))
            hidden = []
        else:
            hidden.append(picture)
        count += counts
    raise InputError(
        f"{path} ends after {count} frames, before the source does. "
        "Give the clip that it was coded from, or fewer source.frames"
        + (", or codec.stream_start=0 if it was coded from source.start on." if start else ".")
    )


def _played(path: Path) -> Generator[av.VideoFrame, None, None]:
    """The pictures as a player shows them."""
    with _opened(path) as (container, stream, _):
        decoder = stream.codec_context
        decoder.options = open_decoder(decoder.name).options
        for packet in container.demux(stream):
            with contextlib.suppress(av.FFmpegError):
                yield from decoder.decode(packet)
