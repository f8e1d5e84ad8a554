"""The orders in which macroblocks are sent."""

import numpy as np
import torch
from torch import Tensor, nn

from framemend.errors import check_range


class Scan(nn.Module):
    """Raster order, and the base of the others, which override :meth:`order`.

    Args:
        alternate: Mirror the pattern in odd frames, so that damage does not keep one direction.

    Shape:
        - Output: int64 ``(rows * columns,)``, the raster address of each macroblock in sending order.
          Its ``argsort`` is the inverse.
    """

    def __init__(self, alternate: bool = False) -> None:
        super().__init__()
        self.alternate = alternate

    def forward(self, rows: int, columns: int, frame: int = 0) -> Tensor:
        order = self.order(rows, columns)
        return order + columns - 1 - 2 * (order % columns) if self.alternate and frame % 2 else order

    def order(self, rows: int, columns: int) -> Tensor:
        return torch.arange(rows * columns)


class RandomScan(Scan):
    """One fixed random permutation.

    Args:
        key: Seeds it.
        alternate: See :class:`Scan`.
    """

    def __init__(self, key: int = 0, alternate: bool = False) -> None:
        super().__init__(alternate)
        check_range("key", key, 0, 2**32 - 1, whole=True)
        self.key = key

    def order(self, rows: int, columns: int) -> Tensor:
        return torch.from_numpy(np.random.RandomState(self.key).permutation(rows * columns)).long()


class DispersedScan(Scan):
    """H.264's dispersed slice groups, one after another: ``group = (column + row * groups // 2) % groups``.

    Two groups make a checkerboard, which is two-way block interleaving.

    Args:
        groups: From 2 to 8.
        alternate: See :class:`Scan`.
    """

    def __init__(self, groups: int = 2, alternate: bool = False) -> None:
        super().__init__(alternate)
        check_range("groups", groups, 2, 8, whole=True)
        self.groups = groups

    def order(self, rows: int, columns: int) -> Tensor:
        group = (torch.arange(columns) + torch.arange(rows).unsqueeze(1) * self.groups // 2) % self.groups
        return group.flatten().argsort(stable=True)


class ErrorSpreadingScan(Scan):
    """Error Spreading Shuffling (Yin, Wu and Liu): wrapped diagonals, each starting where the last one ended.

    Where that start is taken, the median rule moves it halfway to the next taken one. A portrait grid is
    scanned as its transpose.

    Example:
        >>> ErrorSpreadingScan()(2, 5).tolist()
        [0, 6, 2, 8, 4, 5, 1, 7, 3, 9]
    """

    def order(self, rows: int, columns: int) -> Tensor:
        short, long = sorted((rows, columns))
        starts = [0]
        while len(starts) < long:
            wanted = start = starts[-1] + short
            while start % long in starts:
                above = min((taken - wanted - 1) % long + 1 for taken in starts)
                start, wanted = wanted + above // 2, wanted + 1
            starts.append(start % long)
        step = torch.arange(short)
        along = (torch.tensor(starts).unsqueeze(1) + step) % long
        return (step * columns + along if rows <= columns else along * columns + step).flatten()
