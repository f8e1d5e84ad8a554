"""The quality suites, which are data: an experiment, its clips, and the rows to show."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from framemend.bench.figure import DAVIS_OBJECTS, FACE_CLIPS, SIX_CLIPS, Bench, Figure
from framemend.errors import InputError, check_choice, suggestion
from framemend.metrics import bd_rate
from framemend.report.results import Results

_CLIP_SETS = {"six": SIX_CLIPS, "faces": FACE_CLIPS, "davis": DAVIS_OBJECTS}
_USUAL_FRAMES = 60
"""The default of ``frames`` in ``conf/bench.yaml``. A suite's own length grows and shrinks with that key."""

_PERCENT = ("%", "in 100")
"""Shares are shown in these units. Two figures in the first are compared by difference, in the second by ratio."""

Names = str | Sequence[str]


@dataclass(frozen=True)
class Row:
    """What to show of a suite's runs. Each list gives one figure for each of its entries.

    Attributes:
        metric: As in the results.
        variant: ``each`` is every variant that has the metric.
        peer: The variant to compare with.
        run: Which of the suite's ``runs``; by default each.
        condition: One condition's name; a family's, for its mean; ``each``; or ``mean``, that of all.
        clips: One clip's name; one of the suite's ``groups``, for its mean; ``each``; or ``mean``.
        unit: By default dB for PSNR, and otherwise none.
        take: ``mean`` of the conditions; the ``best`` gain over the peer among them; or the ``bd_rate``
            against the peer, with the conditions as the points of the curves.
        published: The published figure, or gain over the peer, which ours then stands beside.
    """

    metric: Names
    variant: Names = "each"
    peer: Names = ""
    run: Names | None = None
    condition: Names = "mean"
    clips: Names = "mean"
    unit: str | None = None
    take: str = "mean"
    published: float | None = None

    def __post_init__(self) -> None:
        check_choice("take", self.take, ("mean", "best", "bd_rate") if self.peer else ("mean",))


class QualitySuite:
    """Runs an experiment on some clips. With no data folder, the built-in clip stands in for them.

    In overrides, ``{data}`` is the data folder and ``{clip}`` the clip's name. A run that names that folder is left
    out where there is none.

    Args:
        experiment: Its name.
        clips: Their names, or those of a set: ``six``, ``faces`` or ``davis``.
        rows: The fields of each :class:`Row`.
        path: Where a clip lies in the data folder.
        frames: How many are used; None leaves that to the experiment.
        settings: Overrides for every run.
        with_data: Those that need the data folder.
        with_clip: Those of single clips.
        runs: Names further overrides, with each of which every clip is run.
        groups: Names sets of clips.
    """

    def __init__(
        self,
        experiment: str,
        clips: Names,
        rows: Sequence[Mapping[str, Any]],
        path: str = "video/{clip}.mp4",
        frames: int | None = _USUAL_FRAMES,
        settings: Sequence[str] = (),
        with_data: Sequence[str] = (),
        with_clip: Mapping[str, Sequence[str]] | None = None,
        runs: Mapping[str, Sequence[str]] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.experiment, self.rows = experiment, [Row(**row) for row in rows]
        self.clips = _CLIP_SETS.get(clips, [clips]) if isinstance(clips, str) else clips
        self.frames, self.settings = frames, settings
        self.with_data, self.with_clip = ["source.path={data}/" + path, *with_data], with_clip or {}
        self.runs, self.groups = runs or {"": ()}, groups or {}

    def __call__(self, bench: Bench) -> Iterator[Figure]:
        clips = self.clips if bench.data else ["built-in"]
        groups = {"mean": clips, **{clip: [clip] for clip in clips}, **(self.groups if bench.data else {})}

        @functools.cache
        def results(run: str, clip: str) -> Results:
            return bench.run(self.experiment, f"{clip} {run}".strip(), *self.overrides(bench, run, clip))

        possible = [run for run, own in self.runs.items() if bench.data or "{data}" not in "".join(own)]
        for row in self.rows:
            runs = possible if row.run is None else _listed(row.run)
            for run, group in itertools.product(runs, _listed(row.clips, clips)):
                if group in groups:
                    yield from _figures(row, [group, run], [results(run, clip) for clip in groups[group]])
                elif bench.data:
                    raise InputError(f"A row shows the clips {group}. {suggestion(group, groups)}")

    def overrides(self, bench: Bench, run: str, clip: str) -> list[str]:
        """Those of one run on one clip."""
        length = (
            [f"source.frames={max(2, self.frames * bench.frames // _USUAL_FRAMES)}"] if self.frames else []
        )
        own = [*self.with_data, *self.with_clip.get(clip, ())] if bench.data else []
        return [
            override.replace("{clip}", clip).replace("{data}", str(bench.data))
            for override in (*length, *self.settings, *own, *self.runs[run])
        ]


def _listed(names: Names, each: Sequence[str] = ()) -> list[str]:
    entries = [names] if isinstance(names, str) else names
    return list(dict.fromkeys(name for entry in entries for name in (each if entry == "each" else [entry])))


def _figures(row: Row, labels: list[str], runs: list[Results]) -> Iterator[Figure]:
    outcomes = runs[0].outcomes
    for metric in _listed(row.metric):
        conditions = _listed(row.condition, [outcome.condition for outcome in outcomes])
        variants = _listed(row.variant, [outcome.variant for outcome in outcomes if metric in outcome.values])
        for condition, variant, peer in itertools.product(conditions, variants, _listed(row.peer)):
            if variant != peer:
                yield _figure(row, labels, runs, metric, condition, variant, peer)


def _figure(
    row: Row, labels: list[str], runs: list[Results], metric: str, condition: str, variant: str, peer: str
) -> Figure:
    own = (outcome for outcome in runs[0].outcomes if outcome.variant == variant)
    # A name that matches nothing goes on to Results.value, which refuses it with a suggestion.
    chosen = [o.condition for o in own if condition in ("mean", o.family, o.condition)] or [condition]

    def table(metric: str, variant: str) -> np.ndarray:
        return np.array([[results.value(metric, variant, name) for name in chosen] for results in runs])

    if row.take == "bd_rate":
        curves = (
            np.stack([table("kbps", name), table(metric, name)], 2).tolist() for name in (peer, variant)
        )
        name = _name(labels, condition, f"BD-rate by {metric} of {variant}")
        return Figure(name, 100 * fmean(map(bd_rate, *curves)), "%", peer)
    unit = ("dB" if metric.startswith("psnr") else "") if row.unit is None else row.unit
    scale = 100 if unit in _PERCENT else 1
    ours = scale * table(metric, variant).mean(0)
    theirs = scale * table(metric, peer).mean(0) if peer else np.zeros_like(ours)
    if row.take == "best":
        best = (ours - theirs).argmax()
        condition, ours, theirs = chosen[best], ours[[best]], theirs[[best]]
    name = _name(labels, condition, f"{metric} of {variant}")
    if row.published is None:
        return Figure(name, fmean(ours), unit, peer, fmean(theirs) if peer else None)
    return Figure(
        f"{name} over {peer}" if peer else name, fmean(ours - theirs), unit, "published", row.published
    )


def _name(labels: list[str], condition: str, figure: str) -> str:
    return f"{', '.join(filter(None, [*labels, '' if condition == 'mean' else condition]))}: {figure}"
