"""Which frames were sent, and when. A frame that is wholly lost leaves only a gap in the numbers and the times."""

import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from framemend.codec.ffmpeg.coverage import Piece, read_units
from framemend.codec.ffmpeg.syntax import Labels, ParameterSets, Syntax, Unit
from framemend.repair.frames import USUAL_TICKS, RtpFrame

_RECENT = 32
"""The frames from which the usual steps of the time and of the counter are taken."""
_BASE_MODULUS = 256


@dataclass(frozen=True)
class SentPicture:
    """A frame that was sent, with what arrived of it.

    Attributes:
        ticks: Its time.
        sets: The parameter sets in force.
        pieces: Its slices, as far as they can be parsed.
        units: All its units, with None where some are missing.
        gap: As in :class:`~framemend.repair.frames.RtpFrame`.
        reference: False where it is known to lie in an upper temporal layer.
    """

    ticks: int
    sets: ParameterSets
    pieces: tuple[Piece, ...] = ()
    units: tuple[Unit | None, ...] = ()
    gap: int = 0
    reference: bool = True

    @property
    def obstacle(self) -> str | None:
        """Why no concealer can run in the loop."""
        return next((piece.header.obstacle for piece in self.pieces if piece.header.obstacle), None)


class Pace:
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


class Parser:
    """Reads frames, and keeps the parameter sets that they bring."""

    def __init__(self, syntax: Syntax, parameter_sets: Iterable[bytes]) -> None:
        self._syntax, self._gap = syntax, 0
        self.sets, _ = read_units(syntax, (), syntax.unpack(parameter_sets))

    def __call__(self, frame: RtpFrame) -> tuple[SentPicture, Labels] | None:
        """None for a frame that has only parameter sets or the like."""
        units = self._syntax.unpack(frame.payloads)
        self.sets, pieces = read_units(self._syntax, self.sets, units)
        self._gap += frame.gap
        if not (pieces or units[-1:] == [None] or any(u and self._syntax.opens(u.data) for u in units)):
            return None
        labels = self._syntax.labels(next(filter(None, frame.payloads), b""))
        gap, self._gap = self._gap, 0
        return SentPicture(frame.ticks, self.sets, tuple(pieces), tuple(units), gap, not labels.layer), labels


class Timeline:
    """Puts the wholly lost frames between those that arrived, in a stream that is sent in the order of showing."""

    def __init__(self, pace: Pace) -> None:
        self.pace = pace
        self._last: tuple[int, int | None, Labels] | None = None
        self._counter_steps: deque[int] = deque(maxlen=_RECENT)
        self._offset = 0

    def __call__(
        self, picture: SentPicture, labels: Labels
    ) -> Iterator[tuple[int, SentPicture | None, bool]]:
        """The time of each frame up to this one, what arrived of it, and whether it may be a reference."""
        header = picture.pieces[0].header if picture.pieces else None
        counter = labels.counter or (header and header.counter)
        ticks = picture.ticks + self._offset
        if self._last is not None:
            before, counted, earlier = self._last
            if ticks <= before:
                self._offset += before + round(self.pace.ticks) - ticks
                ticks = picture.ticks + self._offset
            restarts = labels.counter is None
            comparable = counter and counted is not None and not (restarts and header and header.key)
            rise = (
                (counter[0] - counted) % counter[1]
                if counter and counted is not None and comparable
                else None
            )
            # A frame whose own beginning is missing accounts for one of the missing packets.
            room = picture.gap - (header is None or header.start > 0)
            count = min(self.pace.between(before, ticks), max(room, 0))
            if room <= 0:
                self.pace.steps.append(ticks - before)
                self._counter_steps.extend([] if rise is None else [rise])
            elif counter and rise is not None:
                count = self._by_counter(counter, rise, restarts, count, room)
            reference = _base_layer_missed(earlier, labels)
            yield from (
                (time, None, reference) for time in spread(before, ticks, min(count, ticks - before - 1))
            )
        self._last = ticks, counter[0] if counter else None, labels
        yield ticks, picture, picture.reference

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


def _base_layer_missed(earlier: Labels, later: Labels) -> bool:
    """Whether a frame of the lowest temporal layer may lie between two others."""
    if earlier.base_count is None or later.base_count is None:
        return True
    return (later.base_count - earlier.base_count) % _BASE_MODULUS != (later.layer == 0)
