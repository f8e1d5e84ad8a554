"""Checking a request as far as its config alone allows. Nothing here imports torch, so mistakes are told at once."""

import difflib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Self

from omegaconf import OmegaConf

from framemend.errors import InputError, suggestion
from framemend.experiments.cases import Case, expand, resolve
from framemend.experiments.config import Request
from framemend.experiments.settings import Config, Settings

_CLOSE = 0.8
"""difflib's ratio above which an unknown key is taken for a slip of the pen."""


@dataclass(frozen=True)
class Plan:
    """A run that is ready to start.

    Attributes:
        request: What was asked for.
        config: Its config, resolved.
        settings: The typed keys of that config.
        cases: Every variant under every condition.
        notes: On the settings that have no effect.
    """

    request: Request
    config: Config
    settings: Settings
    cases: list[Case]
    notes: list[str]

    @classmethod
    def of(cls, request: Request) -> Self:
        """Raises :class:`InputError` for what cannot work."""
        config = resolve(request.config)
        _fit_objective(config, request)
        settings, notes = Settings.of(config), list(_unused_keys(request, config))
        cases = expand(request.config, request.overrides)
        variants = dict.fromkeys([*map(str, config["variants"] or ()), *(case.variant for case in cases)])
        for key, name in (("baseline", settings.baseline), ("objective.variant", settings.objective.variant)):
            if name is not None and str(name) not in variants:
                raise InputError(
                    f"{key} is {name}, which is no variant here. {suggestion(str(name), variants)}"
                )
        return cls(request, config, settings, cases, notes)

    @property
    def clip_name(self) -> str:
        return Path(str(self.settings.source.path or "builtin")).stem


def _fit_objective(config: Config, request: Request) -> None:
    """A choice of metrics may leave out the one that the experiment would report first."""
    metric = (config["objective"] or {}).get("metric")
    optional = resources.files("framemend.conf") / "metrics" / f"{metric}.yaml"
    if (
        metric in (config["metrics"] or ())
        or not optional.is_file()
        or "_target_" not in optional.read_text("utf-8")
    ):
        return
    if "objective.metric" in request.overrides:
        raise InputError(f"objective.metric is {metric}, which is not measured. Add it to metrics=[...].")
    config["objective"]["metric"] = None


def _unused_keys(request: Request, config: Config) -> Iterator[str]:
    """A key that was added with ``+`` or by an experiment's file can be misspelt without Hydra noticing."""
    shipped = OmegaConf.create((resources.files("framemend.conf") / "config.yaml").read_text("utf-8"))
    known = {
        *map(str, shipped),
        "metrics",
        "experiment",
        *(key for entry in shipped.defaults[1:] for key in entry),
    }
    quoted = set(re.findall(r"\$\{\.*(\w+)", json.dumps(request.config)))
    our_study = str((config["study"] or {}).get("_target_")).startswith("framemend.")
    for key in (key for key in map(str, config) if key not in known | quoted):
        close = difflib.get_close_matches(key, known, 1, _CLOSE)
        if close and our_study:
            raise InputError(f"There is no key {key}, and nothing would read it. Did you mean {close[0]}?")
        if close or (our_study and key in request.added):
            yield f"{key} is no key of framemend, so it has no effect unless your own code reads it."
    if "loss_rate" in request.overrides and "loss_rate" not in quoted and our_study:
        yield "loss_rate has no effect, as no channel of this run takes it."
