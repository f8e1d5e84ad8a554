"""What a protection sends, and what comes back to it. All tensors are on the CPU."""

from dataclasses import dataclass
from typing import Any, Literal

from torch import Tensor


@dataclass(frozen=True)
class PacketGroup:
    """Packets that are handed to the network together. The tensors are ``(trials, packets)``.

    Attributes:
        kind: ``data`` and ``resent`` groups have a column for each packet of their frame. Whichever copy of a
            packet comes first is used. What a ``parity`` group brings back is for its protection to say, and
            ``padding`` only takes capacity. So does a ``probe``, which no pacer holds and no budget counts.
        frame: The frame whose packets they are, or after which the parity is sent.
        time_ms: float64, when each is sent.
        bits: int64, the payloads. Zero stands for a packet that this trial does not send.
        roi: bool, True where a packet carries part of the region of interest.
        extra_bits: The headers that protections have added to each packet.
        header_bytes: How much of the network's headers ``bits`` counts already.
        tag: Whatever the protection that made the group needs to know when it is received.
    """

    kind: Literal["data", "resent", "parity", "padding", "probe"]
    frame: int
    time_ms: Tensor
    bits: Tensor
    roi: Tensor
    extra_bits: Tensor | int = 0
    header_bytes: int = 0
    tag: Any = None

    @property
    def carries_frame(self) -> bool:
        """Whether its columns are the packets of its frame."""
        return self.kind in ("data", "resent")

    def wire_bits(self, header_bytes: int) -> Tensor:
        """int64, the sizes on a network that adds so many bytes of headers to every packet."""
        header_bits = 8 * max(header_bytes - self.header_bytes, 0)
        return (self.bits + self.extra_bits + header_bits) * (self.bits > 0)


@dataclass(frozen=True)
class PacketReport:
    """The receiver's word on some packets of one group: that they have arrived, or that they are missing.

    Each packet is reported once, except that one which was reported missing may still arrive.

    Attributes:
        packets: The group as it was sent. The other tensors have its shape.
        heard_ms: float64, when the word reached the sender; infinity for the packets that are not in this report.
        arrival_ms: float64, when a packet reached the receiver; infinity if it is missing, NaN if it is not reported.
        wanted: bool, the missing packets that no repair had brought back when the report was made.
    """

    packets: PacketGroup
    heard_ms: Tensor
    arrival_ms: Tensor
    wanted: Tensor

    @property
    def heard(self) -> Tensor:
        """bool, the packets that this report is about."""
        return self.heard_ms.isfinite()

    @property
    def lost(self) -> Tensor:
        """bool, those of them that are missing."""
        return self.arrival_ms.isinf()

    @property
    def delay_ms(self) -> Tensor:
        """float64, how long each took to arrive, with infinity and NaN as in ``arrival_ms``."""
        return self.arrival_ms - self.packets.time_ms


@dataclass(frozen=True)
class FrameReport:
    """What the sender knows of one frame, after all repairs.

    Attributes:
        lost: bool ``(trials, packets)``, the packets that are known to be lost for good.
        heard: bool ``(trials, 1)``, whether each of its packets has been reported.
        incomplete: bool ``(trials, 1)``, whether the receiver lacked one of them when it last reported, whatever
            repairs may follow.
    """

    lost: Tensor
    heard: Tensor
    incomplete: Tensor
