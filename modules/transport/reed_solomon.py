"""Interleaved Reed-Solomon protection against lost packets."""

from collections.abc import Sequence
from dataclasses import dataclass

import reedsolo
import torch
from torch import Tensor, nn

from framemend.errors import check_choice, check_range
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


class ReedSolomon(nn.Module):
    """RS(n, k) over the bytes of a few frames' packets.

    The bytes fill a table of ``k`` columns, column by column, and each row is one codeword. So a lost packet
    takes few bytes from any one row, and no packet is padded. The parity follows the block's last frame, in
    packets of the data's mean size. A packet comes back if no row that it touches lost more than ``n - k``.

    Args:
        n: The length of a codeword, at most 255.
        k: Its data bytes.
        frames: The frames in a block. The receiver waits that long.
        protect: ``all`` packets, or only those of the ``background``, or of the ``roi``.
    """

    def __init__(self, n: int = 128, k: int = 112, frames: int = 4, protect: str = "all") -> None:
        super().__init__()
        check_range("n", n, 2, 255, whole=True)
        check_range("k", k, 1, n - 1, whole=True)
        check_range("frames", frames, 1, 10**6, whole=True)
        check_choice("protect", protect, ("all", "background", "roi"))
        self.n, self.k, self.frames, self.protect = n, k, frames, protect

    def extra_repr(self) -> str:
        return f"n={self.n}, k={self.k}, frames={self.frames}, protect={self.protect}"

    def covers(self, roi: Tensor) -> Tensor:
        """Which packets are protected, given which carry part of the region of interest."""
        return (roi == (self.protect == "roi")) | (self.protect == "all")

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

    def unrepaired(self, sizes: Tensor, lost: Tensor, parity_sizes: Tensor, parity_lost: Tensor) -> Tensor:
        """The data packets of one block that stay lost, as bool ``(trials, packets)``.

        The sizes are in bytes, ``(trials or 1, packets)``; a packet of no bytes is no part of the block.
        """
        rows = (-(-sizes.sum(1, keepdim=True) // self.k)).clamp_min(1)
        ends, most = sizes.cumsum(1), int(rows.max())
        lengths, gone = torch.cat([sizes, parity_sizes], 1), torch.cat([lost, parity_lost], 1).long()
        first = (torch.cat([ends, parity_sizes.cumsum(1)], 1) - lengths) % rows
        # A packet takes `length // rows` bytes from every row, and one more from a run of rows that may wrap round.
        steps = gone.new_zeros(len(gone), 2 * most + 1).scatter_add_(1, first.expand_as(gone), gone)
        runs = steps.scatter_add_(1, (first + lengths % rows).expand_as(gone), -gone).cumsum(1)
        row = torch.arange(most).expand(len(gone), -1)
        erased = (gone * (lengths // rows)).sum(1, keepdim=True) + runs[:, :most] + runs.gather(1, row + rows)
        broken = nn.functional.pad(((erased > self.n - self.k) & (row < rows)).cumsum(1), (1, 0))

        def broken_bytes_before(place: Tensor) -> Tensor:
            return place // rows * broken[:, -1:] + broken.gather(1, (place % rows).expand_as(lost))

        return lost & (broken_bytes_before(ends) > broken_bytes_before(ends - sizes))

    def parity_table(self, sizes: Tensor) -> Tensor:
        """The bytes of the parity packets of blocks whose data take ``(blocks, packets)`` bytes, padded with 0."""
        data = sizes.sum(1, keepdim=True)
        total = -(-data // self.k) * (self.n - self.k)
        count = -(-total * (sizes > 0).sum(1, keepdim=True) // data.clamp_min(1))
        place = torch.arange(int(count.max()))
        return (total + place) // count.clamp_min(1) * (place < count)

    def parity_sizes(self, sizes: Sequence[int]) -> list[int]:
        """The bytes of the parity packets of a block whose data packets have these sizes."""
        return self.parity_table(torch.tensor([sizes], dtype=torch.int64))[0].tolist()

    def encode(self, packets: Sequence[bytes]) -> list[bytes]:
        """The real parity packets of one block."""
        code, data = reedsolo.RSCodec(self.n - self.k, self.n), b"".join(packets)
        rows = -(-len(data) // self.k)
        table = bytearray(data.ljust(rows * self.n, b"\0"))
        for row in range(rows):
            table[row::rows] = code.encode(table[row : rows * self.k : rows])
        return _cut(table[rows * self.k :], self.parity_sizes([len(packet) for packet in packets]))

    def decode(self, packets: Sequence[bytes | None], sizes: Sequence[int]) -> list[bytes | None]:
        """Repair one block. ``packets`` are data and then parity, None where lost; ``sizes`` are the data's."""
        code, rows = reedsolo.RSCodec(self.n - self.k, self.n), -(-sum(sizes) // self.k)
        padding = bytes(rows * self.k - sum(sizes))
        pieces = [*packets[: len(sizes)], padding, *packets[len(sizes) :]]
        lengths = [*sizes, len(padding), *self.parity_sizes(sizes)]
        table = bytearray().join(
            piece or bytes(length) for piece, length in zip(pieces, lengths, strict=True)
        )
        erased = bytearray().join(
            bytes([p is None]) * length for p, length in zip(pieces, lengths, strict=True)
        )
        for row in range(rows):
            holes = [column for column, gone in enumerate(erased[row::rows]) if gone]
            try:
                table[row::rows] = code.decode(table[row::rows], erase_pos=holes, only_erasures=True)[1]
            except reedsolo.ReedSolomonError:
                continue
            erased[row::rows] = bytes(self.n)
        repaired = zip(_cut(table, sizes), _cut(erased, sizes), strict=True)
        return [None if any(gone) else packet for packet, gone in repaired]


def _cut(data: bytearray, sizes: Sequence[int]) -> list[bytes]:
    ends = torch.tensor(sizes).cumsum(0).tolist()
    return [bytes(data[end - size : end]) for size, end in zip(sizes, ends, strict=True)]
