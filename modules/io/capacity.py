"""Telling traces of capacity from traces of loss, which some of them resemble."""

import re
from pathlib import Path

import numpy as np

from framemend.errors import InputError
from framemend.io import sequence
from framemend.io.network_trace import MAHIMAHI_BITS
from framemend.io.trace_text import speaks_of_packets

_MAHIMAHI_NAME = re.compile(r"\.(up|down)(link)?$|mahi|\d[_-]?[km]bps", re.IGNORECASE)
_LATEST_START = 1000
"""A Mahimahi trace starts within so many milliseconds, where RTP's sequence numbers start at random (RFC 3550)."""
_MOST_REPEATED, _MOST_MISSING = 0.05, 0.25
"""Rising numbers are taken for those of packets up to these shares, which few networks in use exceed."""
_NUMBER = r"\d+(?:[.,]\d*)?(?:e[-+]?\d+)?"


def _could_be_times(numbers: np.ndarray, lost: int) -> bool:
    """Whether rising numbers are as likely Mahimahi's milliseconds as flags or the numbers of received packets."""
    if numbers[-1] <= 1:
        return bool(numbers[0] == lost == 1)
    if numbers[0] >= _LATEST_START:
        return False
    steps = np.diff(numbers)
    gaps = np.flatnonzero(steps > 1)
    return bool(
        not sequence.counts_up(numbers.tolist())
        or (steps == 0).sum() > max(1, _MOST_REPEATED * len(steps))
        or (steps[gaps] - 1).sum() > _MOST_MISSING * (np.ptp(numbers) + 1)
        # A constant rate skips single milliseconds at even distances.
        or (len(gaps) > 3 and steps.max() == 2 and np.ptp(np.diff(gaps)) <= 1)
    )


def _mahimahi(rows: list[str], name: str, lost: int) -> str | None:
    if not all(re.fullmatch(r"\d{1,10}(\.0*)?", row) for row in rows):
        return None
    times = np.array(rows, float).astype(np.int64)
    if (np.diff(times) < 0).any() or not (_MAHIMAHI_NAME.search(name) or _could_be_times(times, lost)):
        return None
    rate = (
        f"of {MAHIMAHI_BITS / 1000 * len(times) / times[-1]:.4g} Mbit/s" if times[-1] else "with no duration"
    )
    return f"a Mahimahi trace {rate}, in which each line is the millisecond at which 1,500 bytes may leave"


def _pensieve(rows: list[str]) -> str | None:
    pairs = [re.fullmatch(rf"({_NUMBER})[\s,;]+({_NUMBER})", row) for row in rows]
    if len(rows) < 2 or not all(pairs):
        return None
    seconds, rates = np.array([[float(cell.replace(",", ".")) for cell in p.groups()] for p in pairs if p]).T
    if (np.diff(seconds) <= 0).any() or np.isin(rates, (0, 1)).all() or sequence.counts_up(rates.tolist()):
        return None
    return "a table of seconds and Mbit/s, as Pensieve reads it"


def _kind(lines: list[str], name: str, lost: int) -> str | None:
    lines = [bare for line in lines if (bare := line.lower().replace('"', "").strip(" \t,;"))]
    rows, words = (
        [line for line in lines if line[0].isdigit()],
        " ".join(x for x in lines if not x[0].isdigit()),
    )
    if "trace_pattern" in words:
        return "an OpenNetLab trace"
    if rows and all(re.match(rf"{_NUMBER} ?[kmg]bps\b", row) for row in rows):
        return "a list of bit rates over time, as Hairpin's traces are"
    if re.search("capacity|bandwidth|throughput", words) and not speaks_of_packets(words.replace("loss", "")):
        return "a table of bit rates over time" if any(re.search("[2-9]", row) for row in rows) else None
    return None if not rows or speaks_of_packets(words) else _mahimahi(rows, name, lost) or _pensieve(rows)


def refuse_capacity(lines: list[str], path: Path, lost: int) -> None:
    """Raise :class:`InputError` if these lines tell what a link can carry. ``lost`` is the digit of a loss."""
    if kind := _kind(lines, path.name, lost):
        raise InputError(
            f"{path} reads as a trace of capacity: {kind}. Give it as network.trace=FILE. If it tells of lost packets, "
            "head its flags 'lost', or its numbers of received packets 'seq'."
        )
