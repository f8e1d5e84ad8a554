"""Choosing which connecting points to join. This runs on the host.

Curve ``k`` leaves point ``2k`` and reaches point ``2 * mate[k] + 1`` of the same group. Its candidates stand in
a table, where ``row[k] + mate[k]`` is the chosen one.
"""

import functools

import numpy as np
import torch
from torch import Tensor

from framemend.ops.cpu import inlined, kernel, launch

_WINDOW = 5


def noncrossing_pairings(points: int) -> list[list[tuple[int, int]]]:
    """Every way to pair points on a circle so that no chords cross.

    Example:
        >>> noncrossing_pairings(4)
        [[(0, 1), (2, 3)], [(0, 3), (1, 2)]]
    """

    def between(low: int, high: int) -> list[list[tuple[int, int]]]:
        return [
            [(low, other), *inside, *outside]
            for other in range(low + 1, high, 2)
            for inside in between(low + 1, other)
            for outside in between(other + 1, high)
        ] or [[]]

    return between(0, points)


@functools.cache
def _patterns() -> tuple[np.ndarray, np.ndarray]:
    """The pairings of up to ten points in one array, and where those of each number of curves start."""
    lists = [noncrossing_pairings(2 * curves) for curves in range(_WINDOW + 1)]
    table = [pairs + [(0, 0)] * (_WINDOW - len(pairs)) for pairings in lists for pairs in pairings]
    return np.array(table), np.cumsum([0, *map(len, lists)])


@inlined
def _ends(a: int, b: int) -> tuple[int, int]:
    return (b >> 1, a >> 1) if a & 1 else (a >> 1, b >> 1)


@kernel
def _shortest(first: int, size: int, row: np.ndarray, cost: np.ndarray, mate: np.ndarray) -> None:
    """The cheapest non-crossing pairing of one group, by dynamic programming over intervals."""
    n, base = 2 * size, 2 * first
    best, choice = np.zeros((n + 1, n + 1)), np.zeros((n + 1, n + 1), np.int64)
    for span in range(2, n + 1, 2):
        for low in range(n - span + 1):
            for other in range(low + 1, low + span, 2):
                k, m = _ends(base + low, base + other)
                total = cost[row[k] + m] + best[low + 1, other] + best[other + 1, low + span]
                if other == low + 1 or total < best[low, low + span]:
                    best[low, low + span], choice[low, low + span] = total, other
    # Where the interval that starts at each point ends.
    stop = np.zeros(n + 1, np.int64)
    stop[0] = n
    for low in range(n):
        if stop[low] > low:
            other = choice[low, stop[low]]
            k, m = _ends(base + low, base + other)
            mate[k], stop[low + 1], stop[other + 1] = m, other, stop[low]


@inlined
def _side(curves: np.ndarray, a: int, i: int, b: int, j: int) -> float:
    dy, dx = curves[a, i + 1, 0] - curves[a, i, 0], curves[a, i + 1, 1] - curves[a, i, 1]
    return dy * (curves[b, j, 1] - curves[a, i, 1]) - dx * (curves[b, j, 0] - curves[a, i, 0])


@inlined
def _intersect(curves: np.ndarray, boxes: np.ndarray, a: int, b: int) -> bool:
    if (
        boxes[a, 0] > boxes[b, 2]
        or boxes[b, 0] > boxes[a, 2]
        or boxes[a, 1] > boxes[b, 3]
        or boxes[b, 1] > boxes[a, 3]
    ):
        return False
    for i in range(curves.shape[1] - 1):
        for j in range(curves.shape[1] - 1):
            straddles = _side(curves, a, i, b, j) * _side(curves, a, i, b, j + 1) < 0
            if straddles and _side(curves, b, j, a, i) * _side(curves, b, j, a, i + 1) < 0:
                return True
    return False


@kernel
def _crossings(
    first: int, size: int, row: np.ndarray, mate: np.ndarray, curves: np.ndarray, boxes: np.ndarray
) -> float:
    """How many curves of a group intersect; infinite where the pairing itself crosses."""
    count = 0.0
    for k in range(first, first + size):
        low, high = min(2 * k, 2 * mate[k] + 1), max(2 * k, 2 * mate[k] + 1)
        for j in range(first, k):
            if (low < 2 * j < high) != (low < 2 * mate[j] + 1 < high):
                return np.inf
            count += _intersect(curves, boxes, row[k] + mate[k], row[j] + mate[j])
    return count


@inlined
def _contours(begin: int, end: int, link: np.ndarray, mate: np.ndarray, seen: np.ndarray) -> int:
    """The closed contours that a plane's curves and received pieces make."""
    count = 0
    for k in range(begin, end):
        seen[k] = False
    for k in range(begin, end):
        at, steps = k, 0
        while at >= 0 and not seen[at]:
            seen[at] = True
            at, steps = link[2 * mate[at] + 1] >> 1, steps + 1
        count += at == k and steps > 0
    return count


