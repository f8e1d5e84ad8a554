"""A video in a file that a recorder wrote. Nothing marks its losses, so they are found in the video itself."""

import contextlib
import dataclasses
import itertools
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import av
from av.stream import Stream

from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.codec.ffmpeg.nal import NalSyntax
from framemend.codec.ffmpeg.opaque import OpaqueSyntax
from framemend.codec.ffmpeg.screening import Screening, in_doubt
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.io.demuxing import Media, packets_of, ticks_of, video_chunks
from framemend.io.media import main_video
from framemend.io.mpeg.pes import Chunk
from framemend.repair.appearance import Appearance
from framemend.repair.pictures import SentPicture
from framemend.repair.player import PictureDecoder
from framemend.repair.sound.track import ContainerTrack, Track, track_title
from framemend.repair.sources.byte_stream import Found, find_pictures
from framemend.repair.sources.source import Coded, Source
from framemend.repair.sources.splices import Splices
from framemend.repair.sources.timing import Timing, list_entries
from framemend.repair.survey import survey
from framemend.rtp.frames import MAX_FRAME_PACKETS
from framemend.rtp.packet import CLOCK

_TITLES = {"mpeg2video": "MPEG-2", "mpeg4": "MPEG-4", "av1": "AV1", "vp8": "VP8", "vp9": "VP9"}
_FRAMED = "mov", "matroska", "flv"
"""These formats have a packet for each picture, and its parameter sets apart."""
_UNREAD_SECONDS = 0.5
"""A file whose packets end so much earlier than it says is cut short."""
_RATE_ERROR = 0.005
"""The stated frame rate holds if the times agree with it so closely."""
_RAW_FPS = 25
"""What FFmpeg takes for a raw stream that states no frame rate."""
_ALL = range(MAX_FRAME_PACKETS)
"""The places of all slices of a picture."""


