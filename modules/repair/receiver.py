"""A receiver of real RTP packets."""

import math
from collections.abc import Iterable, Iterator

import torch

from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.codec.ffmpeg.decoder import MOST_REFERENCES
from framemend.codec.ffmpeg.opaque import AV1
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.errors import check_choice, check_range
from framemend.repair.frame import RepairedFrame
from framemend.repair.mender import Mender
from framemend.repair.pictures import PictureReader
from framemend.repair.reordered_timeline import LIVE_DEPTH
from framemend.rtp.frames import FrameAssembler, RtpFrame
from framemend.rtp.jitter import MAX_JUMP, Reception
from framemend.rtp.packet import CLOCK
from framemend.types import AnyConcealer

WINDOW, LATENCY_MS = 32, 100
"""How long a missing packet is awaited by default: for this many later packets, and no longer than this."""


def rtp_syntaxes() -> dict[str, Syntax]:
    """The codecs whose payload formats are known."""
    return syntaxes() | {AV1.name: AV1}


def syntax_named(name: str) -> Syntax:
    """By FFmpeg's name of a codec, or by that in SDP."""
    name = {"h265": "hevc"}.get(name.lower(), name.lower())
    check_choice("codec", name, tuple(rtp_syntaxes()))
    return rtp_syntaxes()[name]


class RtpReceiver:
    """Takes the RTP packets of one video stream as they arrive, and gives a picture for each frame that was sent.

    It opens no socket. Packets may be missing, repeated or out of order. RTCP and other streams are passed over.
    A frame is given once its last packet has come, and a wholly lost one with the next that arrives. With B frames,
    each waits until its place in the order of showing is sure.

    Args:
        codec: ``h264``, ``hevc``, ``vp8``, ``vp9`` or ``av1``.
        concealer: Fills what was lost, inside the decoding loop. None leaves that to FFmpeg.
        parameter_sets: NAL units that came by another way, such as SDP.
        payload_type: That of the video. By default the first packet decides it, and always the SSRC.
        window: How many later packets may arrive before a missing one counts as lost.
        fps: The frame rate, until the timestamps have shown it.
        reordered: Whether the stream is known to have B frames. These are otherwise noticed at the first
            of them, and the few that belong before pictures already given are left out.
        device: Where the concealer runs, and the pictures go.
        latency_ms: How long a packet may wait for earlier ones. Given alone, this or ``window`` is the only
            bound. With neither, the bounds are 32 packets and 100 ms.
        clock: The ticks of the timestamps in a second.
        duration: The seconds for which a recorded stream lasts. They bound the lost frames that get a
            picture, as the times of arrival do in :meth:`push`.

    Attributes:
        notes: What the user should know of the stream so far.
    """

    def __init__(
        self,
        codec: str,
        concealer: AnyConcealer | None = None,
        *,
        parameter_sets: Iterable[bytes] = (),
        payload_type: int | None = None,
        window: int | None = None,
        fps: float | None = None,
        reordered: bool = False,
        device: torch.device | str = "cpu",
        latency_ms: float | None = None,
        clock: float = CLOCK,
        duration: float = 0,
    ) -> None:
        if latency_ms is None:
            latency_ms = LATENCY_MS if window is None else math.inf
            window = WINDOW if window is None else window
        window = MAX_JUMP if window is None else window
        check_range("latency_ms", latency_ms, 0, math.inf)
        check_range("clock", clock, 1, math.inf)
        check_range("duration", duration, 0, math.inf)
        check_range("window", window, 0, MAX_JUMP, whole=True)
        if fps is not None:
            check_range("fps", fps, 1e-3, CLOCK)
        syntax = syntax_named(codec)
        self._assembler = FrameAssembler(payload_type, window, latency_ms / 1000, clock, duration)
        self._live = latency_ms < math.inf
        self._reader = PictureReader(syntax, parameter_sets)
        depth = LIVE_DEPTH if self._live else MOST_REFERENCES
        self._mender = Mender(syntax, concealer, torch.device(device), fps, reordered, depth=depth)
        self.notes = self._mender.notes

    @property
    def reception(self) -> Reception:
        """What became of the packets so far."""
        return self._assembler.reception

    @property
    def withheld(self) -> int:
        """The frames of which slices arrived, but which could not be decoded."""
        return self._mender.withheld

    def push(self, packet: bytes, seconds: float | None = None) -> list[RepairedFrame]:
        """Take one packet, from its RTP header on, and give the pictures that are ready.

        ``seconds`` is its time of arrival by any steady clock. With None, the timestamps tell how time passes.
        """
        return self._at_once(self._assembler.push(bytes(packet), seconds))

    def poll(self, seconds: float) -> list[RepairedFrame]:
        """Give the pictures that need wait no longer, when no packet arrives. The clock is that of ``push``."""
        return self._at_once(self._assembler.poll(seconds))

    def flush(self) -> list[RepairedFrame]:
        """Give the pictures that are left at the end of the stream."""
        return list(self.play(()))

    def play(self, packets: Iterable[bytes]) -> Iterator[RepairedFrame]:
        """All the pictures of a whole stream, one at a time. Each is given when the next one begins."""
        frames = self._assembler.assemble(map(bytes, packets))
        return self._mender.play(self._reader.read(frames if self._live else self._reader.survey(frames)))

    def _at_once(self, frames: Iterable[RtpFrame]) -> list[RepairedFrame]:
        pictures = [sent for frame in frames for sent in (*self._reader.push(frame), *self._reader.ready())]
        return list(self._mender.decode(pictures))
