"""When each picture of a recording is shown, and how many frames are missing before it.

A gap in the times alone is no loss, as phones and screen recorders leave such gaps on purpose. It takes a gap in the
transport or in the pictures' own counters too.
"""

import functools
import itertools
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from framemend.codec.ffmpeg.syntax import Slice, Syntax, order_rise
from framemend.repair.sources.byte_stream import Found
from framemend.repair.sources.splices import Splices
from framemend.rtp.frames import LOST_PER_FRAME, SPARE_FRAMES

_MOSTLY = 0.7
"""Times or order counts are steady if this share of their steps is the usual one."""
_LOOSE, _TIGHT = 0.1, 0.06
"""The share of a frame by which a usual step may be off, and one that alone is to prove a loss. Matroska rounds to
milliseconds."""


class Entry(NamedTuple):
    """What is kept of each picture.

    Attributes:
        pts: Its time of showing, if the container has one.
        dts: Its time of decoding, likewise.
        period: How often the order count has started again before it.
        order: That count. Where a stream has none, the pictures and the missed references are counted.
        counted: Whether the stream has one.
        missed: The reference pictures that are missing just before it, by its header.
        lost_key: Whether a key frame is among them.
        after_gap: Whether bytes are known to be missing just before it.
        reference: Whether other pictures may predict from it.
        hidden: Whether an edit list hides it.
    """

    pts: int | None
    dts: int | None
    period: int
    order: int
    counted: bool
    missed: int
    lost_key: bool
    after_gap: bool
    reference: bool
    hidden: bool


def list_entries(syntax: Syntax, pictures: Iterable[Found]) -> Iterator[Entry]:
    """A picture that is no B frame is shown after all before it, unless the order count has started again."""
    last: Slice | None = None
    period = order = highest = 0
    for picture, label in pictures:
        header = picture.pieces[0].header
        missed, lost_key = syntax.missed_references(last, header) if last else (0, False)
        rise = order_rise(last, header) if last else None
        order += 1 + missed if rise is None else rise
        if last is None or header.restarts or lost_key or (order <= highest and not header.b_frame):
            period, order = period + 1, header.order[0] if header.order else missed
            highest = order
        last, highest = header, max(highest, order)
        facts = (
            header.order is not None,
            missed,
            lost_key,
            label.after_gap,
            header.predicted_from,
            label.hidden,
        )
        yield Entry(label.pts, label.dts, period, order, *facts)


