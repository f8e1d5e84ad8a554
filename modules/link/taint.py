"""Following errors from frame to frame, with only what the receiver knows."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Self

import torch
from torch import Tensor

from framemend.contracts import FrameDecoder
from framemend.ops.blocks import enlarge, from_blocks, pad_edges
from framemend.types import MACROBLOCK, DecodedFrame, Motion, SentFrame

_BLOCK = 8
_FARTHEST = 20
"""No reference is followed that lies more frames back. The longest run of B frames is 16."""
_TAPS = 2, 3
"""How far before and after a fractional position H.264's six-tap filter reads (clause 8.4.2.2.1). The block
codec's filter reads less."""


def _widened(mask: Tensor, axis: int) -> Tensor:
    """True wherever the filter would read a marked pixel. The mask shrinks by the filter's reach."""
    length = mask.shape[axis] - sum(_TAPS)
    widened = mask.narrow(axis, 0, length).clone()
    for start in range(1, sum(_TAPS) + 1):
        widened |= mask.narrow(axis, start, length)
    return widened


def _predicted(tainted: Tensor, motion: Motion) -> Tensor:
    """The pixels of the inter blocks whose prediction reads a pixel of ``tainted``."""
    (trials, height, width), (before, _) = tainted.shape, _TAPS
    margin = _BLOCK + max(_TAPS)
    padded = pad_edges(tainted, margin)
    tall, wide = (side - sum(_TAPS) for side in padded.shape[1:])
    across = padded.narrow(2, before, wide), _widened(padded, 2)
    # One version for each of: whole or fractional across, and whole or fractional down.
    versions = torch.stack(
        [v for mask in across for v in (mask.narrow(1, before, tall), _widened(mask, 1))], 1
    )
    down, right = motion.vectors.long().unbind(3)
    rows, columns = (torch.arange(0, side, _BLOCK, device=tainted.device) for side in (height, width))
    top = (rows.unsqueeze(1) + (down >> 2) + margin - before).clamp(0, tall - _BLOCK)
    left = (columns + (right >> 2) + margin - before).clamp(0, wide - _BLOCK)
    trial = torch.arange(trials, device=tainted.device).view(-1, 1, 1)
    version = 2 * (right & 3).sign() + (down & 3).sign()
    blocks = versions.unfold(2, _BLOCK, 1).unfold(3, _BLOCK, 1)[trial, version, top, left]
    return from_blocks(blocks & motion.inter[..., None, None])


class Taint:
    """Marks the pixels of each frame that are lost or predicted from lost ones.

    Where a decoder tells no vectors of a frame that is no key frame, the marks stay where they were.
    """

    def __init__(self, tainted: Tensor | None = None) -> None:
        self.tainted = tainted

    def __call__(self, sent: SentFrame, decoded: DecodedFrame) -> DecodedFrame:
        tainted = enlarge(decoded.lost, MACROBLOCK)
        if self.tainted is not None and decoded.motion is not None:
            tainted |= _predicted(self.tainted, decoded.motion)
        elif self.tainted is not None and sent.key is not None and not sent.key.all():
            tainted |= self.tainted & ~sent.key.view(-1, 1, 1).to(tainted.device)
        self.tainted = tainted
        return dataclasses.replace(decoded, tainted=tainted)


def tainted_out_of_order(
    stream: Iterable[SentFrame], frames: Iterable[DecodedFrame]
) -> Iterator[DecodedFrame]:
    """Mark the ``frames`` of a ``stream`` with B frames. Errors spread in the order of sending."""
    shown, plain, due = enumerate(frames), Taint(), 0
    waiting: dict[int, DecodedFrame] = {}
    marks: dict[int, Tensor] = {}
    for sent in stream:
        assert sent.number is not None
        while sent.number not in waiting:
            waiting.update([next(shown)])
        decoded = waiting[sent.number]
        if decoded.references is None:
            tainted = plain(sent, decoded).tainted
        else:
            tainted = enlarge(decoded.lost, MACROBLOCK)
            for offset, motion in decoded.references.items():
                if sent.number + offset in marks:
                    tainted |= _predicted(marks[sent.number + offset], motion)
        assert tainted is not None
        marks[sent.number] = tainted
        while due in marks:
            yield dataclasses.replace(waiting.pop(due), tainted=marks[due])
            marks.pop(due - _FARTHEST, None)
            due += 1


@dataclasses.dataclass(frozen=True)
class TaintingDecoder:
    """A decoder whose marks go back with it when it decodes earlier frames again."""

    decoder: FrameDecoder
    taint: Taint

    def __call__(self, sent: SentFrame, lost: Tensor) -> DecodedFrame:
        return self.taint(sent, self.decoder(sent, lost))

    def fork(self) -> Self:
        return type(self)(self.decoder.fork(), Taint(self.taint.tainted))
