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
from framemend.codec.reordering.order import Reordering, numbered
from framemend.errors import InputError
from framemend.io.media import main_video, read_media
from framemend.types import EncoderControl, Frame, Origin, VideoInfo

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
        parser, (reordering, first) = _parser(path), survey(path)
        self._reorders = any(reordering)
        pictures = _reordered(path, parser, first) if self._reorders else _in_order(path, parser)
        self._pictures, self._streams = _from(start, path, pictures), streams
        self._next: CodedPicture | None = None
        self._frames, self._given, self._origin = 0, 0, Origin()
        self._match = SourceMatch(path.name, functools.partial(_played, path), info, start)
        self._played = itertools.islice(_played(path), start, None)
        self.remarks = Remarks(parser.caveats, self._match)

    def code(self, frame: Frame, decisions: EncoderControl) -> list[tuple[CodedPicture, ...]]:
        """The pictures that an encoder would have ready after the next frame, each for all streams."""
        self._frames += 1
        picture = self._peek()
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
        self._origin, ready = self._match.meet(frame, picture.layout, self._played), []
        while self._given < self._frames and self._is_due(self._peek()):
            ready.append(self._give())
        return ready

    def flush(self) -> list[tuple[CodedPicture, ...]]:
        """The last B frames. What they predict from beyond the source's end goes with them, but is not shown."""
        ready = []
        while self._given < self._frames:
            hidden: list[CodedPicture] = []
            while not self._is_due(picture := self._peek()):
                hidden, self._next = [*hidden, *picture.hidden, picture], None
            self._next = dataclasses.replace(picture, hidden=(*hidden, *picture.hidden))
            ready.append(self._give())
        return ready

    def _peek(self) -> CodedPicture:
        self._next = self._next or next(self._pictures)
        return self._next

    def _is_due(self, picture: CodedPicture) -> bool:
        return picture.number is not None and picture.number < self._frames

    def _give(self) -> tuple[CodedPicture, ...]:
        picture, self._next, self._given = self._peek(), None, self._given + 1
        number = picture.number if self._reorders else None
        return (dataclasses.replace(picture, origin=self._origin, number=number),) * self._streams


def survey(path: Path) -> tuple[Reordering, int]:
    """How far a file's pictures are reordered, and how many of them an edit list hides at the start."""
    parser, places = _parser(path), []
    # A fault is reported if the source is long enough to reach it.
    with contextlib.suppress(InputError):
        for number, (_, discarded) in _numbered(path, parser) if isinstance(parser.syntax, NalSyntax) else ():
            places.append((number, discarded))
    first = min((number for number, discarded in places if not discarded), default=0)
    return Reordering.of(number for number, _ in places), first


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


def _parser(path: Path) -> PictureParser:
    with _opened(path) as (_, _, syntax):
        return PictureParser(syntax)


def _parsed(path: Path, parser: PictureParser) -> Iterator[tuple[CodedPicture, bool]]:
    """Each picture, and whether an edit list hides it."""
    return ((picture, discarded) for data, discarded in _demux(path) if (picture := parser(data)))


def _numbered(path: Path, parser: PictureParser) -> Iterator[tuple[int, tuple[CodedPicture, bool]]]:
    return numbered((item[0].headers[0], item) for item in _parsed(path, parser))


def _in_order(path: Path, parser: PictureParser) -> Iterator[tuple[int, CodedPicture, bool]]:
    """Each picture with its place in the order of showing, and whether it is shown at all."""
    count = 0
    for picture, discarded in _parsed(path, parser):
        shown = picture.headers[0].shown and not discarded
        yield count, picture, shown
        count += shown


def _reordered(path: Path, parser: PictureParser, first: int) -> Iterator[tuple[int, CodedPicture, bool]]:
    """The same for a stream with B frames, whose ``first`` pictures an edit list hides."""
    return (
        (number - first, picture, not discarded) for number, (picture, discarded) in _numbered(path, parser)
    )


def _from(
    start: int, path: Path, pictures: Iterator[tuple[int, CodedPicture, bool]]
) -> Iterator[CodedPicture]:
    """The pictures from ``start`` on, numbered anew. Each carries those before it that are needed but not shown."""
    count = 0
    hidden: list[CodedPicture] = []
    for number, picture, shown in pictures:
        if picture.key and (number <= start or picture.headers[0].restarts):
            hidden = []
        picture = dataclasses.replace(picture, number=number - start)
        if shown and number >= start:
            yield dataclasses.replace(picture, hidden=tuple(hidden))
            hidden = []
        else:
            hidden.append(picture)
        count += shown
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
