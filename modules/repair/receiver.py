"""A receiver of real RTP packets."""

from collections import deque
from collections.abc import Iterable, Iterator

import torch

from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.codec.ffmpeg.syntax import Labels, Syntax
from framemend.errors import check_choice, check_range
from framemend.io.capture.rtp import CLOCK, MAX_JUMP, Reception
from framemend.repair.frames import FrameAssembler, RtpFrame
from framemend.repair.picture import Picture
from framemend.repair.players import LoopPlayer, PlainPlayer
from framemend.repair.timeline import Pace, Parser, SentPicture
from framemend.types import Concealer

_REPLAYED = 8
"""The frames that FFmpeg decodes again when it takes over. A stream shows its first B frame within fewer."""


def syntax_named(name: str) -> Syntax:
    """By FFmpeg's name of a codec, or by that in SDP."""
    name = {"h265": "hevc"}.get(name.lower(), name.lower())
    check_choice("codec", name, tuple(syntaxes()))
    return syntaxes()[name]


class RtpReceiver:
    """Takes the RTP packets of one video stream as they arrive, and gives a picture for each frame that was sent.

    It opens no socket. Packets may be missing, repeated or out of order. RTCP and other streams are passed over.
    A frame is given once its last packet has come, and a wholly lost one with the next that arrives.

    Args:
        codec: ``h264``, ``hevc``, ``vp8`` or ``vp9``.
        concealer: Fills what was lost, inside the decoding loop. None leaves that to FFmpeg.
        parameter_sets: NAL units that came by another way, such as SDP.
        payload_type: That of the video. By default the first packet decides it, and always the SSRC.
        window: How many later packets may arrive before a missing one counts as lost. A loss delays the
            pictures by as many packets.
        fps: The frame rate, until the timestamps have shown it.
        reordered: Whether the stream is known to have B frames. These are otherwise noticed at the first
            of them, and the few that belong before pictures already given are left out.
        device: Where the concealer runs, and the pictures go.

    Attributes:
        notes: What the user should know of the stream so far.
    """

    def __init__(
        self,
        codec: str,
        concealer: Concealer | None = None,
        *,
        parameter_sets: Iterable[bytes] = (),
        payload_type: int | None = None,
        window: int = 32,
        fps: float | None = None,
        reordered: bool = False,
        device: torch.device | str = "cpu",
    ) -> None:
        check_range("window", window, 0, MAX_JUMP, whole=True)
        if fps is not None:
            check_range("fps", fps, 1e-3, CLOCK)
        self._syntax, self._device = syntax_named(codec), torch.device(device)
        self._assembler, self._pace = FrameAssembler(window, payload_type), Pace(fps and CLOCK / fps)
        self._parser = Parser(self._syntax, parameter_sets)
        self._player: LoopPlayer | PlainPlayer = (
            PlainPlayer(self._syntax, self._device, self._pace)
            if reordered
            else LoopPlayer(self._syntax, concealer, self._device, self._pace)
        )
        self._recent: deque[tuple[SentPicture, Labels]] = deque(maxlen=_REPLAYED)
        self.notes: list[str] = []

    @property
    def reception(self) -> Reception:
        """What became of the packets so far."""
        return self._assembler.reception

    @property
    def withheld(self) -> int:
        """The frames of which slices arrived, but which could not be decoded."""
        return self._player.withheld

    def push(self, packet: bytes) -> list[Picture]:
        """Take one packet, from its RTP header on, and give the pictures that are ready."""
        with torch.no_grad():
            return list(self._play(self._assembler.push(bytes(packet))))

    def flush(self) -> list[Picture]:
        """Give the pictures that are left at the end of the stream."""
        return list(self.play(()))

    @torch.no_grad()
    def play(self, packets: Iterable[bytes]) -> Iterator[Picture]:
        """All the pictures of a whole stream, one at a time."""
        for packet in packets:
            yield from self._play(self._assembler.push(bytes(packet)))
        yield from self._play(self._assembler.flush())
        yield from self._player.flush()

    def _play(self, frames: Iterable[RtpFrame]) -> Iterator[Picture]:
        for sent, labels in filter(None, map(self._parser, frames)):
            for piece in sent.pieces[:1]:
                self._note(piece.header.caveat)
            if sent.obstacle:
                self._note(
                    f"The stream {sent.obstacle}, so no concealer can run in its loop. FFmpeg's own is used."
                )
            if sent.obstacle and isinstance(self._player, LoopPlayer):
                shown = self._recent[-1][0].ticks if self._recent else None
                self._player = PlainPlayer(self._syntax, self._device, self._pace, shown)
                for earlier in self._recent:
                    yield from self._player.push(*earlier)
            self._recent.append((sent, labels))
            yield from self._player.push(sent, labels)

    def _note(self, note: str | None) -> None:
        if note and note not in self.notes:
            self.notes.append(note)
