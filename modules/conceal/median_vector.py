"""Temporal concealment by the median of the neighbouring vectors, plain or overlapped."""

import torch
from torch import Tensor

from framemend.conceal.copy import previous_or_grey
from framemend.conceal.neighbours import CORNERS, SIDES, around
from framemend.contracts import Concealer
from framemend.ops.blocks import shift_grid
from framemend.ops.motion import compensate
from framemend.types import DamagedFrame, Frame, Motion


def median_vectors(motion: Motion) -> Tensor:
    """The median of each component over the eight neighbours that have a vector; zero where none has.

    Of an even number it is the mean of the middle two, rounded down.
    """
    vectors, known = around(motion, SIDES + CORNERS)
    ranked = list(vectors.masked_fill(~known.unsqueeze(4), 2**15 - 1).permute(3, 0, 1, 2, 4).contiguous())
    # Odd-even transposition sort: torch.sort is slow on so many short rows.
    for turn in range(8):
        for i in range(turn % 2, 7, 2):
            ranked[i : i + 2] = torch.minimum(*ranked[i : i + 2]), torch.maximum(*ranked[i : i + 2])
    count = known.sum(3, keepdim=True)
    middle = torch.stack([(count - 1).clamp_min(0) // 2, count // 2]).expand(-1, -1, -1, -1, 2)
    return ((torch.stack(ranked).gather(0, middle).sum(0) >> 1) * (count > 0)).short()


class MedianVectorConcealer(Concealer):
    """Predicts each lost macroblock with the median of its neighbours' received vectors.

    In an intra frame there are none, and the block is copied.

    Args:
        overlap: Overlapped motion compensation, in the manner of H.263: towards each side of the block, the
            prediction by that neighbour's vector fades in, up to a quarter of the weight.
    """

    history = 1

    def __init__(self, overlap: bool = False) -> None:
        super().__init__()
        self.overlap = overlap

    def forward(self, damaged: DamagedFrame) -> Frame:
        reference, lost = previous_or_grey(damaged), damaged.lost
        if damaged.motion is None:
            return compensate(
                reference, lost.new_zeros(*lost.shape, 2, dtype=torch.int16), damaged.frame, lost
            )
        vectors = median_vectors(damaged.motion)
        own = compensate(reference, vectors, damaged.frame, lost)
        if not self.overlap:
            return own
        received, known = around(damaged.motion, SIDES)
        others = []
        for side, theirs, has in zip(SIDES, received.unbind(3), known.unbind(3), strict=True):
            estimated = shift_grid(lost, *side)
            theirs = torch.where(estimated.unsqueeze(3), shift_grid(vectors, *side), theirs)
            others.append(compensate(reference, theirs, own, lost & (has | estimated)).planes)
        return Frame(
            *(_fade(own.planes[i], [other[i] for other in others], 8 if i else 16) for i in range(3))
        )


def _fade(own: Tensor, others: list[Tensor], size: int) -> Tensor:
    """Blend in the predictions from ``SIDES``, with weights in 64ths that fall from 16 at the block's edge."""
    ys, xs = (torch.arange(length, dtype=torch.int16, device=own.device) % size for length in own.shape[1:])
    distances = ys.unsqueeze(1), size - 1 - ys.unsqueeze(1), xs, size - 1 - xs
    base = own.short()
    total = base * 64 + 32
    for other, distance in zip(others, distances, strict=True):
        total += (other - base) * (16 - distance * (16 // size))
    return (total >> 6).to(torch.uint8)
