"""Ordering, packing, protecting and losing packets."""

from framemend.transport.channels import (
    BernoulliChannel,
    BitErrorChannel,
    CountedErrorChannel,
    GilbertChannel,
    RoiChannel,
    ScriptedChannel,
    TraceChannel,
)
from framemend.transport.draws import transmit
from framemend.transport.packetizers import (
    BitBudgetPacketizer,
    EqualBitsPacketizer,
    FixedCountPacketizer,
    RoiSplitPacketizer,
    RowPacketizer,
)
from framemend.transport.reed_solomon import ReedSolomon
from framemend.transport.scans import DispersedScan, ErrorSpreadingScan, RandomScan, Scan
from framemend.transport.semantic import SemanticPacketizer

__all__ = [
    "BernoulliChannel",
    "BitBudgetPacketizer",
    "BitErrorChannel",
    "CountedErrorChannel",
    "DispersedScan",
    "EqualBitsPacketizer",
    "ErrorSpreadingScan",
    "FixedCountPacketizer",
    "GilbertChannel",
    "RandomScan",
    "ReedSolomon",
    "RoiChannel",
    "RoiSplitPacketizer",
    "RowPacketizer",
    "Scan",
    "ScriptedChannel",
    "SemanticPacketizer",
    "TraceChannel",
    "transmit",
]
