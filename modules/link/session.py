"""The packets of one call: from the sender's protections through the network to the receiver's, and back."""

import math
import sys
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from framemend.errors import InputError
from framemend.link.outbox import Outbox, Parcel
from framemend.network import Clock, FrameReport, PacketGroup
from framemend.network.back_channel import BackChannel
from framemend.network.clock import TOLERANCE_MS
from framemend.network.network import NetworkState
from framemend.protect import Protection
from framemend.types import Packets


class Session:
    """Calls the protections' hooks for packets, and notes when the receiver has each one.

    Args:
        protections: Those of this call, started.
        network: The way to the receiver.
        back_channel: The way back. With None, nobody waits for the packets, so they cross the network together
            at the end, which is faster.
        clock: The call's.

    Attributes:
        received_ms: For each frame, float64 ``(trials, packets)``: when the receiver has each packet, whether
            it came at once or through a repair. Infinity is never.
        missed: For each frame, bool ``(trials,)``: whether one of its packets was lost, or was asked for again.
    """

    def __init__(
        self,
        protections: Sequence[Protection],
        network: NetworkState,
        back_channel: BackChannel | None,
        clock: Clock,
    ) -> None:
        self._protections, self.network = protections, network
        self._back_channel, self._clock = back_channel, clock
        self.received_ms: list[Tensor] = []
        self.missed: list[Tensor] = []
        self._outbox = Outbox()
        self._waiting: list[tuple[int, Parcel, PacketGroup]] = []
        self._first_unsettled = 0

    def hear(self) -> None:
        """Give the protections the reports that have come when the next frame is coded."""
        # With no round trip, a report that is made at that very moment comes after the frame's packets.
        margin_ms = min(TOLERANCE_MS, self._clock.round_trip_ms - TOLERANCE_MS)
        self._hear(len(self.received_ms) * self._clock.frame_ms + margin_ms)

    def send(self, packets: Packets) -> None:
        """Send the next frame, and all that the protections send before the one after it."""
        number, trials = len(self.received_ms), len(self.network.bits)
        bits, roi = (torch.atleast_2d(part) for part in (packets.bits, packets.roi))
        bits, roi = (part.repeat(trials // len(part), 1) for part in (bits, roi))
        time_ms = torch.full(bits.shape, number * self._clock.frame_ms, dtype=torch.float64)
        # A packet of no bits only fills its row, and is never missed.
        self.received_ms.append((time_ms + self._clock.one_way_ms).masked_fill_(bits > 0, math.inf))
        self.missed.append(torch.zeros(trials, dtype=torch.bool))
        self._send(
            number, [PacketGroup("data", number, time_ms, bits, roi, header_bytes=packets.header_bytes)]
        )
        self._send_between_frames(number, math.inf)

    def finish(self, wait_ms: float) -> None:
        """Go on with the repairs for so long after the last frame, as they can still be shown."""
        number, frame_ms, back_channel = len(self.received_ms), self._clock.frame_ms, self._back_channel
        end_ms = (number - 1) * frame_ms + wait_ms + TOLERANCE_MS
        while number * frame_ms < end_ms:
            if back_channel is not None and not self._outbox:
                back_channel.close(number * frame_ms)
            self._send_between_frames(number, end_ms)
            number += 1
        self._release(number, math.inf)
        self._deliver()

    def losses(self, at_once: bool = False) -> dict[int, FrameReport]:
        """What the sender knows of the recent frames when it codes the next. Earlier ones were told in full before.

        Args:
            at_once: Skip the back channel, for receivers that the sender simulates itself.
        """
        assert self._back_channel is not None
        now, reports = len(self.received_ms) * self._clock.frame_ms + TOLERANCE_MS, {}
        heard_ms = (lambda sent_ms: sent_ms) if at_once else self._back_channel.heard_ms
        # A receiver that cannot tell late from lost knows only of what has come when it reports.
        all_knowing = at_once or not self._clock.loss_timeout_ms
        reported_ms = sys.float_info.max if all_knowing else now - self._clock.one_way_ms
        unheard_ms = self._unheard_since_ms(now, all_knowing) - TOLERANCE_MS
        for number in range(self._first_unsettled, len(self.received_ms)):
            received_ms = self.received_ms[number]
            missing, last_ms = (
                received_ms > reported_ms,
                torch.full_like(unheard_ms, number * self._clock.frame_ms),
            )
            heard = (heard_ms(last_ms) <= now) & (last_ms < unheard_ms)
            if missing.any():
                for protection in self._protections:
                    if (repair_ms := protection.last_repair_ms(number)) is not None:
                        last_ms = last_ms.maximum(repair_ms)
            lost = missing & (heard_ms(last_ms) <= now) & (last_ms < unheard_ms)
            reports[number] = FrameReport(lost, heard, heard & missing.any(1, keepdim=True))
            if (
                number == self._first_unsettled
                and heard.all()
                and (lost & received_ms.isinf()).equal(missing)
            ):
                self._first_unsettled += 1
        return reports

    def _unheard_since_ms(self, now_ms: float, all_knowing: bool) -> Tensor:
        """float64 ``(trials, 1)``: the sender has heard of all packets that were handed over before then."""
        assert self._back_channel is not None
        unheard = [(group, group.bits > 0) for group in self._outbox.groups]
        unheard += [] if all_knowing else self._back_channel.unheard(now_ms)
        times = [torch.full((len(self.network.bits), 1), math.inf, dtype=torch.float64)]
        for group, mask in unheard:
            # A pacer may have sent it later, but its protection counts from the time of its frame.
            handed_ms = group.time_ms.clamp_max(
                math.inf if group.kind == "resent" else group.frame * self._clock.frame_ms
            )
            times.append(handed_ms.masked_fill(~mask, math.inf))
        return torch.cat(times, 1).amin(1, keepdim=True)

    def _hear(self, until_ms: float) -> bool:
        """Pass on the reports that have come by then, and tell whether there were any."""
        reports = [] if self._back_channel is None else self._back_channel.collect(until_ms, self.received_ms)
        for report in reports:
            for protection in self._protections:
                protection.on_feedback(report)
        return bool(reports)

    def _send_between_frames(self, number: int, end_ms: float) -> None:
        """With a short round trip, a packet may be asked for and resent several times between two frames."""
        until_ms = min(end_ms, (number + 1) * self._clock.frame_ms - TOLERANCE_MS)
        if self._clock.round_trip_ms < self._clock.frame_ms:
            self._release(number, until_ms)
        self._hear(until_ms)
        while True:
            self._send(number, [group for own in self._protections for group in own.between_frames(until_ms)])
            self._release(number, until_ms)
            if not self._hear(until_ms):
                return

    def _send(self, number: int, groups: Iterable[PacketGroup]) -> None:
        for protection in self._protections:
            groups = [sent for group in groups for sent in protection.on_send(group)]
        for group in (group for group in groups if group.bits.numel()):
            if ((group.time_ms < number * self._clock.frame_ms - TOLERANCE_MS) & (group.bits > 0)).any():
                raise InputError(
                    f"A protection sends {group.kind} packets during frame {number}, but dates them before it. "
                    "Give them the heard_ms of the report that they answer, or a later time."
                )
            self._outbox.add(group)

    def _release(self, number: int, until_ms: float) -> None:
        self._waiting += [(number, *piece) for piece in self._outbox.release(until_ms)]
        if self._back_channel is not None:
            self._deliver()

    def _deliver(self) -> None:
        if not self._waiting:
            return
        (frames, parcels, pieces), self._waiting = zip(*self._waiting, strict=True), []
        for parcel, piece, arrival_ms in zip(parcels, pieces, self.network(frames, pieces), strict=True):
            if piece.carries_frame:
                self._receive(piece.frame, arrival_ms)
                self.missed[piece.frame] |= (
                    (piece.bits > 0) & (arrival_ms.isinf() | (piece.kind == "resent"))
                ).any(1)
            all_ms = parcel.note(arrival_ms)
            for protection in self._protections:
                for number, mended_ms in protection.on_receive(
                    parcel.whole, all_ms, self.received_ms
                ).items():
                    self._receive(number, mended_ms)
            if self._back_channel is not None:
                self._back_channel.post(piece, arrival_ms)

    def _receive(self, number: int, time_ms: Tensor) -> None:
        self.received_ms[number] = self.received_ms[number].minimum(time_ms)
