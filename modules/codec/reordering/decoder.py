"""One FFmpeg decoder of a stream with B frames."""

import av

from framemend.codec.ffmpeg.decoder import MOST_REFERENCES, Arrival, Decoder, Planes, copy_planes, planes_of
from framemend.codec.ffmpeg.syntax import Gap, Slice, Syntax, order_rise

_KEPT = MOST_REFERENCES
"""The latest pictures from which a stand-in may be filled, and the most lost ones that are remembered."""


class ReorderingDecoder(Decoder):
    """A :class:`~framemend.codec.ffmpeg.decoder.Decoder` that knows each picture by its place in the order of showing.

    Its ``shown`` holds only the nearest picture before the present one, which is what a player has on its screen.

    Attributes:
        bridged: The places of the lost pictures that the latest one has shown to be references.
    """

    def __init__(self, syntax: Syntax, conceals: bool, **options: str) -> None:
        super().__init__(syntax, conceals, **options)
        self.pictures: dict[int, Planes] = {}
        self._lost: list[int] = []
        self.bridged: list[int] = []
        self._number = self._previous_number = 0
        self._step = syntax.order_step

    def decode(self, arrival: Arrival) -> av.VideoFrame | None:
        self.pass_over(arrival.number)
        if (first := arrival.first) is None:
            return None
        self._lost.pop()
        if first.restarts or (first.opens and self._previous is None):
            self._lost = []
        elif self._lost or self._previous is None or first.key:
            self._bridge(arrival, first)
        elif (rise := order_rise(self._previous, first)) and self._number != self._previous_number:
            self._step = max(1, rise // (self._number - self._previous_number))
        self.picture = self._feed(arrival.sets, self.syntax.decodable(first, arrival.slices))
        self._previous, self._previous_number, self._lost = first, self._number, []
        return self.picture

    def pass_over(self, number: int) -> None:
        """Take note of a picture that is not decoded."""
        self._number, self.picture, self._lost = number, None, [*self._lost[-_KEPT:], number]
        self.shown, self.bridged = self._nearest(number), []

    def show(self, planes: Planes, before: Planes | None = None) -> None:
        self.pictures[self._number] = planes
        if len(self.pictures) > _KEPT:
            del self.pictures[min(self.pictures)]
        if self.picture is not None:
            copy_planes(planes_of(self.picture), planes)

    def _bridge(self, arrival: Arrival, first: Slice) -> None:
        ages = tuple(self._number - number for number in self._lost)
        gap = Gap(self._previous, self._number - self._previous_number, ages, self._step)
        for units, age in self.syntax.reordered_stand_ins(first, gap):
            picture = self._feed(arrival.sets, units)
            self._sets = ()  # A stand-in may bring a parameter set that displaces one of the stream's.
            self.bridged.append(self._number - age)
            if picture is not None and (nearest := self._nearest(self._number - age)):
                copy_planes(planes_of(picture), nearest[0])

    def _nearest(self, number: int) -> list[Planes]:
        """The picture at that place or the nearest before it, or else the first; none if there is none."""
        earlier = [own for own in self.pictures if own <= number] or sorted(self.pictures)[:1]
        return [self.pictures[max(earlier)]] if earlier else []
