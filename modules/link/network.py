"""What lies between sender and receiver."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from framemend.errors import check_choice, check_range
from framemend.link.clock import BackChannel, Clock
from framemend.link.flight import Flight
from framemend.link.footage import Footage
from framemend.link.spool import Spool
from framemend.link.wire import Draws, Wire
from framemend.protect import LossAware, Retransmit
from framemend.transport import ReedSolomon, transmit
from framemend.transport.draws import Channel, uniform
from framemend.types import Codec, SentFrame, Traffic

_LONGEST_MS = 60_000
_REPORT_SLOT = -1
"""The place in a frame whose draw decides the fate of that frame's report. No packet has it."""


class Stream(Spool[SentFrame]):
    """The coded frames of a clip, and the codec that made them."""

    def __init__(self, codec: Codec, frames: Iterable[SentFrame]) -> None:
        self.codec, self._sizes = codec, list[tuple[Tensor, Tensor]]()
        super().__init__(self._noted(frames))

    def _noted(self, frames: Iterable[SentFrame]) -> Iterator[SentFrame]:
        for frame in frames:
            self._sizes.append((frame.packets.bits, frame.packets.roi))
            yield frame

    def traffic(self) -> Traffic:
        """The packets of a stream that all trials share."""
        numbers = torch.repeat_interleave(torch.tensor([len(bits) for bits, _ in self._sizes]))
        return Traffic(numbers, *map(torch.cat, zip(*self._sizes, strict=True)))


@dataclass(frozen=True, eq=False)
class Transmission:
    """A clip that has crossed the network once for each trial.

    Attributes:
        footage: The source.
        frames: The coded frames: one stream for all trials, or one for each where the sender listens to reports.
        late: For each frame, int32 ``(trials, packets)``: 0 for a packet that is there when its frame is shown,
            else for how many frames it is missing.
        kbps: float64 ``(trials,)``, the rate of all that went on the wire.
        loss_rate: float64 ``(trials,)``, the share of the packets on the wire that the channel lost.
    """

    footage: Footage
    frames: Stream
    late: Sequence[Tensor]
    kbps: Tensor
    loss_rate: Tensor

    @property
    def codec(self) -> Codec:
        """What coded the frames."""
        return self.frames.codec

    @property
    def lost(self) -> list[Tensor]:
        """For each frame, bool ``(trials, packets)``: the packets that are missing when it is shown."""
        return [late > 0 for late in self.late]

    @property
    def shared(self) -> bool:
        """Whether all trials have the same coded stream."""
        return self.frames[0].packets.bits.ndim == 1

    def distinct(self) -> Self:
        """The first trial alone where all trials show the same; otherwise all of them."""
        if not self.shared or not all((late == late[:1]).all() for late in self.late):
            return self
        late = [late[:1] for late in self.late]
        return replace(self, late=late, kbps=self.kbps[:1], loss_rate=self.loss_rate[:1])

    def same_as(self, other: Self) -> bool:
        """Whether a receiver would make the same pictures of both."""
        return self.frames is other.frames and all(map(torch.equal, self.late, other.late))


