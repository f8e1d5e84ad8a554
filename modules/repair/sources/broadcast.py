"""A video in a transport stream or a program stream, where the transport tells which bytes are missing."""

import bisect
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Stream

from framemend.codec.ffmpeg.nal import NalSyntax
from framemend.io.demuxing import Media
from framemend.io.media import video_streams
from framemend.io.mpeg.packets import read_packets
from framemend.io.mpeg.pes import Chunk, Holes, read_blocks
from framemend.io.mpeg.program import program_chunks
from framemend.io.mpeg.programmes import read_programmes
from framemend.io.mpeg.transport import Packets, TransportReader
from framemend.repair.sound.track import ElementaryTrack, Track, track_title
from framemend.repair.sources.recording import Recording
from framemend.rtp.jitter import Reception


class _Multiplex(Recording):
    """FFmpeg names the streams and their codecs. Those that lost something are read again, with their gaps."""

    _elementary: Callable[[int], Iterator[Chunk]]

    def _chunks(self) -> Iterator[Chunk]:
        """Only H.264 and HEVC are cut into pictures here. FFmpeg cuts the others, and the gaps go by their places."""
        if isinstance(self.syntax, NalSyntax):
            yield from self._elementary(self._id)
            return
        gaps, passed = [chunk.position for chunk in self._elementary(self._id) if chunk.after_gap], 0
        for chunk in super()._chunks():
            before, passed = passed, bisect.bisect_right(gaps, chunk.position)
            yield chunk._replace(after_gap=passed > before)

    def _track(self, stream: Stream) -> Track:
        number = stream.id
        if not isinstance(stream, av.AudioStream) or not any(
            own.after_gap for own in self._elementary(number)
        ):
            return super()._track(stream)

        def timed() -> Iterator[tuple[float | None, Chunk]]:
            seconds = self._splices.follow(self._origin)
            return ((None if own.pts is None else seconds(own.pts), own) for own in self._elementary(number))

        return ElementaryTrack.like(stream, timed)


class ProgramStream(_Multiplex):
    """One that came out of RTP, with the ``holes`` of its lost packets."""

    def __init__(self, path: Path, file: Path, holes: Holes, reception: Reception, notes: list[str]) -> None:
        self._elementary = lambda number: program_chunks(read_blocks(file, holes), number & 0xFF)
        self._arrived = reception
        super().__init__(path, Media(file, "mpeg"), notes)

    def _choose(self, container: InputContainer) -> tuple[av.VideoStream, Sequence[Stream]]:
        self.reception = self._arrived
        return super()._choose(container)


class TransportStream(_Multiplex):
    """A file of packets that lie ``stride`` bytes apart. ``program`` is the number of the programme to take."""

    def __init__(
        self, path: Path, file: Path, holes: Holes, stride: int, program: int | None, notes: list[str]
    ) -> None:
        self._read_packets: Callable[[], Packets] = lambda: read_packets(read_blocks(file, holes), stride)
        self._elementary = lambda pid: TransportReader(pid).chunks(self._read_packets())
        self._program = program
        super().__init__(path, Media(file, "mpegts"), notes)

    def _choose(self, container: InputContainer) -> tuple[av.VideoStream, Sequence[Stream]]:
        """The tables often list programmes that were not recorded, and those do not count."""
        programmes, present = read_programmes(self._read_packets())
        streams = [stream for stream in container.streams if stream.id in present]
        videos = [own for own in video_streams(container) if own.id in present and own.codec_context]
        if not any(own.id in pids for pids in programmes.values() for own in videos):
            programmes = {own.id: present for own in videos[:1]}
        offered = {
            number: mine
            for number, pids in sorted(programmes.items())
            if (mine := [own for own in videos if own.id in pids])
        }
        listed = "".join(
            f"\n  {number}: {', '.join(track_title(own) for own in streams if own.id in programmes[number])}"
            for number in offered
        )
        if not offered:
            raise self.failure(
                "is a transport stream with no video that can be read", "Give one that has a video."
            )
        if self._program is not None and self._program not in offered:
            raise self.failure(
                f"has no programme {self._program} with video", f"Give --program for one of:{listed}"
            )
        if self._program is None and len(offered) > 1:
            raise self.failure(f"has {len(offered)} programmes", f"Choose one with --program:{listed}")
        number = next(iter(offered)) if self._program is None else self._program
        video, reader = offered[number][0], TransportReader(offered[number][0].id)
        for _ in reader.chunks(self._read_packets()):
            pass
        if 2 * reader.scrambled > reader.reception.received:
            raise self.failure("is scrambled", "Record it where it is descrambled.")
        self.reception = reader.reception
        return video, [own for own in streams if own.id in programmes[number] and own.index != video.index]
