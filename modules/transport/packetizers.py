"""Packetizers: each maps a :class:`~framemend.types.Queue` to the packet of each of its macroblocks."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_range
from framemend.types import Queue, Region


class FixedCountPacketizer(nn.Module):
    """The same number of macroblocks in each packet but the last.

    Args:
        macroblocks: That number; None puts the whole queue in one packet.
    """

    def __init__(self, macroblocks: int | None = 1) -> None:
        super().__init__()
        if macroblocks is not None:
            check_range("macroblocks", macroblocks, 1, 10**9, whole=True)
        self.macroblocks = macroblocks

    def forward(self, queue: Queue) -> Tensor:
        return torch.arange(len(queue)) // (self.macroblocks or len(queue))


class RowPacketizer(nn.Module):
    """One packet for each row's worth of the scan: in raster order, one row of macroblocks."""

    def forward(self, queue: Queue) -> Tensor:
        return (queue.position // queue.grid[1]).unique_consecutive(return_inverse=True)[1]


class BitBudgetPacketizer(nn.Module):
    """Fills each packet as far as a budget allows. A macroblock that exceeds it travels alone.

    Args:
        bits: The largest packet, headers included.
    """

    def __init__(self, bits: int = 4000) -> None:
        super().__init__()
        check_range("bits", bits, 8, 10**9, whole=True)
        self.bits = bits

    def forward(self, queue: Queue) -> Tensor:
        following, opening = (price.numpy() for price in queue.price(queue.address))
        ends = following.cumsum()
        reach = np.searchsorted(ends, ends + self.bits // 8 * 8 - opening, side="right").tolist()
        opens, start = np.zeros(len(queue), bool), 0
        while start < len(queue):
            opens[start], start = True, max(reach[start], start + 1)
        return torch.from_numpy(opens.cumsum() - 1)


class EqualBitsPacketizer(nn.Module):
    """A fixed number of packets, as equal in size as whole macroblocks allow.

    Args:
        packets: That number; None is one for each row. A queue with fewer macroblocks gives one packet for each.
    """

    def __init__(self, packets: int | None = 33) -> None:
        super().__init__()
        if packets is not None:
            check_range("packets", packets, 1, 10**9, whole=True)
        self.packets = packets

    def forward(self, queue: Queue) -> Tensor:
        bits = queue.price(queue.address)[0].numpy()
        ends = bits.cumsum()
        middles, opens, start = ends - bits / 2, np.zeros(len(queue), bool), 0
        for left in range(min(self.packets or queue.grid[0], len(queue)), 0, -1):
            opens[start], spent = True, ends[start] - bits[start]
            fair = int(np.searchsorted(middles, spent + (ends[-1] - spent) / left))
            start = min(max(fair, start + 1), len(queue) - left + 1)
        return torch.from_numpy(opens.cumsum() - 1)


class RoiSplitPacketizer(nn.Module):
    """Packs the region of interest first and the rest after it, so that no packet holds both.

    Args:
        roi: The packetizer of the region of interest.
        background: That of everything else.
    """

    def __init__(self, roi: Callable[[Queue], Tensor], background: Callable[[Queue], Tensor]) -> None:
        super().__init__()
        self.roi, self.background = roi, background

    def forward(self, queue: Queue) -> Tensor:
        if queue.region is None:
            raise InputError("Separate packets for the region of interest need one. Set roi=box or roi=auto.")
        inside = queue.region == Region.FACE
        index = torch.full((len(queue),), -1)
        for packetizer, own in ((self.roi, inside), (self.background, ~inside)):
            if own.any():
                index[own] = packetizer(queue.subset(own)) + index.max() + 1
        return index
