"""From face boxes and object masks to maps of :class:`framemend.types.Region`."""

import math

import numpy as np
import torch
from torch import Tensor

from framemend.ops.blocks import to_blocks
from framemend.types import MACROBLOCK, Region

_LEAST_OVERLAP = MACROBLOCK // 4
_SHOULDER_WIDTH, _SHOULDER_HEIGHT = 3, 2
"""In widths and heights of the face."""


def _covered(start: float, length: float) -> slice:
    """Along one axis, the macroblocks that a box reaches well into."""
    if not 0 < length < math.inf:
        return slice(0)
    least = min(length / 2, _LEAST_OVERLAP)
    first = math.ceil((start + least) / MACROBLOCK) - 1
    last = math.floor((start + length - least) / MACROBLOCK)
    return slice(max(first, 0), max(last + 1, 0))


def regions_of_boxes(boxes: Tensor, grid: tuple[int, int], shoulders: bool = True) -> Tensor:
    """Mark faces, and below each one shoulders of three times its width and twice its height.

    Args:
        boxes: float ``(faces, 4)`` as x, y, width, height in pixels.
        grid: Rows and columns of macroblocks.
        shoulders: Whether to mark any.

    Returns:
        uint8 ``grid`` on the CPU. A box marks the macroblocks that it reaches 4 pixels into, down and across.

    Example:
        >>> regions_of_boxes(torch.tensor([[32.0, 0, 16, 16]]), (2, 5)).tolist()
        [[0, 0, 2, 0, 0], [0, 1, 1, 1, 0]]
    """
    regions, faces = np.zeros(grid, np.uint8), boxes.tolist()
    for x, y, width, height in faces if shoulders else ():
        left = x - width * (_SHOULDER_WIDTH - 1) / 2
        below = _covered(y + height, height * _SHOULDER_HEIGHT), _covered(left, width * _SHOULDER_WIDTH)
        regions[below] = Region.SHOULDER.value
    for x, y, width, height in faces:
        regions[_covered(y, height), _covered(x, width)] = Region.FACE.value
    return torch.from_numpy(regions)


def regions_of_mask(mask: Tensor) -> Tensor:
    """Mark as ``FACE`` each macroblock of a padded bool ``(height, width)`` mask that holds any of the object."""
    return to_blocks(mask[None].to(torch.uint8), MACROBLOCK)[0].amax((2, 3)) * Region.FACE
