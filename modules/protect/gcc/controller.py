"""The parts of the congestion control as one protection."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from framemend.errors import check_range
from framemend.network import PacketGroup, PacketReport
from framemend.protect.gcc.aimd import Aimd
from framemend.protect.gcc.overuse import OVERUSE, OveruseDetector
from framemend.protect.gcc.probe import Prober
from framemend.protect.live_rate import LiveRate
from framemend.protect.pacer import Pacer
from framemend.protect.protection import Call, Protection, SenderState

_ACKED_MS, _LOSS_MS = 500, 2000
"""The arriving rate and the loss rate are means over these times, about as in libwebrtc's estimators."""

_LOSS_BALANCE_KBPS, _HARMLESS_LOSS = 100, 0.05
"""``LossBasedBweV2`` bounds the rate by the first over the loss in excess of the second."""

_LEAST_WINDOW_BITS, _PUSHBACK_STEP_MS = 24_000, 25
_FILLS, _PUSHBACKS = (1.5, 1.0, 0.1), (0.9, 0.95, 1.05)
"""``CongestionWindowPushbackController`` scales the rate by these while the window is fuller than those."""

_EMPTY_QUEUE_MS = 100
"""A cellular link delays packets by up to this much even when it is far from full."""


class Gcc(LiveRate):
    """Google's congestion control: the budget follows the delays and the losses that the receiver reports.

    It brings a :class:`Pacer` for the packets of the protections before it, so it belongs at the end of a link's list.

    Args:
        kbps: The highest rate on the wire.
        start_kbps: The first one.
        least_kbps: The lowest. All three defaults are Chromium's, for pictures larger than 960x540.
        regain: While the rate is below this share of the highest that has lately arrived, it probes for that rate
            whenever the queue is empty. Chromium does not, and takes half a minute to come back after an outage.
        window_ms: The rate is pushed back while more is in flight than a round trip and this time should hold. The
            default is Chromium's, which is more than many queues take.
    """

    name = "gcc"

    def __init__(
        self,
        kbps: float = 2500,
        start_kbps: float = 300,
        least_kbps: float = 30,
        regain: float = 0,
        window_ms: float = 350,
    ) -> None:
        super().__init__(kbps)
        check_range("start_kbps", start_kbps, 1, 10**7)
        check_range("least_kbps", least_kbps, 1, 10**7)
        check_range("regain", regain, 0, 1)
        check_range("window_ms", window_ms, 0, 60_000)
        self.start_kbps, self.least_kbps, self.regain = start_kbps, least_kbps, regain
        self.window_ms = window_ms
        self.pacer = Pacer()

    def parts(self) -> Sequence[Protection]:
        return [self.pacer, self]

    def start(self, call: Call) -> None:
        super().start(call)
        trials, start_kbps = call.trials, min(self.start_kbps, self.kbps)
        self._detector, self._aimd = OveruseDetector(trials), Aimd(trials, start_kbps)
        self._prober = Prober(trials, start_kbps, self.kbps, call.header_bytes)
        self.target_kbps, self._pushback = self._aimd.kbps, np.ones(trials)
        self._round_trip_ms = np.full(trials, float(call.clock.round_trip_ms))
        self._acked_bits = deque[np.ndarray](maxlen=max(1, round(_ACKED_MS / call.clock.frame_ms)))
        self._loss = np.zeros((2, trials))
        # Bits are in flight until a packet that was sent after them is heard of.
        self._in_flight: list[tuple[np.ndarray, np.ndarray]] = []
        self._newest_heard_ms, self._first_heard_ms = np.full(trials, -np.inf), np.full(trials, np.inf)
        self._reports: list[PacketReport] = []
        self._padding: list[PacketGroup] = []

    def on_feedback(self, report: PacketReport) -> None:
        self._reports.append(report)
        self._prober.hear(report)

    def budget_kbps(self, state: SenderState) -> Tensor:
        now_ms = state.number * self._call.clock.frame_ms
        heard, acked_kbps = self._digest(now_ms)
        self._aimd.update(heard, now_ms, self._detector.usage, acked_kbps, self._round_trip_ms)
        probed = self._prober.results()
        rate = np.where(np.isnan(probed) | (self._detector.usage == OVERUSE), self._aimd.kbps, probed)
        self._aimd.kbps = np.minimum(np.maximum(rate, self.least_kbps), self.kbps)

        excess_loss = self._loss[0] / np.maximum(self._loss[1], 1) - _HARMLESS_LOSS
        by_loss = np.maximum(_LOSS_BALANCE_KBPS / np.maximum(excess_loss, 1e-9), acked_kbps)
        self.target_kbps = np.minimum(self._aimd.kbps, by_loss)
        if self.regain:
            is_empty = heard & (self._round_trip_ms < self._call.clock.round_trip_ms + _EMPTY_QUEUE_MS)
            calm_kbps = np.where(is_empty & (self._detector.usage != OVERUSE), self._aimd.kbps, np.inf)
            self._prober.regain(now_ms, acked_kbps, calm_kbps / self.regain)
        if state.number:
            self._padding = self._prober.trains(state.number, now_ms)
        return torch.from_numpy(self._pushed_back(now_ms))

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        wire_bits = packets.wire_bits(self._call.header_bytes)
        self._in_flight.append((packets.time_ms.numpy(), wire_bits.numpy()))
        return super().on_send(packets)

    def between_frames(self, until_ms: float) -> Iterable[PacketGroup]:
        padding, self._padding = self._padding, []
        return padding

    def _digest(self, now_ms: float) -> tuple[np.ndarray, np.ndarray]:
        """Take in the reports since the last frame. Gives which trials have any, and the rate that is arriving."""
        clock, nothing = self._call.clock, np.zeros((4, self._call.trials, 1))
        nothing[1] = np.nan
        parts = (
            torch.stack(
                [r.packets.time_ms, r.arrival_ms, r.packets.wire_bits(self._call.header_bytes), r.heard]
            ).numpy()
            for r in self._reports
        )
        sent_ms, arrival_ms, bits, told = np.concatenate([nothing, *parts], 2)
        self._reports, arrived = [], np.isfinite(arrival_ms)
        self._loss = self._loss * np.exp(-clock.frame_ms / _LOSS_MS) + [
            np.isinf(arrival_ms).sum(1),
            told.sum(1),
        ]
        order = arrival_ms.argsort(1, kind="stable")[:, : arrived.sum(1).max()]
        for packet in zip(
            *(np.take_along_axis(own, order, 1).T for own in (sent_ms, arrival_ms)), strict=True
        ):
            self._detector.add(*packet)

        heard, delay_ms = arrived.any(1), np.where(arrived, arrival_ms - sent_ms, np.inf).min(1)
        self._round_trip_ms = np.where(heard, delay_ms + clock.one_way_ms, self._round_trip_ms)
        self._newest_heard_ms = np.maximum(self._newest_heard_ms, np.where(arrived, sent_ms, -np.inf).max(1))
        self._first_heard_ms = np.minimum(self._first_heard_ms, np.where(heard, now_ms, np.inf))
        self._acked_bits.append((bits * arrived).sum(1))
        acked_kbps = np.mean(self._acked_bits, 0) / clock.frame_ms
        return heard & (now_ms - self._first_heard_ms >= _ACKED_MS), acked_kbps

    def _pushed_back(self, now_ms: float) -> np.ndarray:
        """The target, or less while more is in flight than a round trip and a full queue should hold."""
        newest_ms, clock = self._newest_heard_ms[:, None], self._call.clock
        self._in_flight = [own for own in self._in_flight if ((own[0] > newest_ms) & (own[1] > 0)).any()]
        flying = sum((bits * ((ms > newest_ms) & (ms <= now_ms))).sum(1) for ms, bits in self._in_flight)
        fill = flying / np.maximum(
            self.target_kbps * (clock.round_trip_ms + self.window_ms), _LEAST_WINDOW_BITS
        )
        factor = np.select([fill > level for level in _FILLS], _PUSHBACKS, np.inf)
        self._pushback = (self._pushback * factor ** (clock.frame_ms / _PUSHBACK_STEP_MS)).clip(1e-3, 1)
        return np.maximum(self.target_kbps * self._pushback, np.minimum(self.least_kbps, self.target_kbps))
