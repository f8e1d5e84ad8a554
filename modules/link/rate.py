"""Setting a codec or an erasure code so that a link takes a given rate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from framemend.errors import InputError
from framemend.transport import ReedSolomon

TOLERANCE = 0.03
"""Rates that differ by no more than this share count as equal."""

_CLOSE_ENOUGH = 0.01
_MOST_ENCODES = 8
_LEAST_SLOPE = 0.2
"""Two nearly equal rates would otherwise send the next secant step far away."""


class Match(NamedTuple):
    """The stage that came nearest, its setting in words, and the rate in kbit/s that it gives."""

    stage: Any
    setting: str
    kbps: float


def match_rate(stage: Any, kbps: float, measure: Callable[[Any], float]) -> Match:
    """Search among copies of ``stage``, a codec or an erasure code. ``measure`` gives the link's rate with one."""
    if stage is None:
        raise InputError("rate.by is fec, but the link has none. Set fec=reed_solomon.")
    return (_by_fec if isinstance(stage, ReedSolomon) else _by_codec)(stage, kbps, measure)


def _by_fec(fec: ReedSolomon, kbps: float, measure: Callable[[Any], float]) -> Match:
    """Bisect over ``k``: the rate falls as it grows."""
    tried, low, high = [], 1, fec.n - 1
    while low <= high:
        k = (low + high) // 2
        code = ReedSolomon(fec.n, k, fec.frames, fec.protect)
        tried.append(Match(code, f"RS({fec.n}, {k})", measure(code)))
        low, high = (k + 1, high) if tried[-1].kbps > kbps else (low, k - 1)
    return min(tried, key=lambda match: abs(match.kbps - kbps))


def _by_codec(codec: Any, kbps: float, measure: Callable[[Any], float]) -> Match:
    """Secant steps on the logarithms of the rate and of one setting for the whole clip, in sixteenths."""
    if hasattr(codec, "at_quantiser"):
        name, make, value, slope, highest = "quantiser", codec.at_quantiser, codec.quantiser, -1.0, 31
    elif hasattr(codec, "at_rate"):
        name, make, value, slope, highest = "kbps", codec.at_rate, round(kbps), 1.0, 10**6
    else:
        raise InputError(
            "This codec has no quantiser or kbps to adjust. Set rate.kbps and rate.match to null."
        )
    tried: dict[float, Match] = {}
    while value not in tried and len(tried) < _MOST_ENCODES:
        stage = make(value)
        tried[value] = Match(stage, f"{name} {value:g}", measure(stage))
        best, *others = sorted(tried, key=lambda v: abs(math.log(tried[v].kbps / kbps)))
        gap = math.log(kbps / tried[best].kbps)
        if abs(gap) < _CLOSE_ENOUGH:
            break
        if others:
            rise = math.log(tried[best].kbps / tried[others[0]].kbps) / math.log(best / others[0])
            slope = math.copysign(max(abs(rise), _LEAST_SLOPE), slope)
        value = min(max(round(16 * best * math.exp(gap / slope)) / 16, 1), highest)
    return tried[best]
