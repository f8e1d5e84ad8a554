"""What has crossed the network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from framemend.contracts import Codec
from framemend.io.disk_cache import DiskCache
from framemend.link.cached_clip import CachedClip
from framemend.types import Packets, SentFrame


class Stream(DiskCache[SentFrame]):
    """The coded frames of a clip, and the codec that made them.

    Attributes:
        packets: The packets of each frame, without their macroblocks. They stay in memory.
        numbers: The frame of the clip that each shows. With B frames, they do not count up.
    """

    def __init__(self, codec: Codec) -> None:
        super().__init__()
        self.codec, self.packets, self.numbers = codec, list[Packets](), list[int]()
        self._flags: list[np.ndarray] = []

    def append(self, item: SentFrame) -> None:
        key = torch.tensor(not len(self)) if item.key is None else item.key
        restarts = key if item.packets.recovery is None else key | item.packets.recovery
        skipped = False if item.skipped is None else item.skipped.numpy()
        self._flags.append(np.stack(np.broadcast_arrays(restarts.numpy(), skipped)).reshape(2, -1))
        self.numbers.append(len(self) if item.number is None else item.number)
        super().append(item)
        self.packets.append(replace(item.packets, index=item.packets.bits.new_zeros(0, 0)))

    def flags(self, trials: int) -> tuple[Tensor, ...]:
        """Two bool ``(trials, frames)``: the key frames with the recoveries, and the frames that were skipped."""
        flags = np.stack([np.broadcast_to(own, (2, trials)) for own in self._flags], 2)
        return torch.from_numpy(flags).unbind()


@dataclass(frozen=True, eq=False)
class Transmission:
    """A clip that has crossed the network once for each trial.

    Attributes:
        footage: The source.
        frames: The coded frames: one stream for all trials, or one for each where the sender listens to reports.
        late: For each frame in the order of sending, int32 ``(trials, packets)``: 0 for a packet that is there
            when its frame is shown, else for how many frames it is missing.
        kbps: float64 ``(trials,)``, the rate of all that went on the wire.
        loss_rate: float64 ``(trials,)``, the share of the packets on the wire that the channel lost.
        received_ms: For each frame, float64 ``(trials, packets)``: when the receiver has each packet, counted from
            the sending of the first frame. Infinity is never.
        shown_ms: float64 ``(trials, frames)``, likewise when the playout gives out each frame.
        sent_bits: int64 ``(trials, frames)``, all that went on the wire during each frame.
        missed: For each frame, bool ``(trials,)``: whether one of its packets was lost, or was asked for again.
    """

    footage: CachedClip
    frames: Stream
    late: Sequence[Tensor]
    kbps: Tensor
    loss_rate: Tensor
    received_ms: Sequence[Tensor] = ()
    shown_ms: Tensor | None = None
    sent_bits: Tensor | None = None
    missed: Sequence[Tensor] = ()

    @property
    def codec(self) -> Codec:
        """What coded the frames."""
        return self.frames.codec

    @property
    def lost(self) -> list[Tensor]:
        """For each frame, bool ``(trials, packets)``: the packets that are missing when it is shown."""
        return [late > 0 for late in self.late]

    @property
    def shared(self) -> bool:
        """Whether all trials have the same coded stream."""
        return self.frames.packets[0].bits.ndim == 1

    def distinct(self) -> Self:
        """The first trial alone where all trials show the same; otherwise all of them."""
        if not self.shared or not all((own == own[:1]).all() for own in self._fates()):
            return self
        firsts = {
            name: value[:1] if isinstance(value, Tensor) else [frame[:1] for frame in value]
            for name, value in vars(self).items()
            if isinstance(value, Tensor | list | tuple)
        }
        return replace(self, **firsts)  # type: ignore[arg-type]

    def same_as(self, other: Self) -> bool:
        """Whether a receiver would make the same pictures of both."""
        return self.frames is other.frames and all(map(torch.equal, self._fates(), other._fates()))

    def _fates(self) -> list[Tensor]:
        """All that decides the pictures, beside the coded frames."""
        return [*self.late, *([] if self.shown_ms is None else [self.shown_ms.isinf()])]
