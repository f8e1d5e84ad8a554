"""Key frames on request."""

from framemend.errors import check_range
from framemend.protect.protection import Protection, SenderState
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
