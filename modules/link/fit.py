"""The combinations of stages that cannot work."""

from framemend.errors import InputError
from framemend.link.network import Network
from framemend.link.receiver import Receiver
from framemend.link.sender import Sender


def check_fit(sender: Sender, network: Network, receiver: Receiver) -> None:
    """Raise :class:`~framemend.InputError`, naming both stages, where two do not go together."""
    codec, has = sender.codec, sender.protections
    if codec is None:
        raise InputError("A link needs a codec. Set codec=block or codec=h264.")
    for name in ("loss_aware", "feedback"):
        if name in has and not getattr(codec, "takes_reference", False):
            raise InputError(
                f"{name} chooses what the encoder predicts from, which {type(codec).__name__} does not allow. "
                f"Set codec=block, or leave {name} out."
            )
    unused = {"concealer": receiver.concealer, "restorer": receiver.restorer, "feedback": sender.feedback}
    for name in (name for name, stage in unused.items() if stage is not None and receiver.freeze):
        raise InputError(
            f"webrtc shows only whole pictures, so it has no use for {name}. Leave {name} out, or replace webrtc "
            "by retransmit=nack keyframe_request=pli."
        )
    timed = {
        "keyframe_request": sender.keyframe_request,
        "feedback": sender.feedback,
        "network.playout_ms": network.playout_ms,
    }
    holds_frames: int = getattr(codec, "delay_frames", 0)
    for name in (name for name, stage in timed.items() if stage is not None and holds_frames):
        raise InputError(
            f"parity holds each frame back until its carrier has come, so it does not go with {name}. "
            f"Set one of the two to null."
        )
