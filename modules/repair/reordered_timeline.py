"""Which frames of a stream with B frames were sent, in what order, and when each is shown."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from framemend.codec.ffmpeg.decoder import MOST_REFERENCES
from framemend.codec.ffmpeg.syntax import Slice, Syntax, order_rise
from framemend.repair.pictures import SentPicture
from framemend.repair.timeline import FrameInterval, spread

LIVE_DEPTH = 4
"""In a live stream, so many pictures may be sent before one and shown after it. x264 and x265 need 2."""
_MOST_PENDING = 4 * MOST_REFERENCES
"""No picture waits for more than so many later ones."""


class Place(NamedTuple):
    """A frame's ``number`` in the order of showing, its time, and what arrived of it."""

    number: int
    ticks: int
    sent: SentPicture | None = None


@dataclass(eq=False)
class _Pending:
    """A picture that arrived. It has its ``place`` once no other can come that is shown before it.

    Attributes:
        sent: The picture.
        times: When it is shown, by its timestamp and by its order count.
        room: How many whole pictures may be missing just before it.
    """

    sent: SentPicture
    times: tuple[int, int]
    room: int
    place: Place | None = None

    @property
    def b_frame(self) -> bool:
        return bool(self.sent.header and self.sent.header.b_frame)

    @property
    def number(self) -> int:
        assert self.place is not None
        return self.place.number


