"""What a repair found."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from framemend.repair.frame import RepairedFrame
from framemend.rtp.jitter import Reception
from framemend.types import VideoInfo

_WORST = 4
_APART_SECONDS = 0.25
"""Of damaged frames that lie closer together than this, only the worst is kept."""
_BINS = 600
_KEPT_STRETCHES, _LISTED_STRETCHES = 1000, 12


class Damage(NamedTuple):
    """A damaged frame. ``rank`` grows with the share that it lost, and with how far the two concealments differ."""

    rank: float
    ours: RepairedFrame
    ffmpeg: RepairedFrame


@dataclass
class RepairSummary:
    """The account of one repair.

    Attributes:
        stream: The codec and the stream, in words.
        reception: What became of its packets.
        seconds: Its length.
        fps: Its mean frame rate.
        info: The size of the first picture.
        frames: The pictures that were written.
        damaged: Those that lost a part, or all, and were concealed.
        wholly_lost: Those that lost all.
        frozen: Those that only repeat the picture before. They do not count as damaged.
        tainted: Those that are damaged or frozen, or follow such a one before the next whole key frame.
        timeline: For each of equal parts of the length, the largest share that a picture lost.
        worst: The worst frames beside FFmpeg's, if they were asked for.
        other_streams: How many more RTP streams the capture has that are not used.
        recovered: How many lost packets each kind of repair brought back.
        undamaged: Whether nothing of the video is missing, and the file can be read to its end.
        copied: Whether it was copied, and not coded again.
        tracks: What became of each track of sound or subtitles that is kept, in words.
        stretches: The times of the first and the last frame of each run of tainted frames, up to a thousand runs.
        zero: The time of the pictures at which the output starts. It is negative if the sound starts first.
        notes: What else the user should know.
    """

    stream: str
    reception: Reception
    seconds: float
    fps: float
    info: VideoInfo | None = None
    frames: int = 0
    damaged: int = 0
    wholly_lost: int = 0
    frozen: int = 0
    tainted: int = 0
    timeline: list[float] = field(default_factory=list)
    worst: list[Damage] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    other_streams: int = 0
    recovered: dict[str, int] = field(default_factory=dict)
    undamaged: bool = False
    copied: bool = False
    zero: float = 0
    tracks: list[str] = field(default_factory=list)
    stretches: list[tuple[float, float]] = field(default_factory=list)

    def watch(
        self, pictures: Iterable[RepairedFrame], peers: Iterator[RepairedFrame] | None
    ) -> Iterator[RepairedFrame]:
        """Count pictures as they pass. ``peers`` are the same frames as FFmpeg conceals them."""
        self.timeline = [0.0] * min(round(self.seconds * self.fps) + 1, _BINS)
        inside = False
        for picture in pictures:
            share, peer = float(picture.lost.float().mean()), peers and next(peers, None)
            self.info, self.frames = self.info or picture.info, self.frames + 1
            self.damaged += share > 0 and not picture.frozen
            self.wholly_lost += share == 1 and not picture.frozen
            self.frozen += picture.frozen
            self.tainted += picture.tainted
            if picture.tainted and (inside or len(self.stretches) == _KEPT_STRETCHES):
                self.stretches[-1] = self.stretches[-1][0], picture.seconds
            elif picture.tainted:
                self.stretches.append((picture.seconds, picture.seconds))
            inside = picture.tainted
            place = round(min(max(picture.seconds / (self.seconds or 1), 0), 1) * (len(self.timeline) - 1))
            self.timeline[place] = max(self.timeline[place], share)
            if share and peer and not picture.frozen:
                difference = float((picture.frame.y.float() - peer.frame.y).square().mean())
                self._rank(Damage(share * (1 + difference), picture, peer))
            yield picture

    def _rank(self, damage: Damage) -> None:
        near = [d for d in self.worst if abs(d.ours.seconds - damage.ours.seconds) < _APART_SECONDS]
        if all(other.rank < damage.rank for other in near):
            kept = [d for d in self.worst if all(d is not other for other in near)]
            self.worst = sorted([*kept, damage], key=lambda d: d.rank, reverse=True)[:_WORST]

    def summary(self) -> dict[str, str]:
        """A line for each subject."""
        counts, size = self.reception, f"{self.info.width}x{self.info.height}, " if self.info else ""
        lines = {
            "Stream": self.stream,
            "Video": f"{size}{self.fps:.4g} frames/s, {self.seconds + 1 / self.fps:.2f} s",
        }
        if counts.received:
            lines["Packets"] = (
                f"{counts.received:,} received, {counts.lost:,} lost ({counts.loss_rate:.2%}), "
                f"{counts.reordered:,} out of order, {counts.discarded:,} repeated or too late"
            )
            lines["Bursts"] = f"{counts.bursts:,}"
        if counts.bursts:
            lines["Bursts"] += (
                f", of {counts.lost / counts.bursts:.2f} packets on average and {counts.longest_burst:,} at most"
            )
        if self.recovered:
            ways = ", ".join(f"{count:,} by {way}" for way, count in sorted(self.recovered.items()))
            lines["Regained"] = f"{sum(self.recovered.values()):,} packets, which count as received: {ways}"
        lines["Frames"] = (
            f"{self.frames:,} written, {self.damaged:,} damaged and mended, of which "
            f"{self.wholly_lost:,} wholly lost; {self.tainted - self.damaged - self.frozen:,} more may inherit errors"
        )
        if self.undamaged and not self.tainted:
            way = (
                "copied without coding it again"
                if self.copied
                else "decoded, as the output cannot hold it as it is"
            )
            lines["Frames"] = f"{self.frames:,} written. The video is undamaged, and was {way}."
            lines["Frames"] += " The lost packets held none of it." * (counts.lost > 0)
        if self.frozen:
            lines["Frozen"] = (
                f"{self.frozen:,} more frames cannot be decoded or concealed, and hold the picture still"
            )
        if self.stretches:
            more = len(self.stretches) - _LISTED_STRETCHES
            lines["Damaged"] = ", ".join(
                f"{self.output_time(start)} to {self.output_time(end)}"
                for start, end in self.stretches[:_LISTED_STRETCHES]
            ) + f", and {more:,} more stretches, which --report lists" * (more > 0)
        if self.tracks:
            lines["Tracks"] = "; ".join(self.tracks)
        if self.other_streams:
            lines["Left out"] = f"{self.other_streams} of the capture's RTP streams, with sound or other data"
        return lines

    def output_time(self, seconds: float) -> str:
        """A picture's time as a player of the output shows it, in minutes and seconds."""
        minutes, hundredths = divmod(round(100 * max(seconds - self.zero, 0)), 6000)
        return f"{minutes}:{hundredths / 100:05.2f}"
