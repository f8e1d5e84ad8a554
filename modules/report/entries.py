"""The outcomes of many runs as one list, labelled with the settings in which the runs differ."""

import dataclasses
import os
import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import TypeVar

import numpy as np

from framemend.report.quantities import Quantities, quantities
from framemend.report.results import INCIDENTAL, Outcome, Results

K = TypeVar("K", bound=Hashable)
Setting = float | str

LOSSLESS = "lossless"
"""The variant that loses no packet. It is a ceiling, and competes with none."""

_CIRCUMSTANCES = ("channel", "source", "network", "loss_rate", "seed", "spare_first_frame")
"""A swept choice under one of these keys changes the task, and not the way in which it is solved."""

_DEFAULT = "default"
"""The value of a swept key in a run that did not set it."""


def printable(text: str) -> str:
    """With control characters spelt out, as they would break a line or an SVG file, or steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda found: repr(found[0])[1:-1], text)


def shown_name(variant: str) -> str:
    """In a report, "lossless" would read as lossless coding."""
    return "no loss" if variant == LOSSLESS else printable(variant)


@dataclass(frozen=True)
class Entry:
    """An outcome with its labels.

    Attributes:
        run: Where it comes from.
        outcome: Its figures.
        swept: That run's value of each swept key.
        source: The name of its clip, with as much of its path as tells it from the others.
        members: For a mean over the clips, the entry of each clip.
    """

    run: Results
    outcome: Outcome
    swept: dict[str, Setting]
    source: str
    members: tuple["Entry", ...] = ()

    @property
    def variant(self) -> str:
        return shown_name(self.outcome.variant)

    @property
    def settings(self) -> dict[str, Setting]:
        """The swept keys that the condition's name does not tell."""
        return {
            key: value for key, value in self.swept.items() if key.rpartition(".")[2] not in self.outcome.axes
        }

    @property
    def axes(self) -> dict[str, float]:
        """Every number that a curve could run over."""
        return {**self.outcome.axes, **{k: v for k, v in self.settings.items() if not isinstance(v, str)}}

    @property
    def choices(self) -> dict[str, str]:
        """The swept keys that are no numbers."""
        return {key: value for key, value in self.settings.items() if isinstance(value, str)}

    @property
    def circumstances(self) -> dict[str, str]:
        """The choices that set the task."""
        return {key: value for key, value in self.choices.items() if key.startswith(_CIRCUMSTANCES)}

    @property
    def methods(self) -> dict[str, str]:
        """The choices that compete, such as a model's weights."""
        return {key: value for key, value in self.choices.items() if not key.startswith(_CIRCUMSTANCES)}

    @property
    def series(self) -> str:
        """The name of its curve."""
        return f"{self.variant} {spelt(self.choices)}".strip()

    @property
    def is_baseline(self) -> bool:
        variants = [outcome.variant for outcome in self.run.outcomes]
        wanted = self.run.baseline
        first = wanted if wanted in variants else next((v for v in variants if v != LOSSLESS), variants[0])
        return self.outcome.variant == first


def spelt(settings: Mapping[str, Setting]) -> str:
    return " ".join(
        f"{key}={value}" if isinstance(value, str) else f"{key}={value:g}" for key, value in settings.items()
    )


