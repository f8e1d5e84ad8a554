"""The keys of a config that belong to no stage, checked and typed."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from framemend.defaults import LOSS_TIMEOUT_MS, USUAL_QUEUE_MS
from framemend.errors import InputError, check_choice, check_range, suggestion

Config = dict[str, Any]
"""A config as plain data. It is what Hydra builds stages from, and what ``results.json`` stores."""

MAX_TRIALS = 100_000


@dataclass(frozen=True)
class SourceSettings:
    """The arguments of :func:`framemend.open_clip`, which checks them."""

    path: str | None = None
    frames: int | None = None
    start: int = 0
    step: int = 1
    size: str | None = None
    fps: float | str | None = None
    raw_size: str | None = None
    raw_format: str | None = None
    masks: str | None = None
    mask_object: int | None = None
    faces: str | None = None
    faces_from: int | None = None
    seconds: float | None = None


@dataclass(frozen=True)
class Objective:
    """The rows of the results whose mean a run returns to a sweeper; see :meth:`framemend.Results.value`."""

    metric: str | None = None
    variant: str | None = None
    condition: str | None = None


@dataclass(frozen=True)
class Rate:
    """A total rate to meet, or the variant whose rate to meet, and the stage that is adjusted."""

    kbps: float | None = None
    match: str | None = None
    by: str = "codec"

    def __post_init__(self) -> None:
        check_choice("rate.by", self.by, ("codec", "fec", "live"))


@dataclass(frozen=True)
class Network:
    """The arguments of :class:`framemend.Link` that describe its network. It checks them."""

    round_trip_ms: float | None = None
    playout_ms: float | None = None
    report_loss: float = 0
    header_bytes: int = 0
    capacity_kbps: float | list[list[float]] | None = None
    trace: str | None = None
    trace_loss: bool = True
    queue_ms: float | None = USUAL_QUEUE_MS
    jitter_ms: float = 0
    loss_timeout_ms: float = LOSS_TIMEOUT_MS


@dataclass(frozen=True)
class Settings:
    """``docs/experiments.md`` describes each key. Of ``metrics``, only the names are here."""

    source: SourceSettings = SourceSettings()
    objective: Objective = Objective()
    rate: Rate = Rate()
    network: Network = Network()
    metrics: tuple[str, ...] = ()
    trials: int = 8
    seed: int = 0
    seed_per_clip: bool = False
    ci95: float | None = None
    spare_first_frame: bool = True
    warm_up_seconds: float = 0
    baseline: str | None = None
    out: str | None = None
    overwrite: bool = False
    videos: bool = False
    export: str | None = None
    device: str = "auto"
    threads: int | None = None
    chunk: int | None = None

    def __post_init__(self) -> None:
        check_range("trials", self.trials, 1, MAX_TRIALS, whole=True)
        check_range("seed", self.seed, 0, 2**63 - 1, whole=True)
        check_range("warm_up_seconds", self.warm_up_seconds, 0, 10**6)
        for key in ("seed_per_clip", "spare_first_frame", "overwrite", "videos"):
            check_choice(key, getattr(self, key), (True, False))
        if self.export is not None:
            check_choice("export", self.export, ("y4m", "png"))
        if self.chunk is not None:
            check_range("chunk", self.chunk, 1, MAX_TRIALS, whole=True)
        if self.ci95 is not None:
            check_range("ci95", self.ci95, 1e-9, 1e9)

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        """From a resolved config. A key that it lacks has its default."""
        given = {}
        for field in (field for field in dataclasses.fields(cls) if field.name in config):
            value = config[field.name]
            is_block = dataclasses.is_dataclass(field.default)
            given[field.name] = _block(type(field.default), field.name, value) if is_block else value
        return cls(**{**given, "metrics": tuple(map(str, config.get("metrics") or ()))})


def _block(kind: Any, name: str, values: object) -> Any:
    known = [field.name for field in dataclasses.fields(kind)]
    if not isinstance(values, dict | None):
        raise InputError(f"{name} is {values!r}. Set one of its keys, such as {name}.{known[0]}={values}.")
    for key in (key for key in values or () if key not in known):
        raise InputError(f"There is no key {name}.{key}. {suggestion(str(key), known)}")
    return kind(**values or {})
