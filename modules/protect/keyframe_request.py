"""Key frames on request."""

import torch

from framemend.errors import check_range
from framemend.protect.protection import Call, Protection, SenderState
from framemend.types import EncoderControl


class KeyframeRequest(Protection):
    """Codes a key frame after the receiver reports a loss that nothing will repair (the PLI of RFC 4585).

    Args:
        interval_ms: The shortest time from one key frame to the next. A request that comes sooner waits.
    """

    name = "keyframe_request"

    def __init__(self, interval_ms: float = 300) -> None:
        super().__init__()
        check_range("interval_ms", interval_ms, 0, 10**6)
        self.interval_ms = interval_ms

    def before_encode(self, state: SenderState) -> EncoderControl:
        return self(state)

    def forward(self, knowledge: SenderState) -> EncoderControl:
        elapsed_ms = (knowledge.number - knowledge.last_key).double() * 1000 / knowledge.fps
        return EncoderControl(
            key=(knowledge.last_loss >= knowledge.last_key) & (elapsed_ms >= self.interval_ms)
        )


class KeyframeTimeout(Protection):
    """Codes a key frame when the receiver has had no whole picture for a time, and not before.

    Args:
        timeout_ms: That time. The default is libwebrtc's ``kMaxWaitForFrame``.
    """

    name = "keyframe_timeout"

    def __init__(self, timeout_ms: float = 3000) -> None:
        super().__init__()
        check_range("timeout_ms", timeout_ms, 0, 10**6)
        self.timeout_ms = timeout_ms

    def start(self, call: Call) -> None:
        self._frames = (self.timeout_ms + call.clock.round_trip_ms) / call.clock.frame_ms
        self._none = call.length
        self._first_lost = torch.full((call.streams,), self._none)

    def before_encode(self, state: SenderState) -> EncoderControl:
        # A frame that is lost for good drops out of the reports, so the first one since the key frame is kept.
        self._first_lost = stuck_at = self._first_lost.masked_fill(
            self._first_lost < state.last_key, self._none
        )
        for number, report in state.losses.items():
            if (incomplete := report.incomplete[:, 0] & (state.last_key <= number)).any():
                stuck_at = stuck_at.clamp_max(number).where(incomplete, stuck_at)
                lost = incomplete & report.lost.any(1)
                self._first_lost = self._first_lost.clamp_max(number).where(lost, self._first_lost)
        return EncoderControl(key=state.number - stuck_at >= self._frames)
