"""Protection of motion vectors by data embedding (PMVDE; Yin, Wu and Liu)."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from framemend.codec.block.bits import BadBits, BitReader, fixed
from framemend.codec.block.hiding import CoefficientHiding
from framemend.codec.block.parser import Entry, place, read_motion
from framemend.codec.block.symbols import Predictors
from framemend.codec.block.syntax import FrameFormat
from framemend.types import Packets


@dataclass(frozen=True)
class Protected:
    """One P frame of a group, as the receiver holds it while it waits for the parity.

    Attributes:
        form: Its format.
        partitions: The motion partition of each packet.
        lost: bool ``(trials, packets)``.
    """

    form: FrameFormat
    partitions: list[str]
    lost: Tensor


@dataclass(frozen=True)
class Recovery:
    """What came back of one P frame.

    Attributes:
        predictors: Valid wherever any trial recovered them.
        found: bool ``(trials, macroblocks)``.
    """

    predictors: Predictors
    found: Tensor


def _modulo_two(rows: Sequence[str], length: int) -> str:
    """The sum of rows that are padded with zeros, or cut, to ``length``."""
    total = 0
    for row in filter(None, (row[:length] for row in rows)):
        total ^= int(row, 2) << (length - len(row))
    return fixed(total, length)[:length]


def _column(group: Sequence[list[str]], packet: int) -> list[str]:
    return [partitions[packet] for partitions in group if packet < len(partitions)]


class VectorParity(nn.Module):
    """Packet ``j`` of an I frame hides the modulo-2 sum of packet ``j``'s motion partitions in the group before.

    A lost partition is rebuilt only when the carrier and all the other terms arrived, so what comes back is
    exact. Where capacity cut the sum short, the macroblocks whose bits lie wholly inside it come back.

    Args:
        key: Seeds the shuffle of the coefficients.
        spared: How many coefficients at the start of the zigzag never change.
    """

    def __init__(self, key: int = 0, spared: int = 6) -> None:
        super().__init__()
        self.hiding = CoefficientHiding(key, spared)

    def forward(
        self,
        levels: Tensor,
        coefficients: Tensor,
        quantiser: int,
        packets: Packets,
        group: Sequence[list[str]],
    ) -> Tensor:
        """The levels of an I frame with the parity of ``group``, the partitions of each P frame, in them."""
        columns = (_column(group, packet) for packet in range(len(packets)))
        rows = [_modulo_two(column, max(map(len, column), default=0)) for column in columns]
        return self.hiding(levels, coefficients, quantiser, packets.index.flatten(), rows)

    def recover(
        self, group: Sequence[Protected], levels: Tensor, packets: Packets, lost: Tensor
    ) -> list[Recovery]:
        """Rebuild what each trial can, from the ``levels``, ``packets`` and losses of the carrier frame."""
        rows = self.hiding.extract(levels, packets.index.flatten(), len(packets))
        # Only a frame's last packet tells that it has no further ones.
        numbers = torch.arange(len(packets))
        missing = torch.stack([frame.lost[:, numbers.clamp_max(frame.lost.shape[1] - 1)] for frame in group])
        alone = missing & (missing.sum(0) == 1) & ~lost
        recoveries = []
        for f, frame in enumerate(group):
            others = [other.partitions for other in group if other is not frame]
            predictors = Predictors.intra(len(frame.form.order))
            found = torch.zeros(len(lost), len(frame.form.order), dtype=torch.bool)
            for packet in alone[f].any(0).nonzero().flatten().tolist():
                bits = _modulo_two([rows[packet], *_column(others, packet)], len(rows[packet]))
                entries: list[Entry] = []
                with contextlib.suppress(BadBits):
                    entries.extend(read_motion(BitReader(bits), frame.form))
                if entries:
                    found[:, place(entries, predictors, frame.form)] = alone[f, :, packet, None]
            recoveries.append(Recovery(predictors, found))
        return recoveries
