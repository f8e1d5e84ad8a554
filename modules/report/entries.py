"""The outcomes of many runs as one list, labelled with the settings in which the runs differ."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from framemend.report.results import INCIDENTAL, Outcome, Results

K = TypeVar("K", bound=Hashable)
Setting = float | str


@dataclass(frozen=True)
class Entry:
    """An outcome, its run, and that run's value of each swept key."""

    run: Results
    outcome: Outcome
    swept: dict[str, Setting]

    @property
    def source(self) -> str:
        return self.run.source["name"]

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
    def series(self) -> str:
        """The variant, with the swept keys that are no numbers."""
        named = {key: value for key, value in self.settings.items() if isinstance(value, str)}
        return f"{self.outcome.variant} {spelt(named)}".strip()

    @property
    def is_baseline(self) -> bool:
        variants = [outcome.variant for outcome in self.run.outcomes]
        wanted = self.run.config["baseline"]
        first = wanted if wanted in variants else next((v for v in variants if v != "lossless"), variants[0])
        return self.outcome.variant == first


def spelt(settings: dict[str, Any]) -> str:
    return " ".join(
        f"{key}={value}" if isinstance(value, str) else f"{key}={value:g}" for key, value in settings.items()
    )


def grouped(entries: Iterable[Entry], key: Callable[[Entry], K]) -> dict[K, list[Entry]]:
    groups: dict[K, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(key(entry), []).append(entry)
    return groups


def _setting(run: Results, key: str) -> Setting:
    value: Any = run.config
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return run.overrides.get(key, "default")


def swept_settings(runs: Sequence[Results]) -> list[dict[str, Setting]]:
    """For each run, its value of every key that was overridden and is not the same in all."""
    told = {"experiment", *INCIDENTAL}
    paths = {(run.source["name"], run.overrides.get("source.path")) for run in runs}
    if len(paths) == len({name for name, _ in paths}):
        told |= {"source.path", "source.masks", "source.faces"}
    keys = dict.fromkeys(key for run in runs for key in run.overrides if key not in told)
    differ = [key for key in keys if len({_setting(run, key) for run in runs}) > 1]
    return [{key: _setting(run, key) for key in differ} for run in runs]


def entries_of(runs: Sequence[Results]) -> list[Entry]:
    """Runs in the order of their sources and swept values."""
    pairs = sorted(
        zip(runs, swept_settings(runs), strict=True),
        key=lambda pair: (pair[0].source["name"], [(isinstance(v, str), v) for v in pair[1].values()]),
    )
    return [Entry(run, outcome, swept) for run, swept in pairs for outcome in run.outcomes]


def metrics_of(entries: Iterable[Entry]) -> list[str]:
    """The main metric first."""
    runs = {id(entry.run): entry.run for entry in entries}
    return list(dict.fromkeys(metric for run in runs.values() for metric in run.metrics))
