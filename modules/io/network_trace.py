"""Reading what a real network could carry over time, in the formats that the field shares."""

import functools
import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from framemend.errors import InputError
from framemend.io.limits import PathLike, local_path
from framemend.io.text import read_bytes, text_lines

MAHIMAHI_BITS = 8 * 1500
"""What may leave for each line of a Mahimahi trace."""
_HAIRPIN_STEP_MS = 16
"""Hairpin's simulator reads one line for each frame of a cloud game."""

_LATEST_START_MS = 60_000
"""A Mahimahi trace that starts later holds the time of day, or is in another unit."""
_MOST_MBPS, _LONGEST_STEP_S, _LONGEST_S = 100, 10, 6 * 3600
"""Beyond this median rate, median step or duration, a table with no units may as well be in kbit/s or in ms."""

_KBPS = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_MS = {"us": 1e-3, "μs": 1e-3, "ms": 1.0, "millis": 1.0, "milliseconds": 1.0}
_MS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1e3) | dict.fromkeys(("min", "minutes"), 6e4)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_RATE_UNIT = re.compile(
    r"(?<![a-z])([kmg]?)(bytes?|bits?|b)[ _]?(?:/|p|per[ _])s(?:ec(?:ond)?)?(?![a-z])", re.IGNORECASE
)
_HAIRPIN_ROW = re.compile(rf"({_NUMBER}) ?([kmg]?)bps[\s,;|]+({_NUMBER}) ?(ms|s)[\s,;|]+({_NUMBER}) ?(%?)")
_NAME_THE_UNITS = "Name the units in a first line, such as 'seconds Mbit/s' or 'ms kbit/s'."
_FORMATS = "Give a trace of Mahimahi, OpenNetLab or Hairpin, or a table of seconds and Mbit/s."
_LOSSES = "A trace of lost packets goes to channel=trace channel.path=FILE."

Rows = list[tuple[int, str]]
"""The lines that hold data, each with its number in the file."""


@dataclass(frozen=True, eq=False)
class NetworkTrace:
    """A network as spans of time that follow one another. Each array is float64 ``(spans,)``.

    Attributes:
        kind: How the file was read, in words.
        duration_ms: How long each span lasts.
        kbps: Its capacity.
        loss: The share of packets that it loses, besides those that overflow a queue.
        round_trip_ms: Its round trip with an empty queue; all zero where the file gives none.
        jitter_ms: The most by which it delays single packets further.
    """

    kind: str
    duration_ms: np.ndarray
    kbps: np.ndarray
    loss: np.ndarray
    round_trip_ms: np.ndarray
    jitter_ms: np.ndarray

    @classmethod
    def of_capacity(cls, kind: str, duration_ms: np.ndarray, kbps: np.ndarray) -> "NetworkTrace":
        """A trace that tells of no loss and no delay."""
        return cls(kind, duration_ms, kbps, *np.zeros((3, len(kbps))))

    def summary(self, name: str) -> str:
        """How the file was read, so that the user can check it."""
        capacity, loss, round_trip, jitter = (
            np.average(own, weights=self.duration_ms)
            for own in (self.kbps, self.loss, self.round_trip_ms, self.jitter_ms)
        )
        least = self.round_trip_ms.min()
        delay = f"a mean round trip of {round_trip:.1f} ms (at least {least:g})" if round_trip else "no delay"
        delay += f", jitter of {jitter:.1f} ms" if jitter else ""
        return (
            f"{name} is read as {self.kind}: a duration of {self.duration_ms.sum() / 1000:.1f} s, a mean capacity of "
            f"{capacity:.0f} kbit/s, {delay} and {f'{loss:.2%}' if loss else 'no'} loss."
        )


def read_network_trace(path: PathLike) -> NetworkTrace:
    """Read a trace of Mahimahi, OpenNetLab or Hairpin, or a table of times and rates, whatever the file's name."""
    file = local_path(path, "network.trace")
    if file.is_dir():
        raise InputError(f"network.trace: {file} is a folder. Give one file; a sweep (-m) takes several.")
    return _parsed(read_bytes(file), file)


@functools.lru_cache(maxsize=4)
def _parsed(data: bytes, file: Path) -> NetworkTrace:
    lines = text_lines(data, file)
    try:
        trace = _by_content(lines)
        _check(trace)
    except InputError as error:
        raise InputError(f"{file} {error}") from None
    return trace


