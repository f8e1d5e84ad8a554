"""Reading and writing listed macroblocks. A list is int64 ``(blocks, 3)``: plane, row and column."""

import torch
from torch import Tensor
from torch.nn import functional

from framemend.ops.blocks import pad_edges, to_blocks
from framemend.types import MACROBLOCK


def windows(planes: Tensor, plane: Tensor, corner: Tensor, size: int) -> Tensor:
    """Cut squares from ``(batch, height, width)``, whose border repeats without end.

    Args:
        planes: Of any dtype.
        plane: int64 ``(n,)``, the plane of each square.
        corner: int64 ``(n, 2)``, its top left pixel.
        size: Its side.
    """
    room = corner.new_tensor(planes.shape[1:]) - size
    margin = min(size, int(torch.maximum(-corner, corner - room).max())) if len(corner) else size
    if margin > 0:
        planes, corner = pad_edges(planes, margin), corner.clamp(min=-margin).minimum(room + margin) + margin
    return planes.unfold(1, size, 1).unfold(2, size, 1)[plane, corner[:, 0], corner[:, 1]]


def patches(planes: Tensor, blocks: Tensor, margin: int = 0) -> Tensor:
    """The listed macroblocks with ``margin`` pixels around each."""
    return windows(planes, blocks[:, 0], blocks[:, 1:] * MACROBLOCK - margin, MACROBLOCK + 2 * margin)


def put(planes: Tensor, blocks: Tensor, values: Tensor) -> Tensor:
    """Write ``(blocks, size, size)`` values into contiguous planes, in place, and return the planes."""
    to_blocks(planes, values.shape[-1])[blocks.unbind(1)] = values
    return planes


def received_pixels(lost: Tensor, blocks: Tensor, margin: int) -> Tensor:
    """Which pixels of each of :func:`patches` arrived; none beyond the frame did. ``margin`` is at most 16."""
    around = windows(functional.pad(~lost, (1, 1, 1, 1)), blocks[:, 0], blocks[:, 1:], 3)
    cell = torch.arange(MACROBLOCK - margin, 2 * MACROBLOCK + margin, device=lost.device) // MACROBLOCK
    return around[:, cell][:, :, cell]


def opaque_counts(alpha: Tensor) -> Tensor:
    """The opaque pixels of each macroblock, int64 ``(batch, rows, columns)``."""
    columns = alpha.view(torch.uint8).unflatten(1, (-1, MACROBLOCK)).sum(2, dtype=torch.uint8)
    return columns.unflatten(2, (-1, MACROBLOCK)).sum(3)


def grow(mask: Tensor, steps: int = 1) -> Tensor:
    """Add to a bool ``(batch, rows, columns)`` mask every cell within ``steps`` of it, diagonals included."""
    return functional.max_pool2d(mask.float(), 2 * steps + 1, 1, steps) > 0


def contour(alpha: Tensor) -> Tensor:
    """The pixels, opaque or not, that have a 4-neighbour of the other kind."""
    edge = torch.zeros_like(alpha)
    for axis in (1, 2):
        length = alpha.shape[axis] - 1
        change = alpha.narrow(axis, 0, length).view(torch.uint8) ^ alpha.narrow(axis, 1, length).view(
            torch.uint8
        )
        for start in (0, 1):
            edge.view(torch.uint8).narrow(axis, start, length).bitwise_or_(change)
    return edge