class Timing:
    """Works out the times of all pictures at once.

    Args:
        entries: In the order of sending, like every list here.
        interval: The ticks from one frame to the next, for a stream that has no times.
        splices: Makes the container's times run on where they jump.

    Attributes:
        ticks: When each picture is shown.
        absent: How many frames are missing just before it in the order of showing.
        gaps: How many at least are missing just before it in the order of sending.
        interval: The usual ticks from one frame to the next.
        unexplained: The gaps in steady times that nothing else shows to be losses.
        shortened: The gaps that are too long to be filled.
    """

    def __init__(self, entries: Sequence[Entry], interval: float, splices: Splices) -> None:
        self._entries, count = entries, len(entries)
        by_order = sorted(range(count), key=lambda n: (entries[n].period, entries[n].order))
        pairs = [(entries[a], entries[b]) for a, b in itertools.pairwise(by_order)]
        steps = Counter(b.order - a.order for a, b in pairs if a.period == b.period and b.order > a.order)
        self._step, usual = steps.most_common(1)[0] if steps else (1, 0)
        self._regular = usual >= _MOSTLY * steps.total()
        self.interval = _interval(entries, by_order, self._step) or interval
        stamps = splices.join([own.pts for own in entries], self.interval)
        known = [stamp for stamp in stamps if stamp is not None]
        if len(known) == count and by_order != list(range(count)) and known == sorted(known):
            # The times are those of sending, as AVI has them.
            stamps = [stamp for _, stamp in sorted(zip(by_order, known, strict=True))]
        self.ticks = self._completed(stamps) if known else [0] * count
        shown = sorted(range(count), key=self.ticks.__getitem__) if known else by_order
        self.absent, self.unexplained, self.shortened = [0] * count, 0, 0
        self._find_absent(shown, bool(known))
        if known:
            for a, b in itertools.pairwise(shown):
                self.ticks[b] = max(self.ticks[b], self.ticks[a] + 1 + self.absent[b])
        else:
            for n, place in zip(shown, itertools.accumulate(1 + self.absent[n] for n in shown), strict=True):
                self.ticks[n] = round(place * self.interval)
        self.gaps = [0, *itertools.starmap(self._gap, itertools.pairwise(entries))]

    def _completed(self, stamps: list[int | None]) -> list[int]:
        """A picture that has no time takes it by the order count from one nearby, or else follows the last."""
        entries, stamps = self._entries, list(stamps)
        for places in range(len(stamps)), range(len(stamps) - 1, -1, -1):
            for a, b in itertools.pairwise(places):
                if (
                    stamps[b] is None
                    and (stamp := stamps[a]) is not None
                    and entries[a].period == entries[b].period
                ):
                    stamps[b] = stamp + round(
                        (entries[b].order - entries[a].order) / self._step * self.interval
                    )
        ticks, highest = [], next(stamp for stamp in stamps if stamp is not None)
        for stamp in stamps:
            ticks.append(highest + round(self.interval) if stamp is None else stamp)
            highest = max(highest, ticks[-1])
        return ticks

    def _find_absent(self, shown: Sequence[int], stamped: bool) -> None:
        entries, count, pairs = self._entries, len(shown), list(itertools.pairwise(shown))
        by_time = [(self.ticks[b] - self.ticks[a]) / self.interval - 1 for a, b in pairs]
        by_count = [self._by_count(entries[a], entries[b]) for a, b in pairs]
        usual = sum(
            min(abs(time), abs(time - own)) < _LOOSE for time, own in zip(by_time, by_count, strict=True)
        )
        steady = stamped and usual >= _MOSTLY * len(pairs)
        # No counter misses a frame that is lost before a key frame, or one that is no reference and has no count.
        spare = not all(own.reference for own in entries)
        mute = [
            entries[a].period != entries[b].period or (spare and not entries[b].counted) for a, b in pairs
        ]
        exact = steady and all(
            abs(time - (round(time) if silent else own)) < _TIGHT
            for time, own, silent in zip(by_time, by_count, mute, strict=True)
        )
        reach = max(abs(place - n) for place, n in enumerate(shown))
        gaps, missed = (
            [0, *itertools.accumulate(bool(getattr(own, name)) for own in entries)]
            for name in ("after_gap", "missed")
        )
        allowance = SPARE_FRAMES + LOST_PER_FRAME * count
        for (a, b), time, own, silent in zip(pairs, by_time, by_count, mute, strict=True):
            # The sign of a loss lies where the picture was sent. The B frames of a file's last anchor may be cut off.
            low, high = (max(min(a, b) - reach, 0), max(a, b) + reach + 1) if reach else (b, b + 1)
            at_end, high, timed = high > count, min(high, count), max(round(time), 0)
            if (
                gaps[high] > gaps[low]
            ):  # An order count may have wrapped in a long outage, so steady times come first.
                absent = timed if steady else own
            elif missed[high] > missed[low]:  # The recorder may have given new times, which have no gap.
                absent = timed if steady and timed else own
            elif at_end or not (
                spare or silent
            ):  # Any lost frame would have been a reference, and been missed.
                absent = 0
            elif silent:
                absent = timed if exact else 0
            else:  # A frame that is no reference leaves only a gap in the order counts, to which the times must agree.
                agrees = own == timed if steady else timed > 0
                absent = own if agrees or not stamped else 0
            self.unexplained += steady and timed > 0 and not absent and not at_end
            self.shortened += absent > max(allowance, 1)
            self.absent[b] = 1 if absent > max(allowance, 1) else absent
            allowance -= self.absent[b]

    def _by_count(self, earlier: Entry, later: Entry) -> int:
        """How many frames the order counts leave out between two pictures."""
        if not (self._regular and later.counted):
            return later.missed
        if earlier.period == later.period:
            return max((later.order - earlier.order) // self._step - 1, 0)
        return max(later.order // self._step, 0) if later.period in self._keyless else 0

    @functools.cached_property
    def _keyless(self) -> set[int]:
        return {own.period for own in self._entries if own.lost_key}

    def _gap(self, earlier: Entry, later: Entry) -> int:
        if later.after_gap and earlier.dts is not None and later.dts is not None:
            return max(round((later.dts - earlier.dts) / self.interval) - 1, later.missed and 1)
        return max(later.missed, later.after_gap)


def _interval(entries: Sequence[Entry], by_order: Sequence[int], step: int) -> float | None:
    """The mean of the usual steps in time. Not every picture of a transport stream need have a time."""
    stamped = [(entries[n], pts) for n in by_order if (pts := entries[n].pts) is not None]
    steps = [float(b - a) for a, b in itertools.pairwise(sorted(pts for _, pts in stamped)) if b > a]
    if 2 * len(stamped) <= len(entries):
        steps = [
            (later - earlier) * step / (b.order - a.order)
            for (a, earlier), (b, later) in itertools.pairwise(stamped)
            if a.period == b.period and b.order > a.order and later > earlier
        ]
    if not steps:
        return None
    median = statistics.median_low(steps)
    return statistics.fmean(own for own in steps if abs(own - median) <= _LOOSE * median)
