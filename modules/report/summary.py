"""The summary that a report begins with: who wins, by how much, and whether the trials suffice to say so."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from framemend.link.rate import TOLERANCE
from framemend.report.entries import Entry, mean_entries, metrics_of, quantities_of
from framemend.report.figures import WinnerMap
from framemend.report.maps import winner_maps
from framemend.report.rankings import Lead, Ranking, overall, rankings
from framemend.report.results import estimate
from framemend.report.tables import Table, figure, labelled_table

_MOST_TRIALS = 10_000
"""Variants that only more trials than these would tell apart are as good as equal."""

_SAME_MS = 1
"""Delays that differ by less count as equal."""


@dataclass(frozen=True)
class Summary:
    """Sentences; a table of the winners, where there are several conditions; and maps, where these span two axes."""

    sentences: list[str]
    tables: list[Table]
    maps: list[WinnerMap]


def summarise(entries: Sequence[Entry]) -> Summary:
    """For the entries of one experiment. Several clips are judged by their mean."""
    metric = quantities_of(entries)[metrics_of(entries)[0]]
    if metric.higher_is_better is None:
        mend = f"Set objective.metric to another, or +metrics.{metric.key}.higher_is_better for your own."
        return Summary(
            [f"No winner is named, as it is not known whether more {metric.key} is better. {mend}"], [], []
        )
    each = rankings(mean_entries(entries) or entries, metric)
    whole, compared = overall(each), [ranking for ranking in each if ranking.leads]
    sentences = list(_verdict(whole, len(each))) if whole else []
    sentences += _with_least_delay(whole) if whole else []
    maps = list(winner_maps(compared))
    if (
        whole
        and not maps
        and (upsets := [c for c in compared if c.winner.name != whole.winner.name and not c.doubts])
    ):
        sentences.append(f"Under {upsets[0].condition}, however, {upsets[0].winner.name} wins.")
    return Summary(
        [*sentences, *(own.sentence for own in maps)], [_winners(compared)] if len(compared) > 1 else [], maps
    )


def _verdict(ranking: Ranking, conditions: int) -> Iterator[str]:
    winner, metric, leads, doubts = ranking.winner, ranking.metric, ranking.leads, ranking.doubts
    means = [f"{len(winner.clips)} clips"] * bool(len(winner.clips)) + [f"{conditions} conditions"] * (
        conditions > 1
    )
    over = f" in the mean of {' and '.join(means)}" if means else ""
    if not leads:
        yield f"{winner.name} has a {metric.key} of {figure(winner.samples, metric)}{metric.suffix}{over}."
        return
    score = f"a {metric.key} of {figure(winner.samples, metric, interval=False)}{metric.suffix}{over}"
    if ties := [lead.other.name for lead in leads if lead.is_tie]:
        yield f"{_joined([winner.name, *ties])} tie, with {score}."
    else:
        yield f"{winner.name} {'comes first' if doubts else 'wins'}, with {score}."
    behind = [lead for lead in leads if not lead.is_tie]
    if not behind:
        return
    named = [behind[0], *[lead for lead in behind[1:] if lead.other.is_baseline][:1]]
    parts = [
        f"{figure(lead.gaps, metric)}{metric.suffix} over "
        f"{'the baseline ' * lead.other.is_baseline}{lead.other.name}{_cost_remark(ranking, lead)}"
        for lead in named
    ]
    interval = f" (paired 95% interval{'s' * (len(parts) > 1)})" if any("±" in part for part in parts) else ""
    yield f"The lead is {', and '.join(parts)}{interval}."
    yield _enough([lead for lead in doubts if not lead.is_tie], int(estimate(behind[0].gaps).trials))
    if len(clips := behind[0].clips):
        yield (
            f"It is ahead of {behind[0].other.name} on {int((clips > 0).sum())} of the {len(clips)} clips. "
            f"With an interval over the clips, which speaks for other such clips, that lead is "
            f"{figure(clips, metric)}{metric.suffix}."
        )


def _joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _cost_remark(ranking: Ranking, lead: Lead) -> str:
    extra = ranking.winner.kbps / lead.other.kbps - 1
    later_ms = ranking.winner.delay_ms - lead.other.delay_ms
    costs = [f"{abs(extra):.0%} {'more' if extra > 0 else 'less'} rate"] * (abs(extra) > TOLERANCE)
    costs += [f"{abs(later_ms):.0f} ms {'more' if later_ms > 0 else 'less'} delay"] * (
        abs(later_ms) >= _SAME_MS
    )
    return f" at {' and '.join(costs)}" if costs else ""


def _with_least_delay(ranking: Ranking) -> Iterator[str]:
    """Waiting always helps, so a winner that waits longer than others does not end the question."""
    least_ms = min(competitor.delay_ms for competitor in ranking.competitors)
    if ranking.winner.delay_ms - least_ms >= _SAME_MS:
        first = next(own for own in ranking.competitors if own.delay_ms - least_ms < _SAME_MS)
        score = f"{figure(first.samples, ranking.metric, interval=False)}{ranking.metric.suffix}"
        yield f"At the least delay, {least_ms:.0f} ms, {first.name} comes first, with {score}."


def _enough(doubts: Sequence[Lead], trials: int) -> str:
    if trials < 2:
        return "A single trial gives no interval."
    if not doubts:
        return f"The {trials} trials suffice to say so."
    needed = max(lead.trials_needed for lead in doubts)
    outlook = (
        "the gap is too small to matter"
        if needed > _MOST_TRIALS
        else f"about trials={_rounded(needed)} would"
    )
    return f"The {trials} trials do not suffice to tell it from {_joined([d.other.name for d in doubts])}; {outlook}."


def _rounded(count: float) -> int:
    """Up to two digits, as the estimate is rough."""
    unit = 10 ** max(0, len(str(int(count))) - 2)
    return math.ceil(count / unit) * unit


def _winners(each: Sequence[Ranking]) -> Table:
    metric, rows = each[0].metric, []
    unit = f" ({metric.unit})" if metric.unit else ""
    for ranking in each:
        lead = ranking.leads[0]
        clear = "tie" if lead.is_tie else "no" if ranking.doubts else "yes"
        labels = {"condition": ranking.condition, "winner": ranking.winner.name, "next": lead.other.name}
        figures = {
            metric.heading: figure(ranking.winner.samples, metric, interval=False),
            f"lead{unit}": figure(lead.gaps, metric),
            "enough trials": clear,
        }
        rows.append((labels, figures))
    caption = (
        "The lead over the next best has its paired 95% interval. The trials are enough if the winner's "
        "lead over every other variant is larger than its interval."
    )
    return labelled_table("Who wins where", caption, rows)
