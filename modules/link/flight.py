"""The network frame by frame, for links whose sending depends on what was lost."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from framemend.link.clock import TOLERANCE_MS, BackChannel, Clock
from framemend.link.wire import Wire
from framemend.transport import ReedSolomon
from framemend.transport.reed_solomon import OFFSET_BITS
from framemend.types import Packets

_RESEND_BITS = 16
"""A resent packet carries the sequence number of the original (RFC 4588, section 4)."""


@dataclass(frozen=True)
class Report:
    """What is known of one frame.

    Attributes:
        lost: bool ``(trials, packets)``, the packets that are known to be lost for good.
        heard: bool ``(trials, 1)``, whether anything is known of the frame at all.
    """

    lost: Tensor
    heard: Tensor


@dataclass
class _Sent:
    """The packets of one frame. All tensors are ``(trials, packets)``, and a time of infinity means never."""

    number: int
    bits: Tensor
    roi: Tensor
    arrival: Tensor  # When the copy or the parity left that brought the packet.
    last_try: Tensor
    next_try: Tensor
    tries: Tensor
    parity_due: Tensor  # When its parity left, or zero where it has none.


class Flight:
    """Sends a clip's frames in turn, with their parity and with the packets that are resent meanwhile.

    Args:
        wire: The channel.
        back: The way of the receiver's reports.
        clock: The link's.
        fec: Adds parity, or None.
        attempts: How often a packet is sent again.
        length: The frames of the clip.
    """

    def __init__(
        self, wire: Wire, back: BackChannel, clock: Clock, fec: ReedSolomon | None, attempts: int, length: int
    ) -> None:
        self.wire, self._back, self._clock = wire, back, clock
        self._fec, self._attempts, self._length = fec, attempts, length
        self._frames: list[_Sent] = []
        self._first_open = self._first_resending = 0

    def send(self, packets: Packets) -> None:
        """Send the next frame, and all that is due before the one after it."""
        number, trials = len(self._frames), len(self.wire.bits)
        bits, roi = (torch.atleast_2d(part) for part in (packets.bits, packets.roi))
        bits, roi = bits.repeat(trials // len(bits), 1), roi.repeat(trials // len(roi), 1)
        covered = torch.zeros_like(roi) if self._fec is None else self._fec.covers(roi) & (bits > 0)
        lost = self.wire.send(number, bits + OFFSET_BITS * covered, roi)
        now = torch.full(bits.shape, number * self._clock.frame_ms, dtype=torch.float64)
        arrival, waits = now.masked_fill(lost, math.inf), torch.zeros_like(now).masked_fill(covered, math.inf)
        tries = torch.zeros_like(bits)
        self._frames.append(
            _Sent(number, bits, roi, arrival, now, self._next_try(now, lost, tries), tries, waits)
        )
        if self._fec is not None and ((number + 1) % self._fec.frames == 0 or number + 1 == self._length):
            self._send_parity(self._fec, self._frames[number - number % self._fec.frames :])
        self._resend(number, (number + 1) * self._clock.frame_ms - TOLERANCE_MS)

    def reports(self, at_once: bool = False) -> dict[int, Report]:
        """What has come back by the time the next frame is coded. This is all that a sender learns of losses.

        Frames before the first one listed have been reported in full by an earlier call.

        Args:
            at_once: Skip the back channel, for receivers that the sender simulates itself.
        """
        now, reports = len(self._frames) * self._clock.frame_ms + TOLERANCE_MS, {}
        when = (lambda times: times) if at_once else self._back.heard
        for frame in self._frames[self._first_open :]:
            missing = frame.arrival.isinf()
            known = frame.next_try.isinf() & (when(torch.maximum(frame.last_try, frame.parity_due)) <= now)
            heard = (
                when(frame.arrival.new_full((len(missing), 1), frame.number * self._clock.frame_ms)) <= now
            )
            reports[frame.number] = Report(missing & known, heard)
            if frame.number == self._first_open and heard.all() and (known | ~missing).all():
                self._first_open += 1
        return reports

    def finish(self) -> list[Tensor]:
        """Resend what can still be shown, and tell for each frame how long after it each packet got through."""
        frame_ms = self._clock.frame_ms
        end, number = (self._length - 1) * frame_ms + self._clock.playout_ms + TOLERANCE_MS, self._length
        while number * frame_ms < end and self._first_resending < self._length:
            self._resend(number, min(end, (number + 1) * frame_ms - TOLERANCE_MS))
            number += 1
        return [frame.arrival - frame.number * frame_ms for frame in self._frames]

    def _next_try(self, sent: Tensor, lost: Tensor, tries: Tensor) -> Tensor:
        return self._back.heard(sent).masked_fill(~lost | (tries >= self._attempts), math.inf)

    def _send_parity(self, fec: ReedSolomon, block: list[_Sent]) -> None:
        number = block[-1].number
        now = number * self._clock.frame_ms
        sizes = torch.cat([frame.bits * frame.parity_due.isinf() for frame in block], 1) // 8
        parity = fec.parity_table(sizes)
        roi = torch.full(parity.shape, fec.protect == "roi")
        parity_lost = self.wire.send(number, (8 * parity + OFFSET_BITS) * (parity > 0), roi, parity=True)
        missing = torch.cat([frame.arrival for frame in block], 1).isinf()
        repaired = missing & (sizes > 0) & ~fec.unrepaired(sizes, missing, parity, parity_lost)
        for frame, own in zip(block, repaired.split([f.bits.shape[1] for f in block], 1), strict=True):
            frame.arrival = frame.arrival.masked_fill(own, now)
            frame.parity_due = frame.parity_due.clamp_max(now)

    def _resend(self, number: int, until: float) -> None:
        """With a short round trip, a packet may be resent several times between two frames."""
        while due := [f for f in self._frames[self._first_resending :] if (f.next_try < until).any()]:
            for frame in due:
                when = frame.next_try < until
                # A packet that parity had brought back before the receiver reported is not asked for.
                asked = when & (frame.arrival > frame.next_try - self._clock.round_trip_ms + TOLERANCE_MS)
                lost = self.wire.send(number, (frame.bits + _RESEND_BITS) * asked, frame.roi)
                frame.arrival = frame.arrival.minimum(frame.next_try.masked_fill(~asked | lost, math.inf))
                frame.last_try, frame.tries = (
                    torch.where(asked, frame.next_try, frame.last_try),
                    frame.tries + asked,
                )
                frame.next_try = torch.where(
                    when, self._next_try(frame.last_try, lost, frame.tries), frame.next_try
                )
        for frame in self._frames[self._first_resending :]:
            if frame.next_try.isfinite().any():
                break
            self._first_resending += 1
