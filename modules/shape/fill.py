"""Filling groups of lost macroblocks between their curves, all groups of a batch at once."""

import torch
from torch import Tensor
from torch.nn import functional

from framemend.ops.blocks import to_blocks
from framemend.types import MACROBLOCK


def fill_groups(alpha: Tensor, groups: Tensor, blocks: Tensor, curves: Tensor, owner: Tensor) -> Tensor:
    """Mark the pixels that a group's curves and the opaque stretches of its rim wind round, clockwise.

    Each crossing of a pixel row adds or takes one, and a running sum along the row gives the winding number.
    The outline is closed, so the sum is back at zero after each row of a group, and one sum serves them all.

    Args:
        alpha: bool ``(batch, height, width)``, read beside the groups only.
        groups: int64 ``(batch, rows, columns)``, the group of each lost macroblock and -1 elsewhere.
        blocks: int64 ``(n, 3)``, all macroblocks of the groups to fill.
        curves: float64 ``(curves, samples, 2)``.
        owner: int64 ``(curves,)``, the group of each.

    Returns:
        bool ``(n, 16, 16)``.
    """
    rows, columns = groups.shape[1:]
    plane, row, column = blocks.unbind(1)
    keys, order = ((groups[plane, row, column] * rows + row) * columns + column).sort()
    steps = torch.zeros(len(blocks), MACROBLOCK, MACROBLOCK + 1, dtype=torch.int16, device=alpha.device)
    tiles, outside = to_blocks(alpha, MACROBLOCK), functional.pad(groups < 0, (1, 1), value=True)
    for side, x in ((0, column * MACROBLOCK - 1), (1, (column + 1) * MACROBLOCK)):
        x = x.clamp(0, alpha.shape[2] - 1)
        rim = (
            tiles[plane, row, x // MACROBLOCK, :, x % MACROBLOCK]
            & outside[plane, row, column + 2 * side, None]
        )
        steps[:, :, side * MACROBLOCK] = rim.short() * (1 - 2 * side)

    segment, y, x, sign = _row_crossings(curves)
    strip = owner[segment // (curves.shape[1] - 1)] * rows + (y // MACROBLOCK).clamp(0, rows - 1)
    low, high = torch.searchsorted(keys, strip * columns), torch.searchsorted(keys, (strip + 1) * columns)
    # A crossing outside the group counts at the nearest edge of a macroblock in its row.
    near = torch.searchsorted(keys, strip * columns + (x // MACROBLOCK).clamp(0, columns - 1))
    block = order[near.minimum(high - 1)]
    sign = sign * ((low < high) & (y >= 0) & (y < alpha.shape[1]))
    place = (x - column[block] * MACROBLOCK).clamp(0, MACROBLOCK)
    steps.index_put_((block, y % MACROBLOCK, place), sign.short(), accumulate=True)

    within = steps.cumsum(2, dtype=torch.int16)
    totals = within[order, :, -1]
    before = torch.empty_like(totals).index_copy_(0, order, totals.cumsum(0, dtype=torch.int16) - totals)
    return within[..., :-1] > -before[..., None]


def _row_crossings(curves: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Each time that a segment passes a row's centre: the segment, the row, the next pixel, and +1 if upwards."""
    start, stop = curves[:, :-1].flatten(0, 1), curves[:, 1:].flatten(0, 1)
    # Straight curves often pass exactly through pixel centres; the small offset keeps rounding out of it.
    first, last = ((end[:, 0] + 0.5 + 1e-6).floor().long() for end in (start, stop))
    counts = (last - first).abs()
    segment = torch.repeat_interleave(counts)
    y = (first.minimum(last) - counts.cumsum(0) + counts)[segment] + torch.arange(
        len(segment), device=curves.device
    )
    origin, (dy, dx) = start[segment], (stop - start)[segment].unbind(1)
    x = origin[:, 1] + ((y + 0.5 - origin[:, 0]) / dy).clamp(0, 1) * dx
    return segment, y, (x + 0.5 + 1e-6).floor().long(), (first - last).sign()[segment]
