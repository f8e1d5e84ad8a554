"""The contract of a channel: packets with their times go in, and the times at which they come out are returned."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor, nn

from framemend.contracts import Stage, check_callable, missing_method, overrides, shallow_copy
from framemend.errors import InputError
from framemend.network.draws import Losses, redrawn
from framemend.types import Traffic


@dataclass(frozen=True)
class Datagrams:
    """Packets as a channel meets them. All tensors are ``(trials, packets)``, in sending order and on the CPU.

    Attributes:
        time_ms: float64, when each enters the channel.
        bits: int64, its size with all headers. Zero stands for a packet that this trial does not send.
        frame: int64, the frame during which it is sent.
        roi: bool, True where it carries part of the region of interest.
        parity: bool, True for the packets of an erasure code.
        draws: float64, a uniform number in [0, 1) that is the same for this place in this frame in every link.
    """

    time_ms: Tensor
    bits: Tensor
    frame: Tensor
    roi: Tensor
    parity: Tensor
    draws: Tensor

    @cached_property
    def sent(self) -> Tensor:
        """bool, True for the packets that exist."""
        return self.bits > 0

    @property
    def traffic(self) -> Traffic:
        """The same packets, without their times and draws."""
        return Traffic(self.frame, self.bits, self.roi, self.parity)

    def losing(self, lost: Tensor) -> Tensor:
        """The times of the packets, with infinity where they are ``lost``."""
        return self.time_ms.masked_fill(lost, math.inf)

    def only(self, kept: Tensor) -> "Datagrams":
        """These packets, as if none but those in a bool mask were sent."""
        return Datagrams(self.time_ms, self.bits * kept, self.frame, self.roi, self.parity, self.draws)

    def _map(self, function: Callable[..., Tensor], *others: "Datagrams") -> "Datagrams":
        parts = ((p.time_ms, p.bits, p.frame, p.roi, p.parity, p.draws) for p in (self, *others))
        return Datagrams(*(function(*same) for same in zip(*parts, strict=True)))


class Channel(Stage):
    """Loses or delays packets. A subclass writes :meth:`carry`.

    Each call of a link works on a shallow copy of the channel, so state that :meth:`start` sets up belongs to
    that call alone. The network adds half the round trip to the times that the channel gives.
    """

    def start(self, trials: range) -> None:
        """Begin a call for the trials with these indices."""

    def carry(self, packets: Datagrams) -> Tensor:
        """float64 ``(trials, packets)``: when each packet comes out, or infinity where it is lost.

        The packets of a call come in order, a few at a time or all at once. The result must not depend on which.
        """
        return packets.time_ms


AnyChannel = Channel | Losses
"""A :class:`Channel`, or a plain function that tells which packets are lost."""


class LossChannel(Channel):
    """A channel that only loses packets. A subclass writes ``forward(draws, traffic, trials)``.

    That takes uniform ``(trials, packets)`` draws, the :class:`~framemend.types.Traffic` from the start of the
    call and the trials' indices, and returns bool ``(trials, packets)``, True where lost. As it keeps no state, a
    link with a back channel must show it all earlier packets again with each new one. For long calls, write
    :meth:`carry` as well, or clear :attr:`looks_back`.

    Attributes:
        looks_back: Whether ``forward`` needs more of the past than the call's first packet and the present frame.
    """

    looks_back = True

    def __init_subclass__(cls) -> None:
        """A new ``forward`` outdates the shortcuts that a parent class has for its own."""
        super().__init_subclass__()
        if "forward" in vars(cls):
            for name in {"carry", "looks_back"} - vars(cls).keys():
                setattr(cls, name, vars(LossChannel)[name])

    def start(self, trials: range) -> None:
        self._trials = trials
        self._past: Datagrams | None = None

    def carry(self, packets: Datagrams) -> Tensor:
        seen = packets if self._past is None else self._past._map(lambda *both: torch.cat(both, 1), packets)
        lost = torch.zeros_like(seen.sent)
        alike = all(bool((part == part[:1]).all()) for part in (seen.bits, seen.roi))
        for rows in [slice(None)] if alike else [slice(row, row + 1) for row in range(len(lost))]:
            if (sent := seen.sent[rows][0]).any():
                traffic = Traffic(*(part[rows][0, sent] for part in vars(seen.traffic).values()))
                lost[rows, sent] = self._verdict(seen.draws[rows, sent], traffic, self._trials[rows])
        if not self.looks_back:
            seen = seen.only((seen.frame == seen.frame[:, -1:]) | (seen.sent.cumsum(1) == 1))
        self._past = seen._map(lambda part: part[:, seen.sent.any(0)])
        return packets.losing(lost[:, -packets.bits.shape[1] :])

    def _verdict(self, draws: Tensor, traffic: Traffic, trials: range) -> Tensor:
        lost = self(draws, traffic, trials)
        if not isinstance(lost, Tensor) or lost.dtype != torch.bool or lost.shape[-1:] != draws.shape[1:]:
            raise InputError(
                f"{self.name} must return bool {tuple(draws.shape)}, True where a packet is lost. "
                "To give times, derive it from framemend.network.Channel and write carry."
            )
        return lost


class _LossFunction(LossChannel):
    def __init__(self, function: Losses) -> None:
        super().__init__()
        self.function, self.name = function, type(function).__name__

    def forward(self, draws: Tensor, traffic: Traffic, trials: range) -> Tensor:
        return self.function(draws, traffic, trials)


class SeriesChannel(Channel):
    """Several channels, one after the other.

    Args:
        parts: The channels, from the sender to the receiver.
        paired: The index of the one that meets the draws that it would meet alone. The others meet their own.
    """

    def __init__(self, parts: Sequence[AnyChannel | None], paired: int = 0) -> None:
        super().__init__()
        self.parts, self.paired = nn.ModuleList(map(as_channel, parts)), paired

    def start(self, trials: range) -> None:
        self._started = [started(part, trials) for part in self.parts]

    def carry(self, packets: Datagrams) -> Tensor:
        time_ms, alive = packets.time_ms, packets.sent
        for place, part in enumerate(self._started):
            # Negative keys are free, as a channel that draws again counts its own from zero.
            key = torch.tensor(-((place - self.paired) % len(self._started)))
            draws = packets.draws if place == self.paired else redrawn(packets.draws, key)
            out = part.carry(
                Datagrams(time_ms, packets.bits * alive, packets.frame, packets.roi, packets.parity, draws)
            )
            alive = alive & ~out.isposinf()
            time_ms = torch.where(alive, out, time_ms)
        return time_ms.masked_fill(~alive, math.inf)


def as_channel(channel: AnyChannel | None) -> Channel:
    """What a link was given, as a :class:`Channel`. None neither loses nor delays a packet."""
    if channel is None:
        return Channel()
    if isinstance(channel, LossChannel) or not isinstance(channel, Channel):
        check_callable(channel, "channel that only loses packets", "(draws, traffic, trials) -> bool tensor")
        return channel if isinstance(channel, Channel) else _LossFunction(channel)
    if type(channel) is not Channel and not overrides(channel, Channel, "carry"):
        raise missing_method(channel.name, "carry", "channel", "Write carry(packets: Datagrams) -> times.")
    return channel


def started(channel: AnyChannel | None, trials: range) -> Channel:
    """A copy of the channel for one call."""
    own = shallow_copy(as_channel(channel))
    own.start(trials)
    return own
