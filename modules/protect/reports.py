"""The protections that answer the receiver's reports."""

from torch import nn

from framemend.errors import check_range
from framemend.types import Decisions, Knowledge


class Retransmit(nn.Module):
    """Sends a packet again as soon as the receiver reports it missing (the NACK of RFC 4585).

    The network does the resending, and counts its bits. The coded stream does not change.

    Args:
        attempts: How often one packet is sent again at most.
    """

    def __init__(self, attempts: int = 3) -> None:
        super().__init__()
        check_range("attempts", attempts, 1, 32, whole=True)
        self.attempts = attempts


class KeyframeRequest(nn.Module):
    """Codes a key frame after the receiver reports a loss that nothing will repair (the PLI of RFC 4585).

    Args:
        interval_ms: The shortest time from one key frame to the next. A request that comes sooner waits.
    """

    def __init__(self, interval_ms: float = 300) -> None:
        super().__init__()
        check_range("interval_ms", interval_ms, 0, 10**6)
        self.interval_ms = interval_ms

    def forward(self, knowledge: Knowledge) -> Decisions:
        elapsed_ms = (knowledge.number - knowledge.last_key).double() * 1000 / knowledge.fps
        return Decisions(key=(knowledge.last_loss >= knowledge.last_key) & (elapsed_ms >= self.interval_ms))


class Feedback(nn.Module):
    """Predicts from the very picture that the receiver has.

    The sender runs the receiver's decoder and concealer on the reported losses, and takes the frames that have
    not been reported yet to have arrived. An error is thus gone one round trip after its loss, with no key frame.
    """

    def forward(self, knowledge: Knowledge) -> Decisions:
        return Decisions(reference=knowledge.mirrored)


class WebRtc(nn.Module):
    """What a video call does: resend, ask for a key frame if that fails, and freeze until a picture is whole.

    Args:
        attempts: As for :class:`Retransmit`.
        interval_ms: As for :class:`KeyframeRequest`.
    """

    def __init__(self, attempts: int = 3, interval_ms: float = 0) -> None:
        super().__init__()
        self.retransmit, self.keyframe_request = Retransmit(attempts), KeyframeRequest(interval_ms)
