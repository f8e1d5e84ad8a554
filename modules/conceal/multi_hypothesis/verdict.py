"""Whether a lost frame moved at all, as the residual of the next frame tells.

A residual is largest along the edges of the picture that it was coded against. So of two guesses at that picture,
the one whose edges lie under the residual is the likelier. The constants were chosen on the training clips.
"""

import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis.history import BLOCK
from framemend.conceal.multi_hypothesis.rhythm import CERTAIN
from framemend.ops.blocks import to_blocks
from framemend.ops.patches import PHASES, cut_patches
from framemend.types import DamagedFrame

_AREA = BLOCK * BLOCK
_LEAST_RESIDUAL = 3 * _AREA // 2
"""Below this sum, what seems to be a residual is mostly the difference between our filter and the codec's."""

_RESIDUAL_FLOOR, _EDGE_FLOOR = 2 * _AREA, 4 * _AREA
"""These keep faint residuals and flat blocks from counting as much as clear ones."""

_BAR_IF_MOVING, _BAR_IF_REPEATED = -17, 10
"""In tenths of a standard deviation, the evidence for motion that is needed if the rhythm expects it, and if not."""


def stood_still(following: DamagedFrame, heirs: Tensor, moving: Tensor, chance: Tensor) -> Tensor:
    """bool ``(batch,)``: whether the frame before ``following`` repeated its own predecessor.

    Args:
        following: The next frame. Its past is the lost frame as it was shown, and the one before that.
        heirs: bool, its 8x8 blocks that predict from the holes.
        moving: uint8, the luma of the lost frame if it moved.
        chance: That of a repeat by the rhythm alone, from :func:`.rhythm.chance_of_repeat`.
    """
    assert following.motion is not None
    places = heirs.nonzero(as_tuple=True)
    corners = BLOCK * PHASES * torch.stack(places[1:], 1) + 2 * following.motion.vectors[places]
    predicted = cut_patches(following.past[0].y, places[0], corners.unsqueeze(1), BLOCK)[:, 0]
    residual = (to_blocks(following.frame.y, BLOCK)[places].short() - predicted).abs_().flatten(1)
    coded = (residual.sum(1) > _LEAST_RESIDUAL).nonzero()[:, 0]
    picture, corners, residual = (
        places[0][coded],
        corners[coded].unsqueeze(1) - PHASES,
        residual[coded].long(),
    )
    mass = residual.sum(1)
    centred = _AREA * residual - mass.unsqueeze(1)

    def fit(luma: Tensor) -> Tensor:
        patches = cut_patches(luma, picture, corners, BLOCK + 2)[:, 0].short()
        edges = (patches[:, 2:, 1:-1] - patches[:, :-2, 1:-1]).abs_() + (
            patches[:, 1:-1, 2:] - patches[:, 1:-1, :-2]
        ).abs_()
        edges = edges.flatten(1)
        return (
            16 * _AREA * (centred * edges).sum(1) // ((edges.sum(1) + _EDGE_FLOOR) * (mass + _RESIDUAL_FLOOR))
        )

    votes = fit(moving) - fit(following.past[1].y)
    total, squares = (
        torch.zeros_like(chance).index_add_(0, picture, terms) for terms in (votes, votes * votes)
    )
    bar = _BAR_IF_MOVING + (_BAR_IF_REPEATED - _BAR_IF_MOVING) * chance // CERTAIN
    # The test is total / sqrt(squares) < bar / 10, squared with its signs so that it stays in whole numbers.
    return 100 * total * total.abs() < bar * bar.abs() * (squares + 1)
