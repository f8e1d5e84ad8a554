"""The methods with which ``ReedSolomon`` protects the traffic of a whole clip, outside a link."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from framemend.types import Traffic

OFFSET_BITS = 24
"""Each protected packet, and each parity packet, says where in its block it lies."""


@dataclass(frozen=True)
class ProtectedTraffic:
    """Traffic with parity packets in it.

    Attributes:
        traffic: Data and parity, in sending order.
        data: bool, True for the packets of the original traffic.
        blocks: For each block, the indices of its data packets and of its parity packets.
    """

    traffic: Traffic
    data: Tensor
    blocks: list[tuple[Tensor, Tensor]]


class WholeClipFec:
    """Adds and uses parity with no regard to time. The attributes are those of ``ReedSolomon``."""

    frames: int
    protect: str
    covers: Callable[..., Tensor]
    parity_table: Callable[..., Tensor]
    unrepaired: Callable[..., Tensor]

    def forward(self, traffic: Traffic) -> ProtectedTraffic:
        """Add the parity packets."""
        covered = self.covers(traffic.roi)
        lengths = (traffic.frame // self.frames).unique_consecutive(return_counts=True)[1].tolist()
        columns, blocks, start = [], [], 0
        for part in torch.arange(len(traffic)).split(lengths):
            own, bits = covered[part], traffic.bits[part]
            parity = self.parity_table((bits * own // 8).unsqueeze(0))[0]
            frame = torch.cat([traffic.frame[part], traffic.frame[part[-1]].expand(len(parity))])
            roi = torch.cat([traffic.roi[part], torch.full((len(parity),), self.protect == "roi")])
            bits = torch.cat([bits + own * OFFSET_BITS, 8 * parity + OFFSET_BITS])
            places = start + torch.arange(len(bits))
            columns.append((frame, bits, roi, places < start + len(part)))
            if len(parity):
                blocks.append((places[: len(part)][own], places[len(part) :]))
            start += len(bits)
        frame, bits, roi, data = map(torch.cat, zip(*columns, strict=True))
        return ProtectedTraffic(Traffic(frame, bits, roi, ~data), data, blocks)

    def residual(self, protected: ProtectedTraffic, lost: Tensor) -> Tensor:
        """From bool ``(trials, packets)`` losses of data and parity, the data packets that stay lost."""
        sizes, left = (protected.traffic.bits - OFFSET_BITS) // 8, lost.clone()
        for data, parity in protected.blocks:
            left[:, data] = self.unrepaired(
                sizes[None, data], lost[:, data], sizes[None, parity], lost[:, parity]
            )
        return left[:, protected.data]