def grouped(entries: Iterable[Entry], key: Callable[[Entry], K]) -> dict[K, list[Entry]]:
    groups: dict[K, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(key(entry), []).append(entry)
    return groups


def source_labels(runs: Sequence[Results]) -> list[str]:
    """Each run's clip. Clips of one name get their folders, or else their suffixes, as far as these differ."""
    paths = [PurePath(os.path.normpath(str(run.setting("source.path") or ""))) for run in runs]
    clips = {(run.source["name"], path) for run, path in zip(runs, paths, strict=True)}

    def label(name: str, path: PurePath) -> str:
        others = [other for own, other in clips if own == name and other != path]
        tails = (path.parts[-count:] for count in range(1, len(path.parts) + 1))
        unique = (tail for tail in tails if all(other.parts[-len(tail) :] != tail for other in others))
        return "/".join(next(unique, path.parts)) if others and path.parts else name

    return [label(run.source["name"], path) for run, path in zip(runs, paths, strict=True)]


def _setting(run: Results, key: str) -> Setting:
    value = run.setting(key)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return run.overrides.get(key, _DEFAULT)


def swept_settings(runs: Sequence[Results]) -> list[dict[str, Setting]]:
    """For each run, its value of every key that was overridden and is not the same in all."""
    told, labels = {"experiment", "source.path", "export", "videos", *INCIDENTAL}, source_labels(runs)
    for key in ("source.masks", "source.faces", "codec.stream"):  # Each clip may have its own.
        if (
            len({(label, _setting(run, key)) for label, run in zip(labels, runs, strict=True)})
            == len(set(labels))
            > 1
        ):
            told.add(key)
    keys = dict.fromkeys(key for run in runs for key in run.overrides if key not in told)
    differ = [key for key in keys if len({_setting(run, key) for run in runs}) > 1]
    return [{key: _setting(run, key) for key in differ} for run in runs]


def _order(value: Setting) -> tuple[int, object]:
    """Numbers, then the default, then text with ``epoch2`` before ``epoch10``."""
    if not isinstance(value, str):
        return 0, value
    parts = re.split("([0-9]{1,18})", value)
    return 1 + (value != _DEFAULT), [int(part) if index % 2 else part for index, part in enumerate(parts)]


def entries_of(runs: Sequence[Results]) -> list[Entry]:
    """Runs in the order of their sources and swept values."""
    labelled = sorted(
        zip(runs, swept_settings(runs), source_labels(runs), strict=True),
        key=lambda own: (own[2], [*map(_order, own[1].values())]),
    )
    return [Entry(run, outcome, swept, label) for run, swept, label in labelled for outcome in run.outcomes]


def by_experiment(runs: Sequence[Results]) -> dict[str, list[Entry]]:
    """The entries of each experiment, labelled with the settings in which its own runs differ."""
    names = dict.fromkeys(run.experiment for run in runs)
    return {name: entries_of([run for run in runs if run.experiment == name]) for name in names}


def aligned(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Runs of trials as ``(runs, trials)``, so that they can be added or subtracted trial by trial.

    A longer run is cut to the shortest, and shifted so that it keeps its mean.
    """
    count = min(map(len, samples))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        shifts = [np.nanmean(own) - np.nanmean(own[:count]) if len(own) > count else 0 for own in samples]
    return np.array([own[:count] + shift for own, shift in zip(samples, shifts, strict=True)])


def pooled(samples: Sequence[np.ndarray]) -> np.ndarray:
    """The mean of several runs in each trial. Its spread is right whether or not the runs met the same losses."""
    rows = aligned(samples)
    if not np.isnan(rows).any():
        return rows.mean(0)
    # Each run counts once, however few of its trials have a figure. A trial that has none in any run gets none.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        means = np.nanmean(rows, 1, keepdims=True)
        deviations = np.nanmean(rows - means, 0)
        return means.mean() + deviations - np.nanmean(deviations)


def mean_entries(entries: Sequence[Entry]) -> list[Entry]:
    """The mean over the clips of all that was measured on every clip; nothing if there is only one."""
    sources, means = {entry.source for entry in entries}, []
    for group in grouped(
        entries, lambda e: (e.outcome.variant, e.outcome.condition, spelt(e.settings))
    ).values():
        members = tuple({entry.source: entry for entry in group}.values())
        if len(members) == len(sources) > 1:
            first = members[0].outcome
            values = {name: pooled([m.outcome.samples(name) for m in members]) for name in first.values}
            outcome = Outcome.of(first.variant, first.condition, first.family, first.axes, values, {})
            label = f"mean of {len(sources)} clips"
            means.append(dataclasses.replace(members[0], outcome=outcome, source=label, members=members))
    return means


def _runs(entries: Iterable[Entry]) -> Iterable[Results]:
    return {id(entry.run): entry.run for entry in entries}.values()


def metrics_of(entries: Iterable[Entry]) -> list[str]:
    """The main metric first."""
    return list(dict.fromkeys(metric for run in _runs(entries) for metric in run.metrics))


def quantities_of(entries: Iterable[Entry]) -> Quantities:
    return quantities(
        {name: own for run in _runs(entries) for name, own in (run.setting("metrics") or {}).items()}
    )
