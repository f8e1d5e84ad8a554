"""From the order of sending to the order of showing."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

from framemend.codec.ffmpeg.decoder import MOST_REFERENCES
from framemend.codec.ffmpeg.syntax import Slice, order_rise

T = TypeVar("T")


class Reordering(NamedTuple):
    """How far a stream's two orders differ, in frames.

    Attributes:
        early: The most by which a picture is sent before its place in the order of showing. The sender waits so long.
        late: The most by which one is sent after its place. The receiver waits so long.
    """

    early: int = 0
    late: int = 0

    @classmethod
    def of(cls, numbers: Iterable[int]) -> "Reordering":
        """From each picture's place in the order of showing, given in the order of sending.

        Example:
            >>> Reordering.of([0, 4, 2, 1, 3])
            Reordering(early=3, late=2)
        """
        leads = {number - place for place, number in enumerate(numbers)} | {0}
        return cls(max(leads), -min(leads))

    @classmethod
    def of_encoder(cls, b_frames: int, pyramid: bool) -> "Reordering":
        """That of x264 and x265, which in a ``pyramid`` send the middle one of several B frames first."""
        return cls(b_frames, min(b_frames, 1 + pyramid))


def numbered(pictures: Iterable[tuple[Slice, T]]) -> Iterator[tuple[int, T]]:
    """Give pictures, each with a header, their places in the order of showing. They stay in the order of sending.

    Pictures that are shown before the first one, in an open group of pictures, cannot be decoded and are left out.
    """
    waiting: deque[tuple[int, T]] = deque()
    unshown: list[tuple[tuple[int, int], int]] = []
    numbers: dict[int, int] = {}
    shown = 0

    def release(kept: int) -> Iterator[tuple[int, T]]:
        nonlocal shown
        while len(unshown) > kept:
            numbers[heapq.heappop(unshown)[1]], shown = shown, shown + 1
        while waiting and waiting[0][0] in numbers:
            place, item = waiting.popleft()
            yield numbers.pop(place), item

    for place, (order, item) in enumerate(_orders(pictures)):
        waiting.append((place, item))
        heapq.heappush(unshown, (order, place))
        yield from release(MOST_REFERENCES)
    yield from release(0)


def _orders(pictures: Iterable[tuple[Slice, T]]) -> Iterator[tuple[tuple[int, int], T]]:
    """How often the order count has started again before each picture, and the count without its wrapping."""
    period, count, highest, last = 0, 0, 0, None
    for header, item in pictures:
        count += 0 if last is None else order_rise(last, header) or 1
        # H.264 can also start the count again at a picture that is no key frame (clause 8.2.1).
        if header.restarts or (last is not None and count <= highest and not header.b_frame):
            period, count, highest = period + 1, 0, 0
        last, highest = header, max(highest, count)
        if period or count >= 0:
            yield (period, count), item
