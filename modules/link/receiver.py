"""The receiving end of a link."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from framemend.codec.replay import Replay
from framemend.compat.names import former_names
from framemend.compat.stages import as_codec, as_concealer, as_restorer, without_amending
from framemend.contracts import Restorer, missing_method, overrides
from framemend.link.display import only_shown, only_whole, restored
from framemend.link.taint import Taint, TaintingDecoder, tainted_out_of_order
from framemend.link.transmission import Stream, Transmission
from framemend.network.clock import NEVER, Clock
from framemend.playout import Arrivals, Deadline, Playout
from framemend.playout.playout import frames_late, in_order_of_showing, play
from framemend.types import AnyConcealer, DecodedFrame, Frame, Picture, VideoInfo


@dataclass(frozen=True)
class DisplayedFrame:
    """One frame as the viewer of each trial sees it.

    Attributes:
        number: The frame's index.
        decoded: The receiver's output, padded to whole macroblocks.
        original: The source picture, a batch of one, padded likewise.
        info: The clip's.
        before: The pictures that were shown last, padded likewise; None at the start.
    """

    number: int
    decoded: DecodedFrame
    original: Frame
    info: VideoInfo
    before: Frame | None = None

    @property
    def frame(self) -> Picture:
        """The pictures on the screens, at their true size."""
        return self.decoded.frame.crop(self.info.height, self.info.width)

    @property
    def source(self) -> Picture:
        """The picture that was sent, at its true size."""
        return self.original.crop(self.info.height, self.info.width)

    @property
    def lost(self) -> Tensor:
        """bool ``(trials, rows, columns)``, the macroblocks that did not arrive in time."""
        return self.decoded.lost

    @property
    def tainted(self) -> Tensor:
        """bool ``(trials, height, width)``, the pixels that are lost or predicted from lost ones."""
        if self.decoded.tainted is None:
            raise ValueError("Tainted pixels are followed only on request. Call the link with taint=True.")
        return self.decoded.tainted[:, : self.info.height, : self.info.width]

    @property
    def frozen(self) -> Tensor:
        """bool ``(trials,)``: the receiver shows an earlier frame, or repeats its picture for one that is all lost."""
        if self.decoded.held is not None:
            return self.decoded.held
        gone = self.lost.flatten(1).all(1)
        return (
            gone if self.before is None else gone & (self.decoded.frame.y == self.before.y).flatten(1).all(1)
        )


class Receiver(nn.Module):
    """Decodes what has arrived, with the concealer in the loop. See :class:`framemend.Link` for the arguments.

    With ``freeze`` it conceals nothing, and shows only pictures that are whole.
    """

    def __init__(
        self,
        concealer: AnyConcealer | None,
        restorer: Restorer | None,
        freeze: bool,
        playout: Playout | None = None,
    ) -> None:
        super().__init__()
        for stage, check in (concealer, as_concealer), (restorer, as_restorer):
            if stage is not None:
                check(stage)
        if playout is not None and not (
            isinstance(playout, Playout) and overrides(playout, Playout, "forward")
        ):
            mend = "Derive it from framemend.playout.Playout, and write forward(arrivals, clock) -> times."
            raise missing_method(type(playout).__name__, "forward", "playout", mend)
        self.concealer, self.restorer, self.freeze, self.playout = concealer, restorer, freeze, playout

    def extra_repr(self) -> str:
        return "freeze=True" * self.freeze

    def in_loop(self, amend: bool) -> AnyConcealer | None:
        """The concealer; unless it may ``amend`` earlier pictures, in a form that does not."""
        return self.concealer if amend or self.concealer is None else without_amending(self.concealer)

    def schedule(
        self, stream: Stream, received_ms: Sequence[Tensor], missed: Sequence[Tensor], clock: Clock
    ) -> tuple[list[Tensor], Tensor]:
        """The ``late`` and the ``shown_ms`` of a :class:`Transmission` whose packets come at these times."""
        restarts, skipped = stream.flags(len(missed[0]))
        bits, repaired = [packets.bits for packets in stream.packets], torch.stack(list(missed), 1)
        arrivals = Arrivals.of(received_ms, bits, restarts, repaired, self.freeze, clock)
        decode_ms, shown_ms = play(self.playout or Deadline(), arrivals, clock)
        if self.playout is None:
            late = [clock.frames_late(*frame) for frame in enumerate(received_ms)]
        else:
            late = frames_late(decode_ms, received_ms)
        # A decoder that holds frames back cannot go back to them, so to it a late packet is a lost one.
        if as_codec(stream.codec).delay_frames:
            late = [own.clamp_max(1) * NEVER for own in late]
        if as_codec(stream.codec).reorders:
            shown_ms = in_order_of_showing(decode_ms, shown_ms, stream.numbers, clock)
        return late, shown_ms.masked_fill(skipped, torch.inf)

    def forward(
        self, transmission: Transmission, device: torch.device, taint: bool = False, amend: bool = True
    ) -> Iterator[DisplayedFrame]:
        late = (
            [frames * (frames == NEVER) for frames in transmission.late] if self.freeze else transmission.late
        )
        frames = self._decoded(
            transmission,
            late,
            self.in_loop(amend),
            device,
            Taint() if taint or self.restorer is not None else None,
        )
        if self.restorer is not None:
            frames = restored(frames, as_restorer(self.restorer))
        if self.playout is not None and transmission.shown_ms is not None:
            frames = only_shown(frames, transmission.shown_ms.isinf(), self.freeze)
        elif self.freeze:
            frames = only_whole(frames, transmission)
        footage, before = transmission.footage, None
        for number, (decoded, source) in enumerate(zip(frames, footage.on(device), strict=True)):
            yield DisplayedFrame(number, decoded, source.frame, footage.info, before)
            before = decoded.frame

    def _decoded(
        self,
        transmission: Transmission,
        late: Sequence[Tensor],
        concealer: AnyConcealer | None,
        device: torch.device,
        taint: Taint | None,
    ) -> Iterator[DecodedFrame]:
        stream, info, codec = transmission.frames, transmission.footage.info, as_codec(transmission.codec)
        # For each frame, the last one before whose showing any of its packets still comes in.
        mended_until = [n + int((frames * (frames < NEVER)).max()) for n, frames in enumerate(late)]
        if transmission.shared and mended_until == list(range(len(late))):
            sent = zip(stream, (frames > 0 for frames in late), strict=True)
            decoded = codec.receive(sent, info, concealer, device)
            if taint is not None:
                decoded = (
                    tainted_out_of_order(stream, decoded) if codec.reorders else map(taint, stream, decoded)
                )
            yield from decoded
            return
        decoder = codec.start_decoder(info, len(late[0]), concealer, device)
        replay, first = Replay(decoder if taint is None else TaintingDecoder(decoder, taint)), 0
        for now, frame in enumerate(stream):
            first = next(n for n in range(first, now + 1) if mended_until[n] >= now)
            lost = {n: late[n] > now - n for n in range(first, now + 1)}
            yield replay(frame, lost, final=max(mended_until[first : now + 1]) == now)


__getattr__ = former_names(__name__)
