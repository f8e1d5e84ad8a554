"""What lies between sender and receiver."""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from framemend.link.footage import Footage
from framemend.link.sender import Stream
from framemend.link.spool import Spool
from framemend.transport import ReedSolomon, transmit
from framemend.transport.draws import Channel
from framemend.types import Codec, SentFrame


@dataclass(frozen=True, eq=False)
class Transmission:
    """A clip that has crossed the network once for each trial.

    Attributes:
        footage: The source.
        codec: What coded it.
        frames: The coded frames.
        lost: For each frame, bool ``(trials, packets)``: the packets that no repair brought back.
        kbps: float64 ``(trials,)``, the rate of all that went on the wire.
        loss_rate: float64 ``(trials,)``, the share of the packets on the wire that the channel lost.
    """

    footage: Footage
    codec: Codec
    frames: Spool[SentFrame]
    lost: tuple[Tensor, ...]
    kbps: Tensor
    loss_rate: Tensor

    def distinct(self) -> Self:
        """The first trial alone where all trials met the same losses; otherwise all of them."""
        if not all((mask == mask[:1]).all() for mask in self.lost):
            return self
        lost = tuple(mask[:1] for mask in self.lost)
        return replace(self, lost=lost, kbps=self.kbps[:1], loss_rate=self.loss_rate[:1])

    def same_as(self, other: Self) -> bool:
        """Whether a receiver would make the same pictures of both."""
        return self.frames is other.frames and all(map(torch.equal, self.lost, other.lost))


class Network(nn.Module):
    """Adds parity, loses packets and repairs what it can. See :class:`framemend.Link` for the arguments."""

    def __init__(self, channel: Channel | None, fec: ReedSolomon | None, spare_first_frame: bool) -> None:
        super().__init__()
        self.fec, self.channel, self.spare_first_frame = fec, channel, spare_first_frame

    def _apply(self, *arguments: Any, **keywords: Any) -> Self:
        """Packets are counted and lost on the host, so ``link.to(device)`` leaves these stages there."""
        return self

    def forward(self, footage: Footage, stream: Stream, trials: range, seed: int) -> Transmission:
        protected = None if self.fec is None else self.fec(stream.traffic)
        wire = stream.traffic if protected is None else protected.traffic
        exposed = wire.frame >= self.spare_first_frame
        lost = transmit(self.channel, wire, seed, trials) & exposed
        loss_rate = lost.sum(1).double() / exposed.sum().clamp_min(1)
        if self.fec is not None and protected is not None:
            lost = self.fec.residual(protected, lost)
        kbps = torch.full_like(loss_rate, int(wire.bits.sum()) * footage.info.fps / len(footage) / 1000)
        by_frame = lost.split(stream.traffic.frame.bincount().tolist(), 1)
        return Transmission(footage, stream.codec, stream.frames, by_frame, kbps, loss_rate)
