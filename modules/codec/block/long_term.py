"""The pictures that both ends of the block codec keep beside the latest one."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from framemend.types import LONG_TERM_SLOTS, EncoderControl, Frame


class SlotUse(NamedTuple):
    """What one frame does with the slots, on the CPU. The protection that chooses it pays for its header.

    Attributes:
        predict_from: int64 ``(streams,)``, as in :class:`~framemend.types.EncoderControl`.
        stored: bool ``(streams, slots)``, those that it replaces.
    """

    predict_from: Tensor
    stored: Tensor

    @classmethod
    def of(cls, control: EncoderControl, key: Tensor) -> Self | None:
        """For streams of which the bool ``(streams,)`` ``key`` code a key frame; None where no slots are in use."""
        if control.predict_from is None or control.store_in is None:
            return None
        stored = control.store_in.view(-1, 1) == torch.arange(1, LONG_TERM_SLOTS + 1)
        return cls(control.predict_from * ~key, stored | key.view(-1, 1))

    def as_received(self, arrived: Tensor) -> Self:
        """For bool ``(trials,)`` receivers. One that has no packet of the frame knows nothing of its slots."""
        streams = torch.arange(len(arrived)) % len(self.stored)
        return type(self)(self.predict_from[streams] * arrived, self.stored[streams] & arrived.view(-1, 1))


@dataclass(frozen=True)
class LongTerm:
    """A batch of pictures for each slot; none before the first frame that uses them."""

    pictures: tuple[Frame, ...] = ()

    def reference(self, use: SlotUse | None, latest: Frame) -> Frame:
        """What each of the batch predicts from."""
        for slot, picture in enumerate(self.pictures, 1):
            if use is not None and (chosen := use.predict_from == slot).any():
                latest = picture.where(chosen, latest)
        return latest

    def after(self, use: SlotUse | None, picture: Frame) -> Self:
        """The slots once ``picture`` has been stored."""
        if use is None:
            return self
        slots = zip(use.stored.T, self.pictures or [picture] * LONG_TERM_SLOTS, strict=True)
        return type(self)(tuple(picture.where(new, old) if new.any() else old for new, old in slots))
