"""Packets that have been handed over, and wait for their time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from torch import Tensor

from framemend.network import PacketGroup


@dataclass
class Parcel:
    """A group on its way out, which may leave in several pieces.

    Attributes:
        whole: The group as it was handed over.
        rest: The same, with no bits for the packets that have left.
        arrival_ms: When the packets that have left arrive; None before the first piece.
    """

    whole: PacketGroup
    rest: PacketGroup
    arrival_ms: Tensor | None = None

    def note(self, arrival_ms: Tensor) -> Tensor:
        """Take note of a piece's arrivals, and give those of the whole group so far."""
        self.arrival_ms = arrival_ms if self.arrival_ms is None else self.arrival_ms.minimum(arrival_ms)
        return self.arrival_ms


class Outbox:
    """Holds back packets that are dated ahead, as a pacer's are, so that a queue meets all in the order of time."""

    def __init__(self) -> None:
        self._parcels: list[Parcel] = []

    def __bool__(self) -> bool:
        return bool(self._parcels)

    @property
    def groups(self) -> Iterator[PacketGroup]:
        """The packets that have not left yet."""
        return (parcel.rest for parcel in self._parcels)

    def add(self, packets: PacketGroup) -> None:
        self._parcels.append(Parcel(packets, packets))

    def release(self, until_ms: float = math.inf) -> list[tuple[Parcel, PacketGroup]]:
        """The pieces that leave by then, in the order in which their groups were handed over."""
        pieces, kept = [], []
        for parcel in self._parcels:
            rest = parcel.rest
            later = rest.bits * (rest.time_ms > until_ms)
            if not later.any():
                pieces.append((parcel, rest))
                continue
            kept.append(parcel)
            if (now := rest.bits - later).any():
                pieces.append((parcel, replace(rest, bits=now)))
                parcel.rest = replace(rest, bits=later)
        self._parcels = kept
        return pieces
