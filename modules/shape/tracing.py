"""Finding where received contours meet the groups of lost macroblocks. This runs on the host.

Contours and rims run along the cracks between pixels, from corner to corner. Corner (y, x) is the top left of
pixel (y, x). Headings 0 to 3 are east, south, west and north.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from framemend.ops.cpu import inlined, kernel, launch

_STEP_Y, _STEP_X = (0, 1, 0, -1), (1, 0, -1, 0)
# From a corner to the pixel ahead on the left; the pixel ahead on the right is that of the next heading.
_LEFT_Y, _LEFT_X = (-1, 0, 0, -1), (0, 0, -1, -1)
_UNKNOWN = 2
_Y, _X, _OPENS, _GROUP, _LINK, _COUNT, _END_Y, _END_X = range(8)


@dataclass(frozen=True)
class Connections:
    """The connecting points of a batch, group by group and clockwise round each group.

    At even indices the rim turns transparent and at odd ones opaque, so a curve leads from even to odd.

    Attributes:
        groups: int64 ``(batch, rows, columns)``: the group of each lost macroblock, which is the flat index of
            its first macroblock in this tensor; -1 where received.
        refused: bool, as large; True throughout the groups that are left to another method.
        group: int64 ``(points,)``, ascending.
        position: int64 ``(points, 2)``, corners.
        link: int64 ``(points,)``, the point at the other end of the received contour, or -1.
        associated: int16 ``(points, most, 2)``: the received contour as offsets from the point, in half pixels.
        count: int64 ``(points,)``, how many associated points there are.
    """

    groups: Tensor
    refused: Tensor
    group: Tensor
    position: Tensor
    link: Tensor
    associated: Tensor
    count: Tensor


@inlined
def _ahead(alpha: np.ndarray, groups: np.ndarray, y: int, x: int, heading: int) -> int:
    y, x = y + _LEFT_Y[heading & 3], x + _LEFT_X[heading & 3]
    if y < 0 or x < 0 or y >= alpha.shape[0] or x >= alpha.shape[1] or groups[y >> 4, x >> 4] >= 0:
        return _UNKNOWN
    return np.int64(alpha[y, x])  # type: ignore[return-value]


@inlined
def _member(groups: np.ndarray, group: int, row: int, column: int) -> bool:
    return 0 <= row < groups.shape[0] and 0 <= column < groups.shape[1] and groups[row, column] == group


@inlined
def _label(lost: np.ndarray, base: int, groups: np.ndarray, stack: np.ndarray) -> None:
    rows, columns = lost.shape
    for first in range(rows * columns):
        if not lost[first // columns, first % columns] or groups[first // columns, first % columns] >= 0:
            continue
        groups[first // columns, first % columns], stack[0], depth = base + first, first, 1
        while depth:
            depth -= 1
            row, column = divmod(stack[depth], columns)
            for heading in range(4):
                r, c = row + _STEP_Y[heading], column + _STEP_X[heading]
                if _member(groups, -1, r, c) and lost[r, c]:
                    groups[r, c], stack[depth] = base + first, r * columns + c
                    depth += 1


@inlined
def _walk_rim(
    alpha: np.ndarray, groups: np.ndarray, row: int, column: int, seen: np.ndarray, found: np.ndarray
) -> int:
    """Go clockwise from a macroblock's top edge, note where the pixels outside change, and count these places."""
    group, y, x, heading = groups[row, column], 16 * row, 16 * column, 0
    count, previous, started = 0, np.int64(-1), False
    while True:
        outer_y = min(max(y + _LEFT_Y[heading], 0), alpha.shape[0] - 1)
        value = np.int64(alpha[outer_y, min(max(x + _LEFT_X[heading], 0), alpha.shape[1] - 1)])
        if started and value != previous:
            if count < len(found):
                found[count, _Y], found[count, _X], found[count, _OPENS] = y, x, value
            count += 1
        if heading == 0:
            if started and y == 16 * row and x == 16 * column:
                return count
            seen[y >> 4, x >> 4] = True
        y, x, previous, started = y + _STEP_Y[heading], x + _STEP_X[heading], value, True
        right = (heading + 1) & 3
        if not _member(groups, group, (y + _LEFT_Y[right]) >> 4, (x + _LEFT_X[right]) >> 4):
            heading = right
        elif _member(groups, group, (y + _LEFT_Y[heading]) >> 4, (x + _LEFT_X[heading]) >> 4):
            heading = (heading + 3) & 3


