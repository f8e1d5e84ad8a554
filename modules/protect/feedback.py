"""Predicting from what the receiver really has."""

from dataclasses import replace

from framemend.network import Clock
from framemend.network.clock import TOLERANCE_MS
from framemend.protect.protection import Call, Protection, SenderState
from framemend.protect.shadow import ShadowDecoder
from framemend.types import EncoderControl


class Feedback(Protection):
    """Predicts from the very picture that the receiver has.

    The sender runs the receiver's decoder and concealer on the reported losses, and takes the frames that have
    not been reported yet to have arrived. An error is thus gone one round trip after its loss, with no key frame.

    Attributes:
        shadow: That decoder, during a call.
    """

    name = "feedback"
    needs_reference = True

    def start(self, call: Call) -> None:
        self.shadow = ShadowDecoder(call.start_decoder(call.streams), call.streams)

    def before_encode(self, state: SenderState) -> EncoderControl:
        decoded = self.shadow(state, state.losses)
        return self(replace(state, mirrored=None if decoded is None else decoded.frame))

    def forward(self, knowledge: SenderState) -> EncoderControl:
        return EncoderControl(reference=knowledge.mirrored)

    def allows_amending(self, clock: Clock) -> bool:
        """A sender that hears of a loss before the next frame predicts from the concealed picture as it stands."""
        return clock.round_trip_ms > clock.frame_ms + TOLERANCE_MS
