"""Which frames were sent, and when. A frame that is wholly lost leaves only a gap in the numbers and the times."""

import statistics
from collections import deque
from collections.abc import Iterator

from framemend.codec.ffmpeg.syntax import Syntax
from framemend.repair.pictures import SentPicture
from framemend.rtp.frames import USUAL_TICKS

_RECENT = 32
"""The frames from which the usual steps of the time and of the counter are taken."""
_BASE_MODULUS = 256
"""That of the count of base layer pictures in a payload descriptor."""


class FrameInterval:
    """The usual time between two frames."""

    def __init__(self, ticks: float | None) -> None:
        self._given = ticks
        self.steps: deque[int] = deque(maxlen=_RECENT)

    @property
    def ticks(self) -> float:
        return statistics.median(self.steps) if self.steps else self._given or USUAL_TICKS

    def between(self, earlier: int, later: int) -> int:
        """How many frames fit between two times."""
        return max(round((later - earlier) / self.ticks) - 1, 0)


def spread(earlier: int, later: int, count: int) -> list[int]:
    """Times at even distances between two others."""
    return [earlier + (later - earlier) * place // (count + 1) for place in range(1, count + 1)]


class Timeline:
    """Puts the wholly lost frames between those that arrived, in a stream that is sent in the order of showing."""

    def __init__(self, syntax: Syntax, interval: FrameInterval) -> None:
        self._syntax, self.interval = syntax, interval
        self._last: tuple[int, int | None, SentPicture] | None = None
        self._counter_steps: deque[int] = deque(maxlen=_RECENT)
        self._offset = 0
        self._period = self._since_reference = 1

    def __call__(self, picture: SentPicture) -> Iterator[tuple[int, SentPicture | None, bool]]:
        """The time of each frame up to this one, what arrived of it, and whether it may be a reference."""
        header, picture_id = picture.header, picture.descriptor.picture_id
        counter = picture_id or (header and header.counter)
        ticks = picture.ticks + self._offset
        if self._last is not None:
            before, counted, earlier = self._last
            if ticks <= before:
                self._offset += before + round(self.interval.ticks) - ticks
                ticks = picture.ticks + self._offset
            restarts = picture_id is None
            comparable = counter and counted is not None and not (restarts and header and header.key)
            rise = (
                (counter[0] - counted) % counter[1]
                if counter and counted is not None and comparable
                else None
            )
            room = picture.room
            count = min(self.interval.between(before, ticks), room)
            if not room:
                self.interval.steps.append(ticks - before)
                self._counter_steps.extend([] if rise is None else [rise])
            elif counter and rise is not None:
                count = self._by_counter(counter, rise, restarts, count, room)
            count = count if picture.absent is None else picture.absent
            if times := spread(before, ticks, min(count, ticks - before - 1)):
                references = self._references(earlier, picture, len(times))
                yield from zip(times, [None] * len(times), references, strict=True)
        self._last = ticks, counter[0] if counter else None, picture
        if picture.reference and header and not header.key:
            self._period = self._since_reference
        if header or not picture.reference:
            self._since_reference = 1 if picture.reference else self._since_reference + 1
            yield ticks, picture, picture.reference
        else:
            yield ticks, picture, self._next_is_reference() or picture.descriptor.base_count is not None

    def _references(self, earlier: SentPicture, later: SentPicture, count: int) -> list[bool]:
        """Which of the frames that were lost between two others lie in the lowest temporal layer."""
        first, second, header = earlier.descriptor, later.descriptor, later.header
        missed = None
        if first.base_count is not None and second.base_count is not None:
            missed = (second.base_count - first.base_count) % _BASE_MODULUS != (not second.temporal_layer)
        elif second.nearest_reference > count:
            missed = False
        elif header and header.layout and not (self._syntax.adapts or header.key or later.obstacle):
            missed = any(self._syntax.stand_ins(earlier.header, header, header.layout, count))
        if missed is False:
            self._since_reference += count
            return [False] * count
        guessed = [self._next_is_reference() for _ in range(count)]
        return guessed if any(guessed) or not missed else [True] * count

    def _next_is_reference(self) -> bool:
        """Temporal layers repeat, so a reference is due as long after the last as that came after the one before."""
        due = self._since_reference >= self._period
        self._since_reference = 1 if due else self._since_reference + 1
        return due

    def _by_counter(
        self, counter: tuple[int, int], rise: int, restarts: bool, by_time: int, room: int
    ) -> int:
        """A counter that rises evenly tells more than the times, which jitter and pause.

        One that ``restarts`` at key frames tells nothing if such a frame may be among the lost.
        """
        (value, modulus), steps = counter, set(self._counter_steps) or {1}
        step = min(steps)
        if len(steps) > 1 or not step or rise % step or (restarts and not self._counter_steps):
            return by_time
        period = max(modulus // step, 1)
        count = rise // step - 1
        count += max(round((by_time - count) / period), 0) * period
        return by_time if not 0 <= count <= room or (restarts and value <= by_time * step) else count