@inlined
def _follow(alpha: np.ndarray, groups: np.ndarray, point: np.ndarray, associated: np.ndarray) -> None:
    """Follow the received contour from a connecting point to its other end.

    Each transparent pixel along it gives one associated point, the middle of its first crack. Keeping the
    object at one hand orders the points of a sharp turn so that they stay closest to the object.
    """
    y, x, right_hand, heading, count = point[_Y], point[_X], point[_OPENS], -1, 0
    for start in range(4):
        left, right = _ahead(alpha, groups, y, x, start), _ahead(alpha, groups, y, x, start + 1)
        if right == right_hand and left == 1 - right_hand:
            heading = start
    new_pixel = True
    while heading >= 0:
        if new_pixel and count < len(associated):
            associated[count, 0] = 2 * (y - point[_Y]) + _STEP_Y[heading]
            associated[count, 1] = 2 * (x - point[_X]) + _STEP_X[heading]
            count += 1
        y, x = y + _STEP_Y[heading], x + _STEP_X[heading]
        left, right = _ahead(alpha, groups, y, x, heading), _ahead(alpha, groups, y, x, heading + 1)
        outer, inner = (left, right) if right_hand else (right, left)
        # A contour that only grazes the corner of a lost macroblock goes on.
        if (outer == _UNKNOWN and inner != 0) or (inner == _UNKNOWN and outer != 1):
            break
        new_pixel = outer != 1
        if outer == 1 or inner != 1:
            heading = (heading + (3 if (outer == 1) == (right_hand == 1) else 1)) & 3
    point[_COUNT], point[_END_Y], point[_END_X] = count, y, x


@kernel
def _trace(
    start: int,
    stop: int,
    alpha: np.ndarray,
    lost: np.ndarray,
    limit: int,
    groups: np.ndarray,
    refused: np.ndarray,
    points: np.ndarray,
    associated: np.ndarray,
    totals: np.ndarray,
) -> None:
    rows, columns = lost.shape[1:]
    stack, found = np.empty(rows * columns, np.int64), np.empty((limit, 3), np.int64)
    for b in range(start, stop):
        plane, labels, mine, total = alpha[b], groups[b], points[b], 0
        seen = np.zeros((rows, columns), np.bool_)
        _label(lost[b], b * rows * columns, labels, stack)
        for cell in range(rows * columns):
            row, column = divmod(cell, columns)
            group = labels[row, column]
            if group < 0 or seen[row, column] or _member(labels, group, row - 1, column):
                continue
            count = _walk_rim(plane, labels, row, column, seen, found)
            island = group != b * rows * columns + cell
            if count > min(limit, len(mine) - total) or (island and count):
                refused[group] = True
                continue
            for i in range(count):
                for field in range(3):
                    mine[total + i, field] = found[(i + found[0, _OPENS]) % count, field]
                mine[total + i, _GROUP], mine[total + i, _LINK] = group, -1
            total += count
        kept = 0
        for i in range(total):
            if not refused[mine[i, _GROUP]]:
                for field in range(_COUNT):
                    mine[kept, field] = mine[i, field]
                _follow(plane, labels, mine[kept], associated[b, kept])
                kept += 1
        for i in range(1, kept, 2):
            for j in range(0, kept, 2):
                if mine[j, _Y] == mine[i, _END_Y] and mine[j, _X] == mine[i, _END_X] and mine[j, _LINK] < 0:
                    mine[i, _LINK], mine[j, _LINK] = j, i
                    break
        totals[b] = kept


def find_connections(alpha: Tensor, lost: Tensor, most: int, limit: int) -> Connections:
    """Group the lost macroblocks by their four neighbours, and trace the contours that reach each group.

    Args:
        alpha: bool ``(batch, height, width)``. Its lost pixels at the frame's edge stand for those beyond it.
        lost: bool ``(batch, rows, columns)``.
        most: Associated points for each connecting point.
        limit: A group with more connecting points is refused, as is one round an island that a contour crosses.
    """
    batch, room = len(lost), 2 * lost[0].numel() + limit
    groups, refused = torch.full(lost.shape, -1), torch.zeros(lost.numel(), dtype=torch.bool)
    points, totals = torch.empty(batch, room, 8, dtype=torch.int64), torch.empty(batch, dtype=torch.int64)
    associated = torch.empty(batch, room, most, 2, dtype=torch.int16)
    launch(_trace, batch, alpha, lost, limit, groups, refused, points, associated, totals, grain=8)
    plane, index = (torch.arange(int(totals.max())) < totals[:, None]).nonzero().unbind(1)
    points = points[plane, index]
    link = torch.where(points[:, _LINK] < 0, -1, points[:, _LINK] + (totals.cumsum(0) - totals)[plane])
    fields = groups, refused[groups] & (groups >= 0), points[:, _GROUP], points[:, :2], link
    return Connections(*fields, associated[plane, index], points[:, _COUNT])