@inlined
def _window(
    k: int, first: int, size: int, row: np.ndarray, mate: np.ndarray, curves: np.ndarray, out: np.ndarray
) -> int:
    """Write the points of curve ``k`` and the curves nearest to it, ascending, and count the curves."""
    count, floor, mine, last = min(size, _WINDOW), -1.0, row[k] + mate[k], curves.shape[1] - 1
    for n in range(count):
        least, chosen = np.inf, k
        for j in range(first, first + size):
            gap, other = np.inf, row[j] + mate[j]
            for ends in range(4):
                p, q = last * (ends & 1), last * (ends >> 1)
                dy, dx = curves[mine, p, 0] - curves[other, q, 0], curves[mine, p, 1] - curves[other, q, 1]
                gap = min(gap, np.rint(dy * dy + dx * dx) * size + j - first)
            if floor < gap < least:
                least, chosen = gap, j
        out[2 * n], out[2 * n + 1], floor = 2 * chosen, 2 * mate[chosen] + 1, least
    for i in range(1, 2 * count):
        for j in range(i, 0, -1):
            out[j - 1], out[j] = min(out[j - 1], out[j]), max(out[j - 1], out[j])
    return count


@kernel
def _pair(
    start: int,
    stop: int,
    edges: np.ndarray,
    first: np.ndarray,
    size: np.ndarray,
    row: np.ndarray,
    link: np.ndarray,
    cost: np.ndarray,
    curves: np.ndarray,
    boxes: np.ndarray,
    patterns: np.ndarray,
    starts: np.ndarray,
    contour_cost: float,
    crossing_cost: float,
    mate: np.ndarray,
) -> None:
    seen, window = np.empty(len(mate), np.bool_), np.empty(2 * _WINDOW, np.int64)
    trial, move = np.empty(len(mate), np.int64), np.empty(len(mate), np.int64)
    for plane in range(start, stop):
        begin, end = edges[plane], edges[plane + 1]
        for k in range(begin, end):
            if k == first[k]:
                _shortest(k, size[k], row, cost, mate)
        for _ in range(end - begin):
            for k in range(begin, end):
                trial[k] = mate[k]
            best, contours, crossings = -1e-6, _contours(begin, end, link, mate, seen), 0.0
            for k in range(begin, end):
                if size[k] == 1 or (size[k] <= _WINDOW and k > first[k]):
                    continue
                if k == first[k]:
                    crossings = _crossings(k, size[k], row, mate, curves, boxes)
                count = _window(k, first[k], size[k], row, mate, curves, window)
                for pattern in range(starts[count], starts[count + 1]):
                    change = -crossing_cost * crossings
                    for n in range(count):
                        a, b = window[patterns[pattern, n, 0]], window[patterns[pattern, n, 1]]
                        j, m = _ends(a, b)
                        trial[j] = m
                        # Where a curve outside the window separates its curves, two starts can meet.
                        change += cost[row[j] + m] - cost[row[j] + mate[j]] if (a ^ b) & 1 else np.inf
                    change += contour_cost * (_contours(begin, end, link, trial, seen) - contours)
                    if change < best:
                        change += crossing_cost * _crossings(first[k], size[k], row, trial, curves, boxes)
                    if change < best:
                        best = change
                        for j in range(begin, end):
                            move[j] = trial[j]
                    for n in range(2 * count):
                        trial[window[n] >> 1] = mate[window[n] >> 1]
            if best == -1e-6:
                break
            for k in range(begin, end):
                mate[k] = move[k]


class Candidates:
    """Every pair of connecting points that a curve might join.

    Args:
        group: int64 ``(points,)`` of :class:`~framemend.shape.tracing.Connections`.

    Attributes:
        start: int64 ``(candidates,)``, the point that each leaves.
        stop: The point that it reaches.
    """

    def __init__(self, group: Tensor) -> None:
        own = group[::2].contiguous()
        self._first = torch.searchsorted(own, own)
        self._size = torch.searchsorted(own, own, right=True) - self._first
        self._row = self._size.cumsum(0) - self._size - self._first
        curve = torch.repeat_interleave(self._size)
        self.start = 2 * curve
        self.stop = 2 * (torch.arange(len(curve), device=own.device) - self._row[curve]) + 1

    def choose(
        self,
        plane: Tensor,
        link: Tensor,
        curves: Tensor,
        cost: Tensor,
        contour_cost: float,
        crossing_cost: float,
    ) -> Tensor:
        """Pick one candidate for each pair of points, so that a plane's total cost is least.

        The search starts from each group's cheapest pairing. It then tries every non-crossing pairing of a
        group, or of five neighbouring curves in a larger group, takes the best change in the plane, and repeats.

        Args:
            plane: int64 ``(points,)``, ascending.
            link: int64 ``(points,)``, where each point's received contour ends, or -1.
            curves: float64 ``(candidates, samples, 2)``.
            cost: float64 ``(candidates,)``.
            contour_cost: What each closed contour adds.
            crossing_cost: What each two curves that intersect add.
        """
        counts = plane[::2].unique_consecutive(return_counts=True)[1]
        edges = torch.cat([counts.new_zeros(1), counts.cumsum(0)])
        boxes = torch.cat([curves.amin(1), curves.amax(1)], 1)
        tables = self._first, self._size, self._row, link, cost, curves, boxes
        mate = torch.empty(len(self._row), dtype=torch.int64)
        prices = float(contour_cost), float(crossing_cost)
        launch(_pair, len(counts), edges, *tables, *_patterns(), *prices, mate, grain=8)
        return self._row + mate
