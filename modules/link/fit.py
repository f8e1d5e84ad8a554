"""The combinations of stages that cannot work."""

from framemend.compat.stages import as_codec
from framemend.contracts import missing_method, overrides, reordering_refusal
from framemend.errors import InputError
from framemend.link.receiver import Receiver
from framemend.link.sender import Sender, check_takes_reference
from framemend.network.network import Network
from framemend.protect import Protection

_HOOKS = "on_feedback", "before_encode", "on_send", "between_frames", "on_receive"


def check_protection(stage: object) -> Protection:
    """Raise :class:`~framemend.InputError` for a module that the link would never call."""
    mend = "Derive it from framemend.protect.Protection, and write at least one of its hooks."
    if not isinstance(stage, Protection) and set(_HOOKS) & set(dir(stage)):
        raise InputError(f"{type(stage).__name__} has hooks, but is no Protection. {mend}")
    if not isinstance(stage, Protection) or not (
        stage.freezes or overrides(stage, Protection, *_HOOKS, "parts")
    ):
        raise missing_method(
            type(stage).__name__, f"{', '.join(_HOOKS[:-1])} or {_HOOKS[-1]}", "protection", mend
        )
    return stage


def check_fit(sender: Sender, network: Network, receiver: Receiver) -> None:
    """Raise :class:`~framemend.InputError`, naming both stages, where two do not go together."""
    if sender.codec is None:
        raise InputError("A link needs a codec. Set codec=block or codec=h264.")
    codec, steering = (
        as_codec(sender.codec),
        [own for own in sender.listed if own.listens and own.controls_encoder],
    )
    for protection in (own for own in sender.listed if own.needs_reference):
        check_takes_reference(codec, protection)
    mending = {"concealer": receiver.concealer, "restorer": receiver.restorer}
    mending |= {own.name: own for own in steering if own.needs_reference}
    for freezing in (own.name for own in sender.listed if own.freezes):
        for name in (name for name, stage in mending.items() if stage is not None):
            raise InputError(
                f"{freezing} shows only whole pictures, so it has no use for {name}. Leave {name} out, or replace "
                f"{freezing} by retransmit=nack keyframe_request=pli."
            )
    timed = [own.name for own in steering] + ["network.playout_ms"] * (network.playout_ms is not None)
    needs_order = [*timed, *(own.name for own in sender.listed if own.freezes or own.controls_encoder)]
    if needs_order and codec.reorders:
        raise reordering_refusal(needs_order[0])
    if timed and codec.delay_frames:
        raise InputError(
            f"parity holds each frame back until its carrier has come, so it does not go with {timed[0]}. "
            f"Set one of the two to null."
        )
