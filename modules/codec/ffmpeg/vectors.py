"""The motion vectors that FFmpeg exports for received blocks."""

from collections.abc import Sequence
from typing import Any

import av
import numpy as np
import torch
from av.sidedata.sidedata import SideDataContainer
from torch import Tensor

from framemend.ops.blocks import to_blocks
from framemend.ops.cpu import kernel
from framemend.ops.patches import PHASES, cut_patches
from framemend.types import Motion

_BLOCK = 8
CLEARLY = 16
"""An older reference must match an 8x8 block better by more than this sum of differences, by the training clips."""


def read_exported(picture: av.VideoFrame, vectors: np.ndarray, inter: np.ndarray) -> None:
    """Spread FFmpeg's partitions, which are 8 or 16 pixels a side and placed by their centres, over 8x8 blocks.

    The first dimension of both arrays is the list of references.
    """
    # `picture.side_data` would form a reference cycle, which keeps whole pictures alive until a collection.
    exported = SideDataContainer(picture).get("MOTION_VECTORS")  # type: ignore[call-arg]
    if exported is not None:
        parts = exported.to_ndarray()
        _spread(
            *(parts[name] for name in ("source", "dst_y", "dst_x", "motion_y", "motion_x")), vectors, inter
        )


@kernel
def _spread(
    source: Any, middle_y: Any, middle_x: Any, down: Any, across: Any, vectors: Any, inter: Any
) -> None:
    for part in range(len(down)):
        side, y, x = int(source[part] > 0), middle_y[part], middle_x[part]
        if side < len(inter) and 0 < y < _BLOCK * inter.shape[1] and 0 < x < _BLOCK * inter.shape[2]:
            for row in range(y - 1 >> 3, (y >> 3) + 1):
                for column in range(x - 1 >> 3, (x >> 3) + 1):
                    vectors[side, row, column, 0], vectors[side, row, column, 1] = down[part], across[part]
                    inter[side, row, column] = True


def into_previous(motion: Motion, current: Tensor, past: Sequence[Tensor]) -> Motion:
    """Keep the vectors that point into the first of the ``past`` pictures, all uint8 ``(batch, height, width)``.

    FFmpeg does not say to which reference a vector points, but that one gives the best match. A vector into an
    older one is too long, and misleads a concealer more than having none.
    """
    errors = prediction_errors(motion, current, past)
    return motion.where(errors[0] <= errors[1:].amin(0) + CLEARLY)


def prediction_errors(motion: Motion, current: Tensor, references: Sequence[Tensor]) -> Tensor:
    """int16 ``(references, batch, rows, columns)``: how far each 8x8 block with a vector is from its predictions."""
    places = motion.inter.nonzero(as_tuple=True)
    errors = torch.zeros(len(references), *motion.inter.shape, dtype=torch.int16, device=current.device)
    if len(places[0]):
        corners = (_BLOCK * PHASES * torch.stack(places[1:], 1) + 2 * motion.vectors[places]).unsqueeze(1)
        # As words of eight samples, since torch moves one element at a time.
        blocks = to_blocks(current, _BLOCK).view(torch.int64)[places].view(torch.uint8).flatten(1)
        for own, luma in zip(errors, references, strict=True):
            patches = cut_patches(luma, places[0], corners, _BLOCK).flatten(1)
            own[places] = (patches.maximum(blocks) - patches.minimum(blocks)).sum(1, dtype=torch.int16)
    return errors