def _by_content(lines: list[str]) -> NetworkTrace:
    if "".join(lines[:100]).lstrip().startswith(("{", "[")):
        return _opennetlab("\n".join(lines))
    bare = ((number, re.sub("[\"']", "", line).strip(" \t,;|")) for number, line in enumerate(lines, 1))
    rows = [(number, line) for number, line in bare if line]
    first = next((place for place, (_, line) in enumerate(rows) if re.match(r"[-+.]?\d", line)), None)
    if first is None:
        raise InputError(f"holds no line of numbers. {_FORMATS}")
    if first and re.fullmatch(r"[^#:=]*[\s,;|]\d+[.,]\d+", rows[first - 1][1]):
        first -= 1  # That is no heading, but a row whose first cell is damaged.
    heading = rows[first - 1][1] if first else ""
    rows = [
        (number, line.partition("#")[0].strip().lower()) for number, line in rows[first:] if line[0] != "#"
    ]
    if "bps" in rows[0][1]:
        return _hairpin(rows)
    table = _numbers(rows)
    if table.shape[1] > 2:
        raise InputError(f"has {table.shape[1]} columns of numbers. Keep two: the time and the capacity.")
    return _mahimahi(table[:, 0], rows, heading) if table.shape[1] == 1 else _rates(table, rows, heading)


def _numbers(rows: Rows) -> np.ndarray:
    # Where something else parts the columns, a comma between digits is a decimal mark.
    decimal_commas = not any("." in line for _, line in rows) and re.search(r"\d[\s;|]+\d", rows[0][1])
    table: list[list[str]] = []
    for number, line in rows:
        cells = re.split(r"[\s,;|]+", re.sub(r"(?<=\d),(?=\d)", ".", line) if decimal_commas else line)
        if not all(re.fullmatch(_NUMBER, cell) for cell in cells) or (table and len(cells) != len(table[0])):
            raise InputError(
                f"has {line[:40]!r} in line {number}. Each line from line {rows[0][0]} on must hold "
                "only numbers, and equally many. Mend or remove the one that does not."
            )
        table.append(cells)
    if (
        decimal_commas
        and all(re.fullmatch(r"\d+|\d{1,3}\.\d{3}", row[-1]) for row in table)
        and "." in "".join(r[-1] for r in table)
    ):
        raise InputError(
            "has commas that may mark decimals or thousands. Write its numbers with a decimal point."
        )
    return np.array(table, float)


def _check_rising(times: np.ndarray, rows: Rows, mend: str) -> None:
    if (falls := np.flatnonzero(np.diff(times) < 0)).size:
        raise InputError(f"has a time that falls in line {rows[falls[0] + 1][0]}. {mend}")


def _mahimahi(times: np.ndarray, rows: Rows, heading: str) -> NetworkTrace:
    if (len(times) > 2 and np.isin(times, (0, 1)).all() and not times.all()) or re.search(
        "seq|los[st]", heading.lower()
    ):
        raise InputError(f"tells which packets arrived, not what a link can carry. {_LOSSES}")
    if _RATE_UNIT.search(heading):
        raise InputError("has rates but no times. Put the time of each in a column before it.")
    _check_rising(
        times,
        rows,
        "Mahimahi's milliseconds never fall. If these are rates, put the time of each in a column before it.",
    )
    if (times != times.round()).any() or times[0] < 0 or _time_unit(heading) not in (None, 1):
        raise InputError("has one column that is not in whole milliseconds, as Mahimahi's is. Convert it.")
    if times[0] > _LATEST_START_MS or not 0 < times[-1] <= 1000 * _LONGEST_S:
        raise InputError(
            f"runs from {times[0]:.0f} to {times[-1]:.0f}. Give Mahimahi's milliseconds, counted from the start."
        )
    # A line's bytes leave during the millisecond that ends at its time. The file repeats, so time 0 is also the last.
    ends, counts = np.unique(np.where(times == 0, times[-1], times), return_counts=True)
    idle_ms = np.diff(ends, prepend=0) - 1
    duration_ms = np.stack([idle_ms, np.ones_like(ends)], 1).ravel()
    kbps = np.stack([np.zeros_like(ends), MAHIMAHI_BITS * counts], 1).ravel()
    return NetworkTrace.of_capacity("a Mahimahi trace", duration_ms[duration_ms > 0], kbps[duration_ms > 0])


def _time_unit(heading: str) -> float | None:
    words = re.findall(r"[^\W\d_]+", _RATE_UNIT.sub(" ", heading).lower())
    return next((_MS[word] for word in words if word in _MS), None)


