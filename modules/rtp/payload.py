"""What every payload format does: it puts a picture's units into RTP payloads, and takes them out again."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Unit(NamedTuple):
    """A NAL unit or a frame out of RTP packets. If it is not ``whole``, ``data`` is its beginning."""

    data: bytes
    whole: bool = True


class PayloadDescriptor(NamedTuple):
    """What stands before the data in a payload of VP8 or VP9. The defaults stand for absent fields.

    Attributes:
        size: Its bytes.
        starts: Whether a frame starts with the data.
        picture_id: A number that rises from picture to picture, and the modulus at which it wraps.
        temporal_layer: The picture's temporal layer.
        base_count: How many pictures of temporal layer 0 there have been, modulo 256 (TL0PICIDX).
        spatial_layer: The frame's spatial layer.
        nearest_reference: How many pictures back the latest one lies from which the frame predicts (P_DIFF).
    """

    size: int = 0
    starts: bool = False
    picture_id: tuple[int, int] | None = None
    temporal_layer: int = 0
    base_count: int | None = None
    spatial_layer: int = 0
    nearest_reference: int = 1


class PayloadFormat(ABC):
    """How RTP carries one codec. It keeps no state."""

    @abstractmethod
    def pack(
        self, units: Sequence[bytes], room: int, number: int, key: bool
    ) -> tuple[list[bytes], list[range]]:
        """The payloads of picture ``number``, of at most ``room`` bytes, and those that carry each unit."""

    @abstractmethod
    def unpack(self, payloads: Iterable[bytes | None]) -> list[Unit | None]:
        """The units in the payloads of one picture. On both sides, None stands where something is missing."""

    @abstractmethod
    def fragment_bytes(self) -> int:
        """What each payload takes beside its part of a unit that is cut."""

    def even_room(self, units: Sequence[bytes], room: int) -> int:
        """A smaller ``room`` that cuts the largest unit into about as many parts, of nearly one size."""
        size, overhead = max(map(len, units)), self.fragment_bytes()
        return (
            min(overhead + math.ceil(size / math.ceil(size / (room - overhead))), room)
            if size > room
            else room
        )

    def descriptor(self, payload: bytes) -> PayloadDescriptor:
        """What a payload says of its picture. Its size is zero if it has no descriptor that can be read."""
        return PayloadDescriptor()
