"""What the next picture's vectors tell of a damaged one, before that one is concealed.

A new decoder decodes the next picture alone. Its references are plain, with U high in the damaged picture and V high
in the one before. So the colour of each block shows from which of the two it predicts.
"""

import functools
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from framemend.codec.ffmpeg.batch import decode_batch
from framemend.codec.ffmpeg.decoder import MOST_REFERENCES, Arrival, Planes
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.codec.reordering.decoder import ReorderingDecoder
from framemend.ops.blocks import shift_grid, to_blocks
from framemend.ops.motion import carried, either, scaled
from framemend.types import GREY, MACROBLOCK, Motion

_LOW, _HIGH = 32, 224
"""These leave room for the residual."""
_LEAST_SHARE = 1 / 8
"""Implicit weights give the farther of two references a quarter, with three B frames in a row."""


def infer_motion(
    syntax: Syntax, following: Sequence[Arrival], number: int, before: int, device: torch.device
) -> Motion:
    """Vectors from the picture ``number`` into the one ``before`` it, for each of the pictures that follow it."""
    scouts = [_scout(syntax, arrival, number, before) for arrival in following]
    frame, _, (backward, forward), _ = decode_batch(scouts, following, 2, device)
    of_damaged, of_before = (_shares(plane) for plane in (frame.u, frame.v))
    uses_damaged, span, offset = of_damaged > _LEAST_SHARE, number - before, following[0].number - number
    if offset > 0:
        backward = backward.where(uses_damaged)
        return _closed(carried(scaled(backward, span, offset), backward.vectors))
    uses_before = (of_before > _LEAST_SHARE) & (of_before + of_damaged > 1 - _LEAST_SHARE)
    backward, forward = backward.where(uses_before), forward.where(uses_damaged)
    both = backward.inter & forward.inter
    # A block that predicts from one side alone is taken to move evenly.
    forward = either(forward.inter, forward, scaled(backward, offset, span + offset))
    backward = either(backward.inter, backward, scaled(forward, span + offset, offset))
    return _closed(carried(Motion(backward.vectors - forward.vectors, forward.inter), forward.vectors, both))


def _closed(motion: Motion) -> Motion:
    """Blocks that part leave cracks between them, which take a neighbour's vector."""
    for step in (0, 1), (0, -1), (1, 0), (-1, 0):
        motion = either(
            motion.inter, motion, Motion(shift_grid(motion.vectors, *step), shift_grid(motion.inter, *step))
        )
    return motion


def _scout(syntax: Syntax, following: Arrival, number: int, before: int) -> ReorderingDecoder:
    decoder = ReorderingDecoder(syntax, False, export_side_data="mvs", skip_loop_filter="all")
    older = range(before - min(following.first.depth if following.first else 0, MOST_REFERENCES - 2), before)
    for place in *older, before, number:
        decoder.pass_over(place)
        decoder.show(_plain(following.layout.grid, place == number, place == before))
    return decoder


@functools.lru_cache(3)
def _plain(grid: tuple[int, int], *high: bool) -> Planes:
    rows, columns = (MACROBLOCK * count for count in grid)
    chroma = (np.full((rows // 2, columns // 2), _HIGH if own else _LOW, np.uint8) for own in high)
    return [np.full((rows, columns), GREY, np.uint8), *chroma]


def _shares(chroma: Tensor) -> Tensor:
    """For each 8x8 block of luma, the weight that the picture with the high chroma has in its prediction."""
    side = MACROBLOCK // 4
    return (to_blocks(chroma, side).sum((3, 4)) / side**2 - _LOW) / (_HIGH - _LOW)
