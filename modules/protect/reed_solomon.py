"""Interleaved Reed-Solomon protection against lost packets."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import reedsolo
import torch
from torch import Tensor, nn

from framemend.compat.whole_clip_fec import OFFSET_BITS, WholeClipFec
from framemend.contracts import overrides, shallow_copy
from framemend.errors import check_choice, check_range
from framemend.network import Clock, PacketGroup
from framemend.protect.protection import Call, Protection


@dataclass(frozen=True, eq=False)
class _Block:
    """What the headers of a block's parity tell the receiver.

    Attributes:
        owner: The protection that sent it, as a link may have several.
        code: That protection with the ``k`` that this block was coded with.
        frames: The frames in it.
        sizes: int64 ``(trials, packets)``, the bytes of their packets; zero for those that are not protected.
    """

    owner: "ReedSolomon"
    code: "ReedSolomon"
    frames: range
    sizes: Tensor


class ReedSolomon(WholeClipFec, Protection):
    """RS(n, k) over the bytes of a few frames' packets.

    The bytes fill a table of ``k`` columns, column by column, and each row is one codeword. So a lost packet
    takes few bytes from any one row, and no packet is padded. The parity follows the block's last frame, in
    packets of the data's mean size. A packet comes back if no row that it touches lost more than ``n - k``.

    Args:
        n: The length of a codeword, at most 255.
        k: Its data bytes. With ``n`` of them there is no parity.
        frames: The frames in a block. The receiver waits that long.
        protect: ``all`` packets, or only those of the ``background``, or of the ``roi``.

    Attributes:
        redundancy: A subclass may set this during a call, to float ``(trials,)`` parity bytes for each data byte.
            The blocks that end from then on take the nearest ``k``.
    """

    name = "fec"
    redundancy: Tensor | None = None

    def __init__(self, n: int = 128, k: int = 112, frames: int = 4, protect: str = "all") -> None:
        super().__init__()
        check_range("n", n, 2, 255, whole=True)
        check_range("k", k, 1, n, whole=True)
        check_range("frames", frames, 1, 10**6, whole=True)
        check_choice("protect", protect, ("all", "background", "roi"))
        self.n, self.k, self.frames, self.protect = n, k, frames, protect

    def extra_repr(self) -> str:
        return f"n={self.n}, k={self.k}, frames={self.frames}, protect={self.protect}"

    def covers(self, roi: Tensor) -> Tensor:
        """Which packets are protected, given which carry part of the region of interest."""
        return (roi == (self.protect == "roi")) | (self.protect == "all")

    def parts(self) -> Sequence[Protection]:
        return (
            [self]
            if self.k < self.n or overrides(self, ReedSolomon, "start", "on_feedback", "before_encode")
            else []
        )

    @property
    def reads_call(self) -> bool:
        return overrides(self, ReedSolomon, "start")

    def start(self, call: Call) -> None:
        self._clock, self._length = call.clock, call.length
        self._sizes: list[Tensor] = []

    def _block(self, number: int) -> range:
        """The frames that share their parity with this one. It is sent right after the last of them."""
        first = number - number % self.frames
        return range(first, min(first + self.frames, self._length))

    def wait_ms(self, clock: Clock, deadline: bool) -> float:
        return 0 if deadline else (self.frames - 1) * clock.frame_ms

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        if packets.kind != "data":
            return [packets]
        covered, frames = self.covers(packets.roi), self._block(packets.frame)
        self._sizes.append(packets.bits * covered // 8)
        packets = replace(packets, extra_bits=packets.extra_bits + OFFSET_BITS * covered)
        if packets.frame != frames[-1]:
            return [packets]
        block = _Block(self, self._at_redundancy(), frames, torch.cat(self._sizes[frames.start :], 1))
        bits = 8 * block.code.parity_table(block.sizes)
        time_ms = packets.time_ms.amax(1, keepdim=True).expand_as(bits)
        roi = torch.full(bits.shape, self.protect == "roi")
        return [packets, PacketGroup("parity", packets.frame, time_ms, bits, roi, OFFSET_BITS, tag=block)]

    def _at_redundancy(self) -> "ReedSolomon":
        if self.redundancy is None:
            return self
        return self.at_k((self.n / (1 + self.redundancy.view(-1, 1))).round().long().clamp(1, self.n))

    def at_k(self, k: int | Tensor) -> Self:
        """A copy with another ``k``, or with int64 ``(trials, 1)`` of them."""
        code = shallow_copy(self)
        vars(code)["k"] = k
        return code

    def on_receive(
        self, packets: PacketGroup, arrival_ms: Tensor, received_ms: Sequence[Tensor]
    ) -> Mapping[int, Tensor]:
        """Decode the block when its first parity packet comes, and again with every packet that comes later."""
        block = packets.tag
        if not isinstance(block, _Block) or block.owner is not self:
            return {}
        own = [received_ms[number] for number in block.frames]
        data_ms = torch.cat(own, 1)
        every_ms, now = torch.cat([data_ms, arrival_ms], 1), arrival_ms.amin(1, keepdim=True)
        while now.isfinite().any():
            missing = data_ms > now
            left = block.code.unrepaired(block.sizes, missing, packets.bits // 8, arrival_ms > now)
            data_ms = torch.where(missing & ~left & (block.sizes > 0), now, data_ms)
            now = every_ms.masked_fill(every_ms <= now, math.inf).amin(1, keepdim=True)
        return dict(zip(block.frames, data_ms.split([frame.shape[1] for frame in own], 1), strict=True))

    def last_repair_ms(self, number: int) -> Tensor:
        last = self._block(number)[-1]
        due_ms = last * self._clock.frame_ms if last < len(self._sizes) else math.inf
        return torch.zeros_like(self._sizes[number], dtype=torch.float64).masked_fill(
            self._sizes[number] > 0, due_ms
        )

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
