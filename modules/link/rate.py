"""Setting a codec or an erasure code so that a link takes a given rate."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from framemend.compat.stages import as_codec
from framemend.contracts import Codec
from framemend.errors import InputError
from framemend.link.transmission import Transmission
from framemend.protect import ReedSolomon

TOLERANCE = 0.03
"""Rates that differ by no more than this share count as equal."""

_CLOSE_ENOUGH = 0.01
_MOST_ENCODES = 8
_LEAST_SLOPE = 0.2
"""Two nearly equal rates would otherwise send the next secant step far away."""


Send = Callable[[Any, Sequence[range]], dict[range, Transmission]]
"""Sends the clip with a stage in place of the link's own, for each batch of trials."""


class Match(NamedTuple):
    """A stage, its setting in words, and what the link sent with it."""

    stage: Any
    setting: str
    sent: dict[range, Transmission]

    @property
    def kbps(self) -> float:
        """The mean rate of the trials."""
        return fmean(rate for transmission in self.sent.values() for rate in transmission.kbps.tolist())


def match_rate(stage: Any, by: str, kbps: float, send: Send, chunks: Sequence[range], costly: bool) -> Match:
    """Search among copies of ``stage``, a codec or an erasure code, for the one nearest to ``kbps``.

    Where each trial is coded anew, which is ``costly``, one trial finds the neighbourhood first.
    """
    if by == "fec":
        if not isinstance(stage, ReedSolomon):
            raise InputError(
                "rate.by is fec, but the link's fec is no Reed-Solomon code. Set fec=reed_solomon."
            )
        return _by_fec(stage, kbps, lambda code: send(code, chunks))
    search = _CodecSearch(as_codec(stage), kbps)
    if costly and sum(map(len, chunks)) > 1:
        search.run(lambda codec: send(codec, [chunks[0][:1]]), TOLERANCE)
    return search.run(lambda codec: send(codec, chunks), _CLOSE_ENOUGH * (2 if costly else 1))


def _by_fec(fec: ReedSolomon, kbps: float, send: Callable[[Any], dict[range, Transmission]]) -> Match:
    """Bisect over ``k``: the rate falls as it grows."""
    tried, low, high = [], 1, fec.n - 1
    while low <= high:
        k = (low + high) // 2
        code = fec.at_k(k)
        tried.append(Match(code, f"RS({fec.n}, {k})", send(code)))
        low, high = (k + 1, high) if tried[-1].kbps > kbps else (low, k - 1)
    return min(tried, key=lambda match: abs(match.kbps - kbps))


class _CodecSearch:
    """Secant steps on the logarithms of the rate and of one setting for the whole clip, in sixteenths."""

    def __init__(self, codec: Codec, kbps: float) -> None:
        self._kbps = kbps
        self._make: Callable[[float], Any]
        if codec.quantiser is not None:
            self._name, self._make, self._highest = "quantiser", codec.at_quantiser, 31
            self._value, self._slope = codec.quantiser, -1.0
        else:
            self._name, self._make, self._highest = "kbps", codec.at_rate, 10**6
            self._value, self._slope = round(kbps), 1.0

    def run(self, send: Callable[[Any], dict[range, Transmission]], tolerance: float) -> Match:
        """Go on from where the last run ended."""
        gaps: dict[float, float] = {}
        while self._value not in gaps and len(gaps) < _MOST_ENCODES:
            codec = self._make(self._value)
            match = Match(codec, f"{self._name} {self._value:g}", send(codec))
            gaps[self._value] = math.log(self._kbps / match.kbps)
            nearest, *others = sorted(gaps, key=lambda value: abs(gaps[value]))
            if nearest == self._value:
                best = match
            if others:
                rise = (gaps[others[0]] - gaps[nearest]) / math.log(nearest / others[0])
                self._slope = math.copysign(max(abs(rise), _LEAST_SLOPE), self._slope)
            step = round(16 * nearest * math.exp(gaps[nearest] / self._slope)) / 16
            self._value = min(max(step, 1), self._highest)
            if abs(gaps[nearest]) < tolerance:
                break
        return best
