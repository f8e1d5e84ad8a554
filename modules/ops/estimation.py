"""Finding the motion between two pictures from their pixels."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.ops.blocks import enlarge, keep_blocks, shift_grid
from framemend.ops.motion import candidate_costs
from framemend.ops.sad import SadMatcher
from framemend.types import MACROBLOCK, Motion

_SEARCH_RANGE = 16
"""At half the size, so vectors reach 32 pixels."""
_SQUARE, _CROSS = ((0, 0), (0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)), 5
_STEPS = (4, len(_SQUARE)), (2, _CROSS), (1, len(_SQUARE))
"""The size of each refinement in quarter pixels, and how many of the places above it tries."""

# Sums of absolute differences, all chosen on the training clips.
_LENGTH_COST = 4
"""What each pixel of a coarse vector's length costs."""
_EXACT = 64
"""A macroblock that matches this well is refined no further."""
_SMOOTHING = 32
"""A neighbour's vector wins even if it matches this much worse."""


class MotionEstimator(nn.Module):
    """Matches each received macroblock against the previous picture, to a quarter of a pixel.

    A full search at half the size gives a vector for every four macroblocks. Each macroblock then takes the best
    of those near it, refines it, and tries its neighbours' vectors. Of equal matches the first candidate wins.

    Shape:
        - Input: uint8 ``(batch, height, width)`` luma, twice, and bool ``(batch, rows, columns)``, True where
          the current picture's macroblock arrived. The pixels of the others are not used.
        - Output: :class:`~framemend.types.Motion`.
    """

    penalty: Tensor
    square: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.matcher = SadMatcher(MACROBLOCK, _SEARCH_RANGE)
        span = torch.arange(-_SEARCH_RANGE, _SEARCH_RANGE + 1).abs()
        self.register_buffer("penalty", _LENGTH_COST * (span[:, None] + span), persistent=False)
        self.register_buffer("square", torch.tensor(_SQUARE, dtype=torch.int16), persistent=False)

    def forward(self, current: Tensor, previous: Tensor, received: Tensor) -> Motion:
        def best(candidates: Tensor, where: Tensor, handicap: int = 0) -> tuple[Tensor, Tensor]:
            """Blocks outside ``where`` keep their first candidate."""
            costs = candidate_costs(current, previous, candidates, where)
            if handicap:
                costs[..., 0] += handicap
            cost, index = costs.min(3, keepdim=True)
            chosen = candidates.view(torch.int32).squeeze(4).gather(3, index)
            return chosen.view(torch.int16), cost.squeeze(3)

        def with_neighbours(vectors: Tensor, *more: Tensor) -> Tensor:
            return torch.stack(
                [*more, vectors, *(shift_grid(vectors, *step) for step in _SQUARE[1:_CROSS])], 3
            )

        rows, columns = received.shape[1:]
        filled = keep_blocks(current ^ previous, received) ^ previous
        coarse = 8 * self.matcher(_halved(filled), _halved(previous), penalty=self.penalty).vectors
        vectors = enlarge(coarse, 2)[:, :rows, :columns]
        vectors, cost = best(with_neighbours(vectors, torch.zeros_like(vectors)), received)
        for step, count in _STEPS:
            vectors, cost = best(
                vectors.unsqueeze(3) + step * self.square[:count], received & (cost > _EXACT)
            )
        vectors, _ = best(with_neighbours(vectors * received.unsqueeze(3)), received, _SMOOTHING)
        return Motion(enlarge(vectors * received.unsqueeze(3), 2), enlarge(received, 2))


def _halved(luma: Tensor) -> Tensor:
    """Means of 2x2 pixels, padded with zeros to whole macroblocks."""
    # Two pixels as one int16, as a stride across the rows does not vectorise.
    pairs = luma.contiguous().view(torch.int16)
    sums = (pairs & 255).add_((pairs >> 8).bitwise_and_(255))
    half = (sums[:, ::2] + sums[:, 1::2]).bitwise_right_shift_(2).byte()
    return functional.pad(half, (0, -half.shape[2] % MACROBLOCK, 0, -half.shape[1] % MACROBLOCK))
