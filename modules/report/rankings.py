"""Ranking the variants that met the same losses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from framemend.report.entries import LOSSLESS, Entry, aligned, grouped, pooled, spelt
from framemend.report.quantities import Quantity
from framemend.report.results import estimate

_POWER = 1.96 + 0.84
"""The standard errors that a gap must span to be found at the 95% level in four runs out of five."""


@dataclass(frozen=True)
class Competitor:
    """One variant's figures for the main metric.

    Attributes:
        name: As the report shows it.
        samples: One for each trial.
        clips: The mean on each clip; empty for a single clip.
        kbps: Its rate, or NaN.
        is_baseline: Whether it is that of its run.
        delay_ms: Its delay, or NaN where all variants have the same.
    """

    name: str
    samples: np.ndarray
    clips: np.ndarray
    kbps: float
    is_baseline: bool
    delay_ms: float

    @property
    def mean(self) -> float:
        return float(estimate(self.samples).value)


@dataclass(frozen=True)
class Lead:
    """By how much the winner is better than ``other`` in each trial, and on each clip."""

    other: Competitor
    gaps: np.ndarray
    clips: np.ndarray

    @property
    def is_tie(self) -> bool:
        return not np.nan_to_num(self.gaps).any()

    @property
    def is_clear(self) -> bool:
        """Whether the paired 95% interval lies above zero."""
        gap = estimate(self.gaps)
        return bool(gap.value > gap.ci95)

    @property
    def trials_needed(self) -> float:
        """To show a gap of this size and spread; infinite where there is no gap."""
        gap = estimate(self.gaps)
        if not gap.value > 0 or gap.trials < 2:
            return math.inf
        # Two more, as Student's interval is wider than the normal one. Not every trial need have a figure.
        counted = (_POWER * np.nanstd(self.gaps, ddof=1) / gap.value) ** 2 + 2
        return max(len(self.gaps) + 2, math.ceil(counted * len(self.gaps) / gap.trials))


@dataclass(frozen=True)
class Ranking:
    """The variants under one condition, the best first.

    Attributes:
        where: The clip, the named condition and the swept choices that set it apart from the others.
        axes: Its numbers, such as the loss rate.
        competitors: At least one.
        metric: What ranks them.
    """

    where: str
    axes: dict[str, float]
    competitors: list[Competitor]
    metric: Quantity

    @property
    def condition(self) -> str:
        return f"{self.where} {spelt(self.axes)}".strip()

    @property
    def winner(self) -> Competitor:
        return self.competitors[0]

    @property
    def leads(self) -> list[Lead]:
        """Over each of the others, the runner-up first."""
        sign, leads = 1 if self.metric.higher_is_better else -1, []
        for other in self.competitors[1:]:
            ours, theirs = aligned([self.winner.samples, other.samples])
            leads.append(Lead(other, sign * (ours - theirs), sign * (self.winner.clips - other.clips)))
        return leads

    @property
    def doubts(self) -> list[Lead]:
        """The leads that the trials do not show, the closest first."""
        return [lead for lead in self.leads if not lead.is_clear]


def _ranked(where: str, axes: dict[str, float], competitors: list[Competitor], metric: Quantity) -> Ranking:
    sign = -1 if metric.higher_is_better else 1
    return Ranking(where, axes, sorted(competitors, key=lambda competitor: sign * competitor.mean), metric)


def _competitors(group: Sequence[Entry], metric: str) -> list[Competitor]:
    """A variant that a swept choice does not touch counts once."""
    competitors = []
    for variant, own in grouped(group, lambda entry: entry.variant).items():
        distinct = [same[0] for same in grouped(own, lambda e: e.outcome.samples(metric).tobytes()).values()]
        for entry in distinct:
            clips = [estimate(member.outcome.samples(metric)).value for member in entry.members]
            name = f"{variant} {spelt(entry.methods)}".strip() if len(distinct) > 1 else variant
            rate, delay = (float(estimate(entry.outcome.samples(key)).value) for key in ("kbps", "delay_ms"))
            competitors.append(
                Competitor(
                    name, entry.outcome.samples(metric), np.array(clips), rate, entry.is_baseline, delay
                )
            )
    return competitors


def rankings(entries: Sequence[Entry], metric: Quantity) -> list[Ranking]:
    """One for each clip and condition."""
    several = len({entry.source for entry in entries}) > 1

    def place(entry: Entry) -> tuple[str, tuple[tuple[str, float], ...]]:
        where = [entry.source if several else "", entry.outcome.family, spelt(entry.circumstances)]
        return " ".join(filter(None, where)), tuple(entry.axes.items())

    competing = (e for e in entries if e.outcome.variant != LOSSLESS and metric.key in e.outcome.values)
    return [
        _ranked(where, dict(axes), _competitors(group, metric.key), metric)
        for (where, axes), group in grouped(competing, place).items()
    ]


def overall(each: Sequence[Ranking]) -> Ranking | None:
    """The mean over the rankings, of the variants that took part in all; None if there are none."""
    fields = [{competitor.name: competitor for competitor in ranking.competitors} for ranking in each]
    competitors = []
    for name in (name for name in (fields[0] if fields else ()) if all(name in field for field in fields)):
        own = [field[name] for field in fields]
        samples, clips = pooled([c.samples for c in own]), np.mean([c.clips for c in own], 0)
        rate, delay = np.mean([(c.kbps, c.delay_ms) for c in own], 0).tolist()
        competitors.append(Competitor(name, samples, clips, rate, own[0].is_baseline, delay))
    return _ranked("", {}, competitors, each[0].metric) if competitors else None
