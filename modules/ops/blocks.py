"""Moving between planes, blocks and per-block masks."""

import torch
from torch import Tensor

from framemend.types import Frame


def to_blocks(plane: Tensor, size: int) -> Tensor:
    """View ``(batch, height, width)`` as ``(batch, rows, columns, size, size)``."""
    batch, height, width = plane.shape
    return plane.reshape(batch, height // size, size, width // size, size).transpose(2, 3)


def from_blocks(blocks: Tensor) -> Tensor:
    """The inverse of :func:`to_blocks`."""
    batch, rows, columns, size, _ = blocks.shape
    return blocks.transpose(2, 3).reshape(batch, rows * size, columns * size)


def enlarge(grid: Tensor, factor: int) -> Tensor:
    """Repeat each cell of ``(batch, rows, columns, ...)`` ``factor`` times down and across."""
    # Across first: the second copy then moves whole rows.
    return grid.repeat_interleave(factor, 2).repeat_interleave(factor, 1)


def pad_edges(plane: Tensor, margin: int) -> Tensor:
    """Extend ``(batch, height, width)`` of any dtype on all sides by repeating its border."""
    tall = torch.cat([plane[:, :1].expand(-1, margin, -1), plane, plane[:, -1:].expand(-1, margin, -1)], 1)
    return torch.cat([tall[..., :1].expand(-1, -1, margin), tall, tall[..., -1:].expand(-1, -1, margin)], 2)


def shift_grid(grid: Tensor, dy: int, dx: int) -> Tensor:
    """Give each cell of ``(batch, rows, columns, ...)`` the value at ``(+dy, +dx)``; zero from outside."""
    rows, columns = grid.shape[1:3]
    padding = (0, 0) * (grid.ndim - 3) + (max(-dx, 0), max(dx, 0), max(-dy, 0), max(dy, 0))
    padded = torch.nn.functional.pad(grid, padding)
    return padded.narrow(1, max(dy, 0), rows).narrow(2, max(dx, 0), columns)


def keep_blocks(plane: Tensor, keep: Tensor) -> Tensor:
    """Zero the blocks, 8 or 16 wide, of a uint8 plane where the bool ``(batch, rows, columns)`` mask is False."""
    _, rows, columns = keep.shape
    height, width = plane.shape[1:]
    # A byte mask one pixel row high vectorises; a mask broadcast inside the rows does not.
    words = torch.stack([keep.long().neg_()] * (width // columns // 8), 3)
    ones = words.view(torch.uint8).view(len(keep), rows, 1, width)
    return (plane.reshape(-1, rows, height // rows, width) & ones).reshape(-1, height, width)


def paste(frame: Frame, fill: Frame, where: Tensor) -> Frame:
    """Take the macroblocks marked in bool ``(batch, rows, columns)`` from ``fill``, the rest from ``frame``."""
    pairs = zip(frame.planes, fill.planes, strict=True)
    return Frame(*(keep_blocks(old ^ new, where).bitwise_xor_(old) for old, new in pairs))
