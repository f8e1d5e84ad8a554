"""Recovery from a picture that the receiver is known to have."""

from collections.abc import Iterable
from dataclasses import replace

import torch

from framemend.network import PacketGroup
from framemend.protect.keyframe_request import KeyframeRequest
from framemend.protect.protection import Call, SenderState
from framemend.types import LONG_TERM_SLOTS, EncoderControl

_HEADER_BITS = 8
"""Each packet names the slot that its frame predicts from and the one that it replaces."""


class LongTermReference(KeyframeRequest):
    """After a loss that nothing will repair, predicts from a picture that the receiver has confirmed.

    Such a frame ends all errors, as a key frame does, for a fraction of its bits. The two long-term slots are
    replaced in turn, and the one with the newest confirmed picture never is. Where no picture is confirmed yet, or
    the codec has no slots, it codes a key frame.

    Args:
        interval_ms: The shortest time from one key frame to the next.
    """

    name = "ltr"

    def __init__(self, interval_ms: float = 0) -> None:
        super().__init__(interval_ms)
        self._without_slots: set[str] = set()

    def notes(self) -> Iterable[str]:
        return [
            f"{name} has no long-term references, so ltr codes key frames." for name in self._without_slots
        ]

    def start(self, call: Call) -> None:
        self._has_slots = call.codec.has_long_term
        self._without_slots.update([] if self._has_slots else [call.codec.name])
        # The latest key frame or recovery, and the frame up to which the receiver is known to have all since then.
        self._restart, self._whole_until = torch.zeros(call.streams).long(), torch.full((call.streams,), -1)
        # The slot with the newest confirmed picture, or 0; and the frame that awaits its confirmation, or -1.
        self._confirmed, self._awaited = torch.zeros(2, call.streams).long()

    def before_encode(self, state: SenderState) -> EncoderControl:
        if not self._has_slots:
            return self(state)
        self._follow(state)
        is_broken = state.last_loss >= self._restart
        recovers = is_broken & (self._confirmed > 0)
        stores = recovers | (self._awaited < 0)
        self._awaited = self._awaited.masked_fill(stores, state.number)
        self._restart = self._restart.masked_fill(recovers, state.number)
        self._whole_until = self._whole_until.masked_fill(recovers, state.number - 1)
        key = self(state).key
        assert key is not None
        return EncoderControl(
            key=key & is_broken & ~recovers,
            predict_from=self._confirmed * recovers,
            store_in=self._spare_slot() * stores,
        )

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        has_header = self._has_slots and packets.carries_frame
        return [replace(packets, extra_bits=packets.extra_bits + _HEADER_BITS) if has_header else packets]

    def _spare_slot(self) -> torch.Tensor:
        return self._confirmed % LONG_TERM_SLOTS + 1

    def _follow(self, state: SenderState) -> None:
        """Take in the key frames, whoever asked for them, and the reports."""
        if state.previous is not None and (skipped := state.previous.skipped) is not None:
            self._awaited = self._awaited.masked_fill(skipped & (self._awaited == state.number - 1), -1)
        if (was_key := state.last_key == state.number - 1).any():
            self._confirmed = self._confirmed * ~was_key
            self._restart, self._awaited = (
                own.where(~was_key, state.last_key) for own in (self._restart, self._awaited)
            )
            self._whole_until = self._whole_until.where(~was_key, state.last_key - 1)
        for number, report in state.losses.items():
            is_whole = (report.heard & ~report.incomplete)[:, 0]
            self._whole_until = self._whole_until + (is_whole & (self._whole_until == number - 1))
        confirms = (self._awaited >= 0) & (self._awaited <= self._whole_until)
        self._confirmed = self._spare_slot().where(confirms, self._confirmed)
        self._awaited = self._awaited.masked_fill(confirms, -1)
