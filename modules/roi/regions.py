"""From face boxes and object masks to maps of :class:`framemend.types.Region`."""

import numpy as np
import torch
from torch import Tensor

from framemend.ops.blocks import to_blocks
from framemend.types import MACROBLOCK, Region

_LEAST_OVERLAP = MACROBLOCK // 4
_SHOULDER_WIDTH, _SHOULDER_HEIGHT = 3, 2
"""In widths and heights of the face."""


def _covered(boxes: np.ndarray, grid: tuple[int, int]) -> np.ndarray:
    """bool ``grid``: the macroblocks that any box reaches well into. NumPy's calls cost less on so few boxes."""
    axes = []
    for start, length, count in zip(boxes.T[:2, :, None], boxes.T[2:, :, None], grid[::-1], strict=True):
        edges = np.arange(count) * MACROBLOCK
        overlap = np.minimum(start + length, edges + MACROBLOCK) - np.maximum(start, edges)
        axes.append((overlap > 0) & (overlap >= np.minimum(length / 2, _LEAST_OVERLAP)))
    return (axes[1][:, :, None] & axes[0][:, None, :]).any(0)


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
    faces = boxes.cpu().numpy()
    x, y, width, height = faces.T
    left = x - width * (_SHOULDER_WIDTH - 1) / 2
    below = np.stack([left, y + height, width * _SHOULDER_WIDTH, height * _SHOULDER_HEIGHT], 1)
    rest = np.where(_covered(below, grid) & shoulders, Region.SHOULDER, Region.BACKGROUND)
    return torch.from_numpy(np.where(_covered(faces, grid), Region.FACE, rest).astype(np.uint8))


def regions_of_mask(mask: Tensor) -> Tensor:
    """Mark as ``FACE`` each macroblock of a padded bool ``(height, width)`` mask that holds any of the object."""
    return to_blocks(mask[None].to(torch.uint8), MACROBLOCK)[0].amax((2, 3)) * Region.FACE
