"""What a browser's call does."""

from collections.abc import Sequence

from framemend.errors import check_range
from framemend.network import Clock
from framemend.protect.keyframe_request import KeyframeRequest
from framemend.protect.protection import Protection
from framemend.protect.retransmit import Retransmit


class Freeze(Protection):
    """Makes the receiver show only whole pictures, as a browser does. It conceals nothing."""

    name = "freeze"
    freezes = True


class WebRtc(Freeze):
    """What a video call does: resend, ask for a key frame if that fails, and freeze until a picture is whole.

    Args:
        attempts: As for :class:`Retransmit`.
        interval_ms: As for :class:`KeyframeRequest`.
        wait_round_trips: How many round trips each frame waits at least, whatever ``playout_ms`` says. Under
            loss, Chromium waits about one.
    """

    name = "webrtc"

    def __init__(self, attempts: int = 3, interval_ms: float = 0, wait_round_trips: float = 0) -> None:
        super().__init__()
        check_range("wait_round_trips", wait_round_trips, 0, 32)
        self.retransmit: Protection | None = Retransmit(attempts)
        self.keyframe_request: Protection | None = KeyframeRequest(interval_ms)
        self.wait_round_trips = wait_round_trips

    def parts(self) -> Sequence[Protection]:
        return [part for part in (self.retransmit, self.keyframe_request, self) if part is not None]

    def wait_ms(self, clock: Clock, deadline: bool) -> float:
        return self.wait_round_trips * clock.round_trip_ms
