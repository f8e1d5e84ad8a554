"""What lies between sender and receiver: send times and sizes go in, and arrival times come out."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor, nn

from framemend.defaults import USUAL_ROUND_TRIP_MS
from framemend.errors import InputError, check_choice, check_range
from framemend.io.limits import PathLike
from framemend.io.network_trace import read_network_trace
from framemend.network.back_channel import BackChannel
from framemend.network.bottleneck import Bottleneck, Jitter, Steps, stepped
from framemend.network.channel import AnyChannel, Datagrams, SeriesChannel, as_channel, started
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
        round_trip_ms: float | None,
        playout_ms: float | None,
        report_loss: float,
        header_bytes: int,
        capacity_kbps: float | Steps | None,
        trace: PathLike | None,
        trace_loss: bool,
        queue_ms: float | None,
        jitter_ms: float,
        loss_timeout_ms: float,
    ) -> None:
        super().__init__()
        self.bottleneck = _bottleneck(capacity_kbps, trace, trace_loss, queue_ms)
        round_trip_ms = usual_round_trip_ms(trace) if round_trip_ms is None else round_trip_ms
        check_range("network.jitter_ms", jitter_ms, 0, _LONGEST_MS)
        check_range("network.loss_timeout_ms", loss_timeout_ms, 0, _LONGEST_MS)
        as_channel(channel)
        check_choice("spare_first_frame", spare_first_frame, (True, False))
        check_range("network.round_trip_ms", round_trip_ms, 0, _LONGEST_MS)
        check_range("network.playout_ms", 0 if playout_ms is None else playout_ms, 0, _LONGEST_MS)
        check_range("network.report_loss", report_loss, 0, 1)
        check_range("network.header_bytes", header_bytes, 0, _LONGEST_HEADER_BYTES, whole=True)
        self.channel, self.spare_first_frame, self.header_bytes = channel, spare_first_frame, header_bytes
        self.round_trip_ms, self.playout_ms, self.report_loss = round_trip_ms, playout_ms, report_loss
        is_steps = isinstance(capacity_kbps, Sequence)
        self.capacity_kbps = tuple(map(tuple, capacity_kbps)) if is_steps else capacity_kbps  # type: ignore[arg-type]
        self.trace, self.trace_loss, self.queue_ms = trace, trace_loss, queue_ms
        self.jitter_ms, self.loss_timeout_ms = jitter_ms, loss_timeout_ms

    @property
    def delays_vary(self) -> bool:
        """Whether it has a queue or jitter."""
        return self.bottleneck is not None or self.jitter_ms > 0

    def extra_repr(self) -> str:
        names = ["round_trip_ms", "playout_ms", "report_loss", "header_bytes", "spare_first_frame"]
        names += ["capacity_kbps", "trace", "queue_ms", "jitter_ms"] * self.delays_vary
        return ", ".join(f"{name}={getattr(self, name)}" for name in names)

    def notes(self, seconds: float) -> Iterator[str]:
        """How the trace was read, for a call of that length."""
        if self.trace is not None and self.bottleneck is not None:
            trace = self.bottleneck.trace
            yield trace.summary(Path(self.trace).name)
            if trace.duration_ms.sum() < 1000 * seconds:
                yield f"{Path(self.trace).name} is shorter than the call, so it repeats."

    def path(self) -> AnyChannel | None:
        """All that a packet meets on its way: the bottleneck, the channel and the jitter."""
        if not self.delays_vary:
            return self.channel
        return SeriesChannel([self.bottleneck, self.channel, Jitter(self.jitter_ms)], paired=1)

    def _apply(self, *arguments: Any, **keywords: Any) -> Self:
        """Packets are counted and lost on the host, so ``link.to(device)`` leaves the channel there."""
        return self

    def back_channel(self, clock: Clock, draws: Draws, length: int, last_wait_ms: float) -> BackChannel:
        """That of a call of ``length`` frames. Reports go on for as long as the last frame can wait for a repair."""
        frames = torch.arange(length + math.ceil(last_wait_ms / clock.frame_ms) + 1)
        return BackChannel(clock, draws(frames, torch.tensor(_REPORT_PLACE)) < self.report_loss)


def usual_round_trip_ms(trace: PathLike | None) -> float:
    """The round trip where none is given: the least that the trace states, if it does."""
    stated = None if trace is None else read_network_trace(trace).round_trip_ms
    return USUAL_ROUND_TRIP_MS if stated is None or not stated.any() else float(stated.min())


def _bottleneck(
    capacity_kbps: float | Steps | None, trace: PathLike | None, trace_loss: bool, queue_ms: float | None
) -> Bottleneck | None:
    check_choice("network.trace_loss", trace_loss, (True, False))
    check_range("network.queue_ms", 0 if queue_ms is None else queue_ms, 0, _LONGEST_MS)
    if trace is None:
        return None if capacity_kbps is None else Bottleneck(stepped(capacity_kbps), queue_ms, spread=False)
    if capacity_kbps is not None:
        raise InputError(
            "network.trace and network.capacity_kbps both give the capacity. Set one of them to null."
        )
    return Bottleneck(read_network_trace(trace), queue_ms, spread=True, loses=trace_loss)


class NetworkState:
    """The way to the receiver during one call. It keeps only counts, so a packet costs the same at any time.

    Attributes:
        bits: int64 ``(trials, frames)``, what was sent during each frame. The last column also has all later bits.
    """

    def __init__(
        self, network: Network, channel: AnyChannel | None, trials: range, draws: Draws, length: int
    ) -> None:
        self._network, self._channel, self._draws = network, started(channel, trials), draws
        self.bits = torch.zeros(len(trials), length, dtype=torch.int64)
        self._exposed, self._lost, self._in_frame = torch.zeros(3, len(trials), dtype=torch.int64)
        self._frame = 0

    @property
    def loss_rate(self) -> Tensor:
        """float64 ``(trials,)``, the share of the packets that were lost."""
        return self._lost.double() / self._exposed.clamp_min(1)

    def __call__(self, frames: Sequence[int], groups: Sequence[PacketGroup]) -> Sequence[Tensor]:
        """For each group, which is sent during its entry of ``frames``, when its packets arrive; infinity is never."""
        packets = self._datagrams(frames, groups)
        out_ms = self._carried(packets)
        widths = [group.bits.shape[1] for group in groups]
        spared = packets.frame == 0
        if any(first := [own.frame == 0 and own.kind in ("data", "parity") for own in groups]):
            spared = spared | torch.tensor(first).repeat_interleave(torch.tensor(widths))
        spared = spared & self._network.spare_first_frame
        exposed = packets.sent & ~spared
        earliest, latest = (min(frames[end], self.bits.shape[1] - 1) for end in (0, -1))
        self.bits[:, earliest : latest + 1].scatter_add_(
            1, packets.frame.clamp_max(latest) - earliest, packets.bits
        )
        self._exposed = self._exposed + exposed.sum(1)
        self._lost = self._lost + (exposed & out_ms.isinf()).sum(1)
        arrival_ms = torch.where(spared, packets.time_ms, out_ms) + self._network.round_trip_ms / 2
        return arrival_ms.masked_fill_(~packets.sent, math.inf).split(widths, 1)

    def _datagrams(self, frames: Sequence[int], groups: Sequence[PacketGroup]) -> Datagrams:
        """Put the network's headers on each packet, and find its random number."""
        parts = [(own.time_ms, own.wire_bits(self._network.header_bytes), own.roi) for own in groups]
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
