"""The block codec's receiving end."""

import copy
from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor

from framemend.codec.block.decoder import Decoder
from framemend.codec.block.long_term import LongTerm
from framemend.codec.block.parity import Recovery
from framemend.codec.block.residual import Residual
from framemend.codec.block.symbols import Predictors
from framemend.ops.blocks import paste
from framemend.ops.loop import ConcealmentLoop
from framemend.ops.transfer import moved
from framemend.types import GREY, MACROBLOCK, AnyConcealer, DamagedFrame, DecodedFrame, Frame, SentFrame


def _leave_grey(damaged: DamagedFrame) -> Frame:
    return paste(damaged.frame, damaged.frame.map(lambda plane: torch.full_like(plane, GREY)), damaged.lost)


class Receiving:
    """The state of a batch of decoders through one clip. See :class:`framemend.codec.FrameDecoder`.

    With several streams, trial ``n`` decodes stream ``n % streams``.
    """

    def __init__(
        self,
        decoder: Decoder,
        is_intra: Callable[[int], bool],
        grid: tuple[int, int],
        concealer: AnyConcealer | None,
        device: torch.device | str,
    ) -> None:
        self._decoder, self._is_intra = decoder, is_intra
        self._grid, self._device, self._number = grid, device, 0
        self._loop = ConcealmentLoop(concealer or _leave_grey)
        self._long_term = LongTerm()

    def __call__(self, sent: SentFrame, lost: Tensor, recovery: Recovery | None = None) -> DecodedFrame:
        decoder, grid, payload = self._decoder, self._grid, sent.payload
        index = sent.packets.index.reshape(-1, grid[0] * grid[1])
        parts, streams = [*payload.predictors.parts, payload.residual.index], len(index)
        if 1 < streams < len(lost):
            parts = [torch.cat([part] * (len(lost) // streams)) for part in parts]
        lost = lost.cpu().gather(1, index.repeat(len(lost) // streams, 1)).view(-1, *grid)
        slots = payload.slots and payload.slots.as_received(~lost.flatten(1).all(1))
        *parts, blocks, lost = moved([*parts, payload.residual.blocks, lost], self._device)
        predictors, residual = Predictors(*parts[:3]), Residual(blocks, parts[3])

        intra = self._is_intra(self._number)
        self._number += 1
        if intra:
            height, width = (side * MACROBLOCK for side in grid)
            reference = Frame.grey(1 if streams == 1 else len(lost), height, width, self._device)
        else:
            reference = self._long_term.reference(slots, self._loop.past[0])
        picture = decoder(reference, predictors, residual)
        motion = None if intra else predictors.motion(grid)
        if motion is not None and slots is not None and (far := slots.predict_from > 0).any():
            # Vectors that reach over several frames would mislead the concealer.
            motion = motion.where(~far.to(self._device).view(-1, 1, 1))
        unknown, shares = lost, {}
        if recovery is not None:
            before = self._loop.past[0] if intra else reference
            picture, motion, unknown = recovery.mend(decoder, before, picture, motion, lost)
            shares = {} if intra else recovery.shares(lost)
        frame = self._loop.step(picture, unknown, motion, in_place=True)
        self._long_term = self._long_term.after(slots, frame)
        return DecodedFrame(frame, lost, shares, None if intra else self._loop.motion)

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin._loop = copy.copy(self._loop)
        return twin