class Recording(Source):
    """Any file that FFmpeg can demultiplex.

    Args:
        path: The user's file.
        media: What FFmpeg reads, which for a capture is a temporary file.
        notes: Those so far.
    """

    def __init__(self, path: Path, media: Media, notes: list[str]) -> None:
        super().__init__(notes)
        self.path, self._media = path, media
        self._errors: list[str] = []
        with media.open() as container:
            video, others = self._choose(container)
            self._index, self._id, self.syntax = video.index, video.id, _syntax(video)
            self.title = f"{self.syntax.title} in {container.format.long_name}"
            self.metadata = dict(container.metadata)
            self.notes += ["The chapters are left out."] * bool(container.chapters())
            self._framed = container.format.name.startswith(_FRAMED)
            self._splices = Splices(broadcast=container.format.name in ("mpeg", "mpegts"))
            self._read(float(video.guessed_rate or 0))
            self._tracks = [self._track(stream) for stream in others if self._can_keep(stream)]

    def pictures(self) -> Iterator[SentPicture]:
        timing = self._timing
        for number, (picture, _) in enumerate(self._found()):
            doubts = self._doubts.get(number, ())
            pieces = (in_doubt(own) if place in doubts else own for place, own in enumerate(picture.pieces))
            yield dataclasses.replace(
                picture,
                ticks=timing.ticks[number] - self._origin,
                # As in RTP, a picture whose own start is missing accounts for a part of the gap.
                gap=timing.gaps[number] + (picture.pieces[0].header.start > 0),
                absent=timing.absent[number],
                pieces=tuple(pieces),
            )

    def tracks(self) -> list[Track]:
        return self._tracks

    def appearance(self) -> Appearance:
        """FFmpeg's decoder of the container's own stream also knows what the container says."""
        with self._media.open() as container:
            stream = container.streams[self._index]
            assert isinstance(stream, av.VideoStream)
            for packet in itertools.chain(packets_of(container, self._index), [None]):
                with contextlib.suppress(av.FFmpegError):
                    for picture in stream.codec_context.decode(packet):
                        return Appearance.of(
                            picture, stream.codec_context.sample_aspect_ratio, stream.sample_aspect_ratio
                        )
        return super().appearance()

    @contextlib.contextmanager
    def coded(self, size: tuple[int, int]) -> Iterator[Coded]:
        with self._media.open() as container, contextlib.ExitStack() as stack:
            stream = container.streams[self._index]
            assert isinstance(stream, av.VideoStream)
            if self._packet_for_each or not isinstance(self.syntax, NalSyntax):
                yield Coded(stream, itertools.islice(packets_of(container, self._index), self._skipped, None))
            else:
                yield stack.enter_context(super().coded(size))

    def _choose(self, container: av.container.InputContainer) -> tuple[av.VideoStream, Sequence[Stream]]:
        """The video, and the streams that go with it."""
        video = main_video(container, self.path)
        return video, [stream for stream in container.streams if stream.index != video.index]

    def _chunks(self) -> Iterator[Chunk]:
        return video_chunks(self._media, self._index, self._errors)

    def _track(self, stream: Stream) -> Track:
        return ContainerTrack(self._media, stream, lambda: self._splices.follow(self._origin))

    def _can_keep(self, stream: Stream) -> bool:
        if not (keeps := stream.type in ("audio", "subtitle") and stream.codec_context is not None):
            self.notes.append(f"The {track_title(stream)} is left out.")
        return keeps

    def _found(self) -> Iterator[Found]:
        return itertools.islice(find_pictures(self.syntax, self._chunks()), self._skipped, None)

    def _read(self, stated_fps: float) -> None:
        self._skipped = 0
        starts = (n for n, (own, _) in enumerate(self._found()) if own.pieces[0].header.entry)
        self._skipped = next(starts, 0)
        if not (entries := list(list_entries(self.syntax, self._found()))):
            raise self.failure(
                f"has {self.syntax.title} video of which no picture can be read",
                "It may be encrypted, or lack its parameter sets. Give a part that has a key frame.",
            )
        # What is lost before the first picture is no part of the video.
        late_start = bool(self._skipped or entries[0].after_gap)
        entries[0] = entries[0]._replace(after_gap=False)
        timing = self._timing = Timing(entries, CLOCK / (stated_fps or _RAW_FPS), self._splices)
        earliest = self._earliest()
        visible = [
            t for t, own in zip(timing.ticks, entries, strict=True) if t >= earliest and not own.hidden
        ]
        self._origin = min(visible, default=earliest)
        self.shown = 0, (max(visible, default=earliest) - self._origin) / CLOCK
        self._doubts: dict[int, Collection[int]] = {}
        found = self.survey = survey(self.syntax, self.pictures(), decodes=False)
        if not self.reception.lost:
            self._screen(len(entries))
        elif not found.plain:  # The end of the file may have cut the last slice.
            self._doubts[len(entries) - 1] = _ALL
        found.damaged |= bool(self._doubts) or any(own.missed for own in entries)
        found.plain |= not found.damaged
        found.fps = CLOCK / timing.interval
        found.fps = stated_fps if stated_fps and abs(stated_fps / found.fps - 1) < _RATE_ERROR else found.fps
        self._packet_for_each = self._framed and self._count_packets() == self._skipped + len(entries)
        self.hidden = [
            (t - self._origin) / CLOCK for t, own in zip(timing.ticks, entries, strict=True) if own.hidden
        ]
        self.complete = not self._errors
        self._add_notes(any(own.pts is not None for own in entries), late_start)

    def _count_packets(self) -> int:
        """Those of the video. FFmpeg may give up at a hole with no error, which only the stated duration shows."""
        count, end = 0, 0.0
        with self._media.open() as container:
            for packet in packets_of(container, None):
                count += packet.stream.index == self._index
                end = max(end, (ticks_of(packet, (packet.pts or 0) + (packet.duration or 0)) or 0) / CLOCK)
            stated = (container.duration or 0) / av.time_base
        if end < stated - _UNREAD_SECONDS:
            self._errors.append(f"it stops at {end:.1f} of {stated:.1f} s")
        return count

    def _earliest(self) -> int:
        """The pictures that are shown before the first may need earlier ones. FFmpeg then does not give them."""
        ticks = self._timing.ticks
        if not (leading := [number for number, own in enumerate(ticks) if own < ticks[0]]):
            return ticks[0]
        decoder = PictureDecoder(self.syntax, flags="0", flags2="0", skip_loop_filter="all")
        start = zip(ticks[: leading[-1] + 1], self._found(), strict=False)
        for sent in itertools.chain(
            (dataclasses.replace(own, ticks=time) for time, (own, _) in start), [None]
        ):
            for picture in decoder.decode(sent):
                return ticks[0] if picture.pts is None else min(ticks[0], picture.pts)
        return ticks[0]

    def _screen(self, count: int) -> None:
        """Find the pictures that lack something although no gap is known. The last may merely end with a stream."""
        doubts: dict[int, Collection[int]]
        if self.survey.plain:
            doubts = dict.fromkeys(_failures(self.syntax, self.pictures()), _ALL)
        else:
            screening = Screening(self.syntax)
            doubts = {n: screening.doubts(own.sets, own.pieces) for n, own in enumerate(self.pictures())}
        self._doubts = {n: own for n, own in doubts.items() if own and self._timing.ticks[n] >= self._origin}
        if self._doubts.keys() == {count - 1} and not self.survey.damaged and not self._framed:
            self.notes.append("The file ends in the middle of its last picture.")
            self._doubts = {}

    def _add_notes(self, stamped: bool, late_start: bool) -> None:
        timing, jumps = self._timing, len(self._splices.shifts) - 1
        events = {
            "The pictures before the first key frame cannot be decoded, and are left out.": late_start,
            f"The stream has no times, and is taken to have {self.survey.fps:.5g} frames/s.": not stamped,
            f"The times start anew {jumps} times. The video runs on without a pause.": jumps,
            f"The times have {timing.unexplained:,} gaps, but nothing shows that frames were lost there. "
            "They stay as they are.": timing.unexplained,
            f"{timing.shortened} gaps are too long to be filled with pictures.": timing.shortened,
            f"The file cannot be read to its end ({''.join(self._errors[:1])}). The rest is left out.": self._errors,
        }
        self.notes += [note for note, happened in events.items() if happened]


def _syntax(video: av.VideoStream) -> Syntax:
    """VP8 and VP9 have no counters, so in a recording nothing would tell their loop of a loss."""
    name, extradata = video.codec_context.codec.canonical_name, video.codec_context.extradata
    if isinstance(syntax := syntaxes().get(name), NalSyntax):
        return syntax
    return OpaqueSyntax(name, _TITLES.get(name, name), extradata or b"")


def _failures(syntax: Syntax, pictures: Iterator[SentPicture]) -> Iterator[int]:
    """The numbers of the pictures in which FFmpeg notices an error."""
    decoder = PictureDecoder(syntax, skip_loop_filter="all")
    for number, sent in enumerate(itertools.chain(pictures, [None])):
        decoded = decoder.decode(sent and dataclasses.replace(sent, ticks=number))
        corrupt = [picture.pts for picture in decoded if picture.is_corrupt and picture.pts is not None]
        yield from corrupt or [number] * (decoder.failed and sent is not None)