class Network(nn.Module):
    """Adds parity, loses packets and repairs what it can in time. See :class:`framemend.Link` for the arguments."""

    def __init__(
        self,
        channel: Channel | None,
        fec: ReedSolomon | None,
        retransmit: Retransmit | None,
        spare_first_frame: bool,
        round_trip_ms: float,
        playout_ms: float | None,
        report_loss: float,
    ) -> None:
        super().__init__()
        check_choice("spare_first_frame", spare_first_frame, (True, False))
        check_range("network.round_trip_ms", round_trip_ms, 0, _LONGEST_MS)
        check_range("network.playout_ms", 0 if playout_ms is None else playout_ms, 0, _LONGEST_MS)
        check_range("network.report_loss", report_loss, 0, 1)
        self.fec, self.channel, self.retransmit, self.spare_first_frame = (
            fec,
            channel,
            retransmit,
            spare_first_frame,
        )
        self.round_trip_ms, self.playout_ms, self.report_loss = round_trip_ms, playout_ms, report_loss

    def extra_repr(self) -> str:
        return f"round_trip_ms={self.round_trip_ms}, playout_ms={self.playout_ms}, report_loss={self.report_loss}"

    def _apply(self, *arguments: Any, **keywords: Any) -> Self:
        """Packets are counted and lost on the host, so ``link.to(device)`` leaves these stages there."""
        return self

    def clock(self, fps: float) -> Clock:
        """With no ``playout_ms``, a frame waits for the end of its FEC block and for the last resent packet."""
        frame_ms = 1000 / fps
        longest = max(
            (self.fec.frames - 1) * frame_ms if self.fec else 0, self._attempts * self.round_trip_ms
        )
        return Clock(frame_ms, self.round_trip_ms, longest if self.playout_ms is None else self.playout_ms)

    @property
    def _attempts(self) -> int:
        return self.retransmit.attempts if self.retransmit else 0

    def open(self, footage: Footage, trials: range, seed: int) -> Flight:
        """The network frame by frame. Each packet meets the number that it would meet in :func:`transmit`."""
        keys = torch.tensor(seed), torch.tensor(trials).unsqueeze(1)
        # Reports go on after the last frame, for as long as a repair can still be shown.
        clock = self.clock(footage.info.fps)
        frames = torch.arange(len(footage) + math.ceil(clock.playout_ms / clock.frame_ms) + 1)
        dropped = uniform(*keys, frames, torch.tensor(_REPORT_SLOT)) < self.report_loss
        return self._flight(
            footage, self.channel, lambda n, slots: uniform(*keys, torch.tensor(n), slots), trials, dropped
        )

    def rehearse(self, footage: Footage, loss_aware: LossAware, streams: int) -> Flight:
        """A network like this one for the sender's simulated receivers, with the sender's own draws."""
        rows = range(loss_aware.receivers * streams)
        dropped = torch.zeros(len(rows), 1, dtype=torch.bool)
        return self._flight(footage, loss_aware.model(self.channel), loss_aware.draws, rows, dropped)

    def _flight(
        self, footage: Footage, channel: Channel | None, draws: Draws, trials: range, dropped: Tensor
    ) -> Flight:
        clock, wire = self.clock(footage.info.fps), Wire(channel, draws, trials, self.spare_first_frame)
        return Flight(wire, BackChannel(clock, dropped), clock, self.fec, self._attempts, len(footage))

    def forward(
        self, footage: Footage, stream: Stream, trials: range, seed: int, flight: Flight | None = None
    ) -> Transmission:
        """Carry ``stream``. A sender that listens has sent its frames through a ``flight`` as it coded them."""
        clock = self.clock(footage.info.fps)
        if flight is None and self.retransmit is not None:
            flight = self.open(footage, trials, seed)
            for frame in stream:
                flight.send(frame.packets)
        if flight is None:
            delays, bits, loss_rate = self._at_once(stream.traffic(), trials, seed, clock)
        else:
            delays, bits, loss_rate = flight.finish(), flight.wire.bits, flight.wire.loss_rate
        kbps = bits.double() * footage.info.fps / len(footage) / 1000
        return Transmission(footage, stream, [clock.frames_late(delay) for delay in delays], kbps, loss_rate)

    def _at_once(
        self, traffic: Traffic, trials: range, seed: int, clock: Clock
    ) -> tuple[Sequence[Tensor], Tensor, Tensor]:
        """With no back channel, the whole clip meets the channel in one call."""
        protected = None if self.fec is None else self.fec(traffic)
        wire = traffic if protected is None else protected.traffic
        exposed = wire.frame >= self.spare_first_frame
        lost = transmit(self.channel, wire, seed, trials) & exposed
        loss_rate = lost.sum(1).double() / exposed.sum().clamp_min(1)
        delays = torch.zeros(len(trials), len(traffic), dtype=torch.float64)
        if self.fec is not None and protected is not None:
            block_end = ((traffic.frame // self.fec.frames + 1) * self.fec.frames - 1).clamp_max(
                traffic.frame[-1]
            )
            delays += lost[:, protected.data] * (block_end - traffic.frame).double() * clock.frame_ms
            lost = self.fec.residual(protected, lost)
        by_frame = delays.masked_fill_(lost, math.inf).split(traffic.frame.bincount().tolist(), 1)
        return by_frame, wire.bits.sum().expand(len(trials)), loss_rate
