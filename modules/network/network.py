"""What lies between sender and receiver: send times and sizes go in, and arrival times come out."""

import math
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_choice, check_range
from framemend.network.back_channel import BackChannel
from framemend.network.channel import AnyChannel, Datagrams, as_channel, started
from framemend.network.clock import TOLERANCE_MS, Clock
from framemend.network.draws import Draws
from framemend.network.records import PacketGroup

_LONGEST_MS = 60_000
_LONGEST_HEADER_BYTES = 1500
"""An Ethernet frame holds no more."""

_REPORT_PLACE = -1
"""The place in a frame whose draw decides the fate of that frame's report. No packet has it."""


class Network(nn.Module):
    """The channel and the settings of both ways. See :class:`framemend.Link` for the arguments."""

    def __init__(
        self,
        channel: AnyChannel | None,
        spare_first_frame: bool,
        round_trip_ms: float,
        playout_ms: float | None,
        report_loss: float,
        header_bytes: int,
    ) -> None:
        super().__init__()
        as_channel(channel)
        check_choice("spare_first_frame", spare_first_frame, (True, False))
        check_range("network.round_trip_ms", round_trip_ms, 0, _LONGEST_MS)
        check_range("network.playout_ms", 0 if playout_ms is None else playout_ms, 0, _LONGEST_MS)
        check_range("network.report_loss", report_loss, 0, 1)
        check_range("network.header_bytes", header_bytes, 0, _LONGEST_HEADER_BYTES, whole=True)
        self.channel, self.spare_first_frame, self.header_bytes = channel, spare_first_frame, header_bytes
        self.round_trip_ms, self.playout_ms, self.report_loss = round_trip_ms, playout_ms, report_loss

    def extra_repr(self) -> str:
        return (
            f"round_trip_ms={self.round_trip_ms}, playout_ms={self.playout_ms}, report_loss={self.report_loss}, "
            f"header_bytes={self.header_bytes}, spare_first_frame={self.spare_first_frame}"
        )

    def _apply(self, *arguments: Any, **keywords: Any) -> Self:
        """Packets are counted and lost on the host, so ``link.to(device)`` leaves the channel there."""
        return self

    def back_channel(self, clock: Clock, draws: Draws, length: int) -> BackChannel:
        """That of a call of ``length`` frames. Reports go on for as long as a repair can still be shown."""
        frames = torch.arange(length + math.ceil(clock.playout_ms / clock.frame_ms) + 1)
        return BackChannel(clock, draws(frames, torch.tensor(_REPORT_PLACE)) < self.report_loss)


class NetworkState:
    """The way to the receiver during one call. It keeps only counts, so a packet costs the same at any time.

    Attributes:
        bits: int64 ``(trials,)``, all that was sent.
    """

    def __init__(self, network: Network, channel: AnyChannel | None, trials: range, draws: Draws) -> None:
        self._network, self._channel, self._draws = network, started(channel, trials), draws
        self.bits, self._exposed, self._lost, self._in_frame = torch.zeros(4, len(trials), dtype=torch.int64)
        self._frame = 0

    @property
    def loss_rate(self) -> Tensor:
        """float64 ``(trials,)``, the share of the packets that were lost."""
        return self._lost.double() / self._exposed.clamp_min(1)

    def __call__(self, frames: Sequence[int], groups: Sequence[PacketGroup]) -> Sequence[Tensor]:
        """For each group, which is sent during its entry of ``frames``, when its packets arrive; infinity is never."""
        packets = self._datagrams(frames, groups)
        out_ms = self._carried(packets)
        spared = (packets.frame == 0) & self._network.spare_first_frame
        exposed = packets.sent & ~spared
        self.bits = self.bits + packets.bits.sum(1)
        self._exposed = self._exposed + exposed.sum(1)
        self._lost = self._lost + (exposed & out_ms.isinf()).sum(1)
        arrival_ms = torch.where(spared, packets.time_ms, out_ms) + self._network.round_trip_ms / 2
        return arrival_ms.masked_fill_(~packets.sent, math.inf).split([g.bits.shape[1] for g in groups], 1)

    def _datagrams(self, frames: Sequence[int], groups: Sequence[PacketGroup]) -> Datagrams:
        """Put the network's headers on each packet, and find its random number."""
        parts = []
        for group in groups:
            header_bits = 8 * max(self._network.header_bytes - group.header_bytes, 0)
            parts.append(
                (group.time_ms, (group.bits + group.extra_bits + header_bits) * (group.bits > 0), group.roi)
            )
        time_ms, bits, roi = (torch.cat(same, 1) for same in zip(*parts, strict=True))
        widths = torch.tensor([group.bits.shape[1] for group in groups])
        frame = torch.tensor(frames).repeat_interleave(widths)
        parity = torch.tensor([group.kind == "parity" for group in groups]).repeat_interleave(widths)
        draws = self._draws(frame, self._places(frame, bits > 0))
        return Datagrams(time_ms, bits, frame.expand_as(bits), roi, parity.expand_as(bits), draws)

    def _places(self, frame: Tensor, sent: Tensor) -> Tensor:
        """How many packets each trial has sent before each one, during the same frame."""
        before = sent.cumsum(1) - sent.long()
        places = before - before[:, torch.searchsorted(frame, frame)]
        places += self._in_frame.unsqueeze(1) * (frame == self._frame)
        self._frame, self._in_frame = int(frame[-1]), places[:, -1] + sent[:, -1]
        return places

    def _carried(self, packets: Datagrams) -> Tensor:
        out_ms, shape = self._channel.carry(packets), tuple(packets.bits.shape)
        fits = isinstance(out_ms, Tensor) and out_ms.dtype == torch.float64 and out_ms.shape == shape
        if not fits or not ((out_ms >= packets.time_ms - TOLERANCE_MS) | ~packets.sent).all():
            raise InputError(
                f"{self._channel.name}.carry must return float64 {shape} times, none earlier than packets.time_ms. "
                "Add the delays to packets.time_ms, and give infinity for a lost packet."
            )
        return out_ms