class ReorderedTimeline:
    """Numbers the pictures in the order of showing, and puts the wholly lost ones where they were most likely sent.

    A lost picture leaves a gap in the times and one in the sequence numbers. With B frames the two lie apart.

    Args:
        syntax: The codec.
        interval: The usual time between two frames.
        depth: How many pictures may be sent before one and shown after it.

    Attributes:
        stamps_sending: Whether the timestamps count up as the pictures are sent, and do not tell when they are shown.
            It is None until the first B frame tells.
    """

    def __init__(self, syntax: Syntax, interval: FrameInterval, depth: int = MOST_REFERENCES) -> None:
        self.interval, self._step, self._depth = interval, syntax.order_step, depth
        self.stamps_sending: bool | None = None
        self._pending: deque[_Pending] = deque()
        self._missing: list[Place] = []
        self._settled: Place | None = None
        self._middle: float | None = None
        self._last: tuple[Slice, int, int] | None = None
        self._offset, self._anchor, self._longest, self._pyramid = 0, -1, 1, False

    def push(self, sent: SentPicture) -> Iterator[Place]:
        """The frames that need wait no longer, in the order of sending."""
        header = sent.header
        own = _Pending(sent, self._times(sent), sent.room)
        self._pyramid |= own.b_frame and bool(header and header.predicted_from)
        if self._settled is not None and self._time(own) <= self._settled.ticks:
            if own.b_frame:  # Its place has been given away.
                self._depth = MOST_REFERENCES
                return
            yield from self.flush()
            shift = self._settled.ticks + round(self.interval.ticks) - self._time(own)
            self._offset, self._last, own.times = self._offset + shift, None, (self._time(own) + shift,) * 2
        self._pending.append(own)
        self._settle(self._depth if len(self._pending) < _MOST_PENDING else 0)
        yield from self._release(len(self._pending) >= _MOST_PENDING)

    def flush(self) -> Iterator[Place]:
        """All that is left."""
        self._settle(0)
        yield from self._release(True)
        missing, self._missing = self._missing, []
        yield from missing

    def _time(self, picture: _Pending) -> int:
        return picture.times[bool(self.stamps_sending)]

    def _times(self, sent: SentPicture) -> tuple[int, int]:
        stamped = counted = sent.ticks + self._offset
        if (header := sent.header) is None:
            return stamped, counted
        if self._last is not None and not header.restarts and (rise := order_rise(self._last[0], header)):
            if self.stamps_sending is None and rise < 0 and header.b_frame:
                self.stamps_sending = stamped > self._last[1]
            by_count = self._last[2] + round(rise / self._step * self.interval.ticks)
            # A count that lies farther off has started again, at a key frame that was lost.
            counted = (
                by_count if abs(by_count - stamped) <= MOST_REFERENCES * self.interval.ticks else stamped
            )
        self._last = header, stamped, counted
        return stamped, counted

    def _settle(self, kept: int) -> None:
        """Give places to the earliest pictures, and to the frames that are missing before them."""
        unsettled = sorted((own for own in self._pending if own.place is None), key=self._time)
        for own in unsettled[: max(len(unsettled) - kept, 0)]:
            number, ticks = 0, self._time(own)
            if (before := self._settled) is not None:
                ticks = max(ticks, before.ticks + 1)
                room = max(sum(other.room for other in self._pending) - len(self._missing), 0)
                count = min(self.interval.between(before.ticks, ticks), room)
                count = min(count if own.sent.absent is None else own.sent.absent, ticks - before.ticks - 1)
                self.interval.steps.extend([] if count else [ticks - before.ticks])
                self._missing += map(
                    Place, itertools.count(before.number + 1), spread(before.ticks, ticks, count)
                )
                number = before.number + count + 1
            own.place = self._settled = Place(number, ticks, own.sent)

    def _release(self, everything: bool) -> Iterator[Place]:
        while self._pending and (first := self._pending[0]).place is not None:
            # What was lost before a picture is known when the places up to the next anchor are.
            later = list(self._pending)[1:]
            if first.room and not everything and not any(own.place and not own.b_frame for own in later):
                return
            lost = self._lost_before(first, [own for own in later if own.place])
            self._missing = [place for place in self._missing if place not in lost]
            for place in *lost, first.place:
                self._middle = (self._anchor + place.number) / 2 if place.number > self._anchor else None
                if place.number > self._anchor:
                    self._longest = min(max(self._longest, place.number - self._anchor), MOST_REFERENCES + 1)
                    self._anchor = place.number
                yield place
            self._pending.popleft()

    def _lost_before(self, first: _Pending, later: list[_Pending]) -> list[Place]:
        """The missing frames that were sent just before ``first``, in that order. The ``later`` pictures follow it."""
        behind = [place for place in self._missing if place.number < self._anchor]
        if first.number < self._anchor:
            return self._b_frames_before(first, behind, self._middle)
        ahead = [place for place in self._missing if place.number > self._anchor]
        if not first.room:
            return behind
        top, anchor = first.number, []
        if (
            first.b_frame
        ):  # Its anchor is lost. The B frame that is sent first lies in the middle of its group.
            reach = first.number - self._anchor if self._pyramid else self._longest - 1
            top += reach if reach < self._longest else self._longest // 2
        group = [
            first,
            *itertools.takewhile(lambda own: own.b_frame and (own.number < top or not own.room), later),
        ]
        after = later[len(group) - 1 : len(group)]
        if first.b_frame:
            low, high = max(own.number for own in group), min((own.number for own in after), default=math.inf)
            free = (place for place in ahead if low < place.number < high)
            anchor = sorted(free, key=lambda place: abs(place.number - top))[:1]
            top = anchor[0].number if anchor else first.number
        # The frames just before an anchor are sent after it, as far as packets are missing there.
        room = sum(own.room for own in (*group[1:], *after)) + first.b_frame * (first.room - 1)
        between = [place for place in ahead if place.number < min(own.number for own in group)]
        whole = [
            place
            for n, place in enumerate(between)
            if n < len(between) - room or top - place.number >= self._longest
        ]
        own = [place for place in ahead if place.number < top and place not in whole]
        middle = (max([self._anchor, *(place.number for place in whole)]) + top) / 2
        return [*behind, *self._as_sent(whole), *anchor, *self._b_frames_before(first, own, middle)]

    def _b_frames_before(self, picture: _Pending, places: list[Place], middle: float | None) -> list[Place]:
        """Which lost B frames of a picture's own group went before it.

        Encoders send the one at the ``middle`` first, if the others predict from it, and then the rest as they are
        shown. ``middle`` is None once a B frame of the group has been sent.
        """
        if not picture.room or picture.sent.header is None or picture.sent.header.predicted_from:
            return []
        first = (
            []
            if middle is None or not self._pyramid
            else [place for place in places if abs(place.number - middle) < 1]
        )
        return [
            *first[-1:],
            *(place for place in places if place.number < picture.number and place not in first[-1:]),
        ]

    def _as_sent(self, places: list[Place]) -> list[Place]:
        """Whole groups of lost frames, each with its anchor first."""
        ordered: list[Place] = []
        for end in range(len(places), 0, -self._longest):
            *b_frames, anchor = places[max(end - self._longest, 0) : end]
            middle = [b_frames.pop(len(b_frames) // 2)] if self._pyramid and len(b_frames) > 1 else []
            ordered[:0] = anchor, *middle, *b_frames
        return ordered
