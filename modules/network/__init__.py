"""What happens to packets between the sender and the receiver."""

from framemend.network.channel import Channel, Datagrams, LossChannel, SeriesChannel
from framemend.network.clock import Clock
from framemend.network.draws import transmit
from framemend.network.losses import (
    BernoulliChannel,
    BitErrorChannel,
    CountedErrorChannel,
    GilbertChannel,
    GilbertElliottChannel,
    RoiChannel,
    ScriptedChannel,
    TraceChannel,
)
from framemend.network.outage import OutageChannel
from framemend.network.records import FrameReport, PacketGroup, PacketReport
from framemend.types import Traffic

__all__ = [
    "BernoulliChannel",
    "BitErrorChannel",
    "Channel",
    "Clock",
    "CountedErrorChannel",
    "Datagrams",
    "FrameReport",
    "GilbertChannel",
    "GilbertElliottChannel",
    "LossChannel",
    "OutageChannel",
    "PacketGroup",
    "PacketReport",
    "RoiChannel",
    "ScriptedChannel",
    "SeriesChannel",
    "TraceChannel",
    "Traffic",
    "transmit",
]
