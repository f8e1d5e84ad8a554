"""The received vectors around each macroblock."""

import torch
from torch import Tensor

from framemend.ops.blocks import shift_grid
from framemend.types import Motion

SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))
CORNERS = ((-1, -1), (-1, 1), (1, -1), (1, 1))


def around(motion: Motion, offsets: tuple[tuple[int, int], ...]) -> tuple[Tensor, Tensor]:
    """For each macroblock and offset, the vector of that neighbour's nearest 8x8 block.

    Returns:
        int16 ``(batch, rows, columns, offsets, 2)`` vectors, zero where there is none; and bool
        ``(batch, rows, columns, offsets)``, True where there is one.
    """

    def pick(grid: Tensor) -> Tensor:
        padded = torch.nn.functional.pad(grid, (1, 1, 1, 1))
        cells = padded.unfold(1, 4, 2).unfold(2, 4, 2)
        return torch.stack([cells.select(3, (1, 3, 0)[dy]).select(3, (1, 3, 0)[dx]) for dy, dx in offsets], 3)

    # Each vector travels as one int32, which strided copies move several times faster than two int16.
    packed = motion.vectors.contiguous().view(torch.int32).squeeze(3)
    return pick(packed).unsqueeze(4).view(torch.int16), pick(motion.inter)


def received_sides(lost: Tensor) -> Tensor:
    """bool ``(batch, rows, columns, 4)``: whether the neighbour on each of ``SIDES`` exists and arrived."""
    return torch.stack([shift_grid(~lost, *side) for side in SIDES], 3)