def _rates(table: np.ndarray, rows: Rows, heading: str) -> NetworkTrace:
    named, unit_ms = _RATE_UNIT.search(heading), _time_unit(heading)
    if (
        re.search("seq|los[st]|rtt|delay|latency|(?<![a-z])(bytes|size)", _RATE_UNIT.sub("", heading.lower()))
        and not named
    ):
        raise InputError(
            f"has the heading {heading[:60]!r}, which names no capacity. {_NAME_THE_UNITS} {_LOSSES}"
        )
    clock = re.search(
        r"time|(?<![a-z])(m?s|sec\w*)(?![a-z/])", _RATE_UNIT.sub(lambda m: "_" * len(m[0]), heading.lower())
    )
    times, rates = table.T[::-1] if named and clock and named.start() < clock.start() else table.T
    _check_rising(times, rows, "Sort the lines by their times, which stand in the first column.")
    steps = np.diff(times)
    if not steps.any():
        raise InputError("gives a rate for one moment only. Give more lines, or set network.capacity_kbps.")
    if not named and np.isin(rates, (0, 1)).all():
        raise InputError(
            f"has only 0 and 1 in its second column, which may mark losses. {_LOSSES} "
            f"If they are rates: {_NAME_THE_UNITS}"
        )
    if not named and np.median(rates) >= _MOST_MBPS:
        raise InputError(
            f"has rates of about {np.median(rates):g}, which may be Mbit/s or kbit/s. {_NAME_THE_UNITS}"
        )
    if unit_ms is None and (np.median(steps) >= _LONGEST_STEP_S or steps.sum() > _LONGEST_S):
        raise InputError(
            f"has times {np.median(steps):g} apart, which may be seconds or milliseconds. {_NAME_THE_UNITS}"
        )
    unit_kbps = _KBPS["m"]
    if named:
        if named[0].isupper() and named[2] == "B":
            raise InputError(f"has the unit {named[0]}, which may count bits or bytes. {_NAME_THE_UNITS}")
        unit_kbps = _KBPS[named[1].lower()] * (8 if named[2] == "B" or "y" in named[2].lower() else 1)
    time_name = next(
        word for word in ("seconds", "ms", "minutes", "us") if _MS[word] == (unit_ms or _MS["s"])
    )
    # Each rate holds from its time on, and the last for as long as the one before it.
    duration_ms = np.append(steps, steps[steps > 0][-1]) * _MS[time_name]
    kind = f"a table of {time_name} and {named[0] if named else 'Mbit/s'}"
    return NetworkTrace.of_capacity(kind, duration_ms[duration_ms > 0], unit_kbps * rates[duration_ms > 0])


def _hairpin(rows: Rows) -> NetworkTrace:
    spans = []
    for number, line in rows:
        if not (row := _HAIRPIN_ROW.fullmatch(line)):
            raise InputError(
                f"has {line[:40]!r} in line {number}. Write Hairpin's lines as '6.24Mbps 23.2ms 0.00'."
            )
        spans.append(
            (
                float(row[1]) * _KBPS[row[2]],
                float(row[5]) / (100 if row[6] else 1),
                float(row[3]) * _MS[row[4]],
                0,
            )
        )
    kind = f"a Hairpin trace with a line for each {_HAIRPIN_STEP_MS} ms"
    return NetworkTrace(kind, np.full(len(spans), float(_HAIRPIN_STEP_MS)), *np.array(spans).T)


def _opennetlab(text: str) -> NetworkTrace:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON ({error}). Copy it again, or mend that place.") from error
    ways = content if isinstance(content, dict) else {}
    way = next(
        (
            name
            for name in ("uplink", "downlink")
            if isinstance(ways.get(name), dict) and ways[name].get("trace_pattern")
        ),
        None,
    )
    if way is None or not isinstance(pattern := ways[way]["trace_pattern"], list):
        raise InputError(f"has no list under uplink.trace_pattern, as OpenNetLab's traces have. {_FORMATS}")
    spans = []
    for number, entry in enumerate(pattern, 1):
        given = {"loss": 0, "rtt": 0, "jitter": 0, **(entry if isinstance(entry, dict) else {})}
        for key in (keys := ("duration", "capacity", "loss", "rtt", "jitter")):
            if type(given.get(key)) not in (int, float):
                raise InputError(
                    f"has no number for {key} in entry {number} of its trace_pattern. Mend that entry."
                )
        spans.append([given[key] for key in keys])
    table = np.array(spans, float)
    return NetworkTrace(f"the {way} of an OpenNetLab trace", *table[table[:, 0] != 0].T)


def _check(trace: NetworkTrace) -> None:
    columns = {"duration": trace.duration_ms, "capacity": trace.kbps, "loss": trace.loss}
    for name, values in (columns | {"round trip": trace.round_trip_ms, "jitter": trace.jitter_ms}).items():
        if (bad := values[~(np.isfinite(values) & (values >= 0))]).size:
            raise InputError(f"has a {name} of {bad[0]:g}. Give a number that is not negative.")
    if not trace.kbps.any():
        raise InputError("has no capacity at any time. Check that it is the right file.")
    if trace.loss.max() > 1:
        raise InputError(
            f"has a loss of {trace.loss.max():g}, which may be a percentage. Write losses as fractions from 0 to 1."
        )
