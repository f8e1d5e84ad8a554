"""From coded pictures with their gaps to a picture for each frame, by the decoder that suits the stream."""

from collections import deque
from collections.abc import Iterable, Iterator

import torch

from framemend.codec.ffmpeg.decoder import MOST_REFERENCES
from framemend.codec.ffmpeg.nal import NalSyntax
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.repair.decoders import LoopDecoder, ReorderedLoopDecoder
from framemend.repair.frame import RepairedFrame
from framemend.repair.pictures import SentPicture
from framemend.repair.player import PlainDecoder
from framemend.repair.reordered_timeline import ReorderedTimeline
from framemend.repair.timeline import FrameInterval
from framemend.rtp.packet import CLOCK
from framemend.types import AnyConcealer

_REPLAYED = 8
"""The frames that another decoder is given again when it takes over. A stream shows its first B frame within fewer."""


class Mender:
    """Starts with the simplest decoder that is known to do, and changes to another when the stream needs that.

    Args:
        syntax: The codec.
        concealer: None leaves concealment to FFmpeg.
        device: Where the concealer runs, and the pictures go.
        fps: The frame rate, until the times have shown it.
        reordered: Whether the stream is known to have B frames.
        plain: Whether FFmpeg alone is to decode it.
        depth: How many pictures may be sent before one and shown after it.

    Attributes:
        notes: What the user should know of the stream so far.
        caveats: Those of the notes that matter only if something is lost.
    """

    def __init__(
        self,
        syntax: Syntax,
        concealer: AnyConcealer | None,
        device: torch.device,
        fps: float | None,
        reordered: bool,
        plain: bool = False,
        depth: int = MOST_REFERENCES,
    ) -> None:
        self._syntax, self._concealer, self._device, self._depth = syntax, concealer, device, depth
        self._interval = FrameInterval(fps and CLOCK / fps)
        self._shown: int | None = None
        self._recent: deque[SentPicture] = deque(maxlen=_REPLAYED)
        self.notes: list[str] = []
        self.caveats: set[str] = set()
        self._decoder: LoopDecoder | ReorderedLoopDecoder | PlainDecoder
        if plain or (reordered and not isinstance(syntax, NalSyntax)):
            self._decoder = PlainDecoder(syntax, device, self._interval)
        else:
            self._decoder = (
                self._reordering() if reordered else LoopDecoder(syntax, concealer, device, self._interval)
            )

    @property
    def withheld(self) -> int:
        """The frames of which slices arrived, but which could not be decoded."""
        return self._decoder.withheld

    @torch.no_grad()
    def play(self, pictures: Iterable[SentPicture]) -> Iterator[RepairedFrame]:
        """All the pictures up to the end of the stream."""
        yield from self.decode(pictures)
        yield from self._decoder.flush()

    @torch.no_grad()
    def decode(self, pictures: Iterable[SentPicture]) -> Iterator[RepairedFrame]:
        """Those that are ready after these."""
        for sent in pictures:
            if sent.header and sent.header.caveat:
                self._note(sent.header.caveat)
                self.caveats.add(sent.header.caveat)
            if sent.obstacle:
                self._note(
                    f"The stream {sent.obstacle}, so no concealer can run in its loop. FFmpeg's own is used."
                )
            decoder = self._decoder
            if sent.obstacle and not isinstance(decoder, PlainDecoder):
                self._decoder = PlainDecoder(self._syntax, self._device, self._interval, self._shown)
            elif sent.header and sent.header.b_frame and isinstance(decoder, LoopDecoder):
                self._decoder = self._reordering()
            for own in (*(() if decoder is self._decoder else self._recent), sent):
                for picture in self._decoder.push(own):
                    self._shown = round(picture.seconds * CLOCK)
                    yield picture
            self._recent.append(sent)

    def _reordering(self) -> ReorderedLoopDecoder:
        timeline = ReorderedTimeline(self._syntax, self._interval, self._depth)
        return ReorderedLoopDecoder(self._syntax, self._concealer, self._device, timeline, self._shown)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
