"""A receiver of real RTP packets."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import torch

from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.codec.ffmpeg.decoder import MOST_REFERENCES
from framemend.codec.ffmpeg.nal import NalSyntax
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.errors import check_choice, check_range
from framemend.repair.decoders import LoopDecoder, PlainDecoder, ReorderedLoopDecoder
from framemend.repair.frame import RepairedFrame
from framemend.repair.pictures import PictureReader, SentPicture
from framemend.repair.reordered_timeline import LIVE_DEPTH, ReorderedTimeline
from framemend.repair.timeline import FrameInterval
from framemend.rtp.frames import FrameAssembler, RtpFrame
from framemend.rtp.jitter import MAX_JUMP, Reception
from framemend.rtp.packet import CLOCK
from framemend.types import AnyConcealer

WINDOW, LATENCY_MS = 32, 100
"""How long a missing packet is awaited by default: for this many later packets, and no longer than this."""
_REPLAYED = 8
"""The frames that another decoder is given again when it takes over. A stream shows its first B frame within fewer."""


def syntax_named(name: str) -> Syntax:
    """By FFmpeg's name of a codec, or by that in SDP."""
    name = {"h265": "hevc"}.get(name.lower(), name.lower())
    check_choice("codec", name, tuple(syntaxes()))
    return syntaxes()[name]


class RtpReceiver:
    """Takes the RTP packets of one video stream as they arrive, and gives a picture for each frame that was sent.

    It opens no socket. Packets may be missing, repeated or out of order. RTCP and other streams are passed over.
    A frame is given once its last packet has come, and a wholly lost one with the next that arrives. With B frames,
    each waits until its place in the order of showing is sure.

    Args:
        codec: ``h264``, ``hevc``, ``vp8`` or ``vp9``.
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
        self._syntax, self._device = syntax_named(codec), torch.device(device)
        self._assembler = FrameAssembler(payload_type, window, latency_ms / 1000, clock, duration)
        self._live = latency_ms < math.inf
        self._interval = FrameInterval(fps and CLOCK / fps)
        self._reader = PictureReader(self._syntax, parameter_sets)
        self._concealer = concealer
        self._decoder: LoopDecoder | ReorderedLoopDecoder | PlainDecoder
        if not reordered:
            self._decoder = LoopDecoder(self._syntax, concealer, self._device, self._interval)
        elif isinstance(self._syntax, NalSyntax):
            self._decoder = self._reordering(None)
        else:
            self._decoder = PlainDecoder(self._syntax, self._device, self._interval)
        self._shown: int | None = None
        self._recent: deque[SentPicture] = deque(maxlen=_REPLAYED)
        self.notes: list[str] = []

    @property
    def reception(self) -> Reception:
        """What became of the packets so far."""
        return self._assembler.reception

    @property
    def withheld(self) -> int:
        """The frames of which slices arrived, but which could not be decoded."""
        return self._decoder.withheld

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

    @torch.no_grad()
    def play(self, packets: Iterable[bytes]) -> Iterator[RepairedFrame]:
        """All the pictures of a whole stream, one at a time. Each is given when the next one begins."""
        frames = self._assembler.assemble(map(bytes, packets))
        yield from self._decode(self._reader.read(frames if self._live else self._reader.survey(frames)))
        yield from self._decoder.flush()

    @torch.no_grad()
    def _at_once(self, frames: Iterable[RtpFrame]) -> list[RepairedFrame]:
        pictures = [sent for frame in frames for sent in (*self._reader.push(frame), *self._reader.ready())]
        return list(self._decode(pictures))

    def _decode(self, pictures: Iterable[SentPicture]) -> Iterator[RepairedFrame]:
        for sent in pictures:
            for piece in sent.pieces[:1]:
                self._note(piece.header.caveat)
            if sent.obstacle:
                self._note(
                    f"The stream {sent.obstacle}, so no concealer can run in its loop. FFmpeg's own is used."
                )
            decoder = self._decoder
            if sent.obstacle and not isinstance(decoder, PlainDecoder):
                self._decoder = PlainDecoder(self._syntax, self._device, self._interval, self._shown)
            elif sent.header and sent.header.b_frame and isinstance(decoder, LoopDecoder):
                self._decoder = self._reordering(self._shown)
            for own in (*(() if decoder is self._decoder else self._recent), sent):
                for picture in self._decoder.push(own):
                    self._shown = round(picture.seconds * CLOCK)
                    yield picture
            self._recent.append(sent)

    def _reordering(self, shown: int | None) -> ReorderedLoopDecoder:
        timeline = ReorderedTimeline(
            self._syntax, self._interval, LIVE_DEPTH if self._live else MOST_REFERENCES
        )
        return ReorderedLoopDecoder(self._syntax, self._concealer, self._device, timeline, shown)

    def _note(self, note: str | None) -> None:
        if note and note not in self.notes:
            self.notes.append(note)
