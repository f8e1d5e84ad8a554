"""The order in which the block codec sends its macroblocks, and how it cuts them into packets."""

from framemend.compat.names import former_names
from framemend.transport.packetizers import (
    BitBudgetPacketizer,
    EqualBitsPacketizer,
    FixedCountPacketizer,
    RoiSplitPacketizer,
    RowPacketizer,
)
from framemend.transport.scans import DispersedScan, ErrorSpreadingScan, RandomScan, Scan
from framemend.transport.semantic import SemanticPacketizer

__all__ = [
    "BitBudgetPacketizer",
    "DispersedScan",
    "EqualBitsPacketizer",
    "ErrorSpreadingScan",
    "FixedCountPacketizer",
    "RandomScan",
    "RoiSplitPacketizer",
    "RowPacketizer",
    "Scan",
    "SemanticPacketizer",
]

__getattr__ = former_names(__name__, __all__)
