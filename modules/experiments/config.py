"""Composing a config from overrides."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from framemend.defaults import USUAL_ROUND_TRIP_MS
from framemend.errors import InputError, suggestion
from framemend.experiments.build import build
from framemend.experiments.cases import resolve
from framemend.experiments.overrides import quote
from framemend.experiments.settings import Config

_FIRST_METRICS = {"StillsStudy": "psnr_y", "ShapeStudy": "shape_error", "TrackingStudy": "face_hit_rate"}
"""The objective of each study where the config names none, or a metric that is better in the same direction."""


def sweep_folder(out: str | None, experiment: str) -> str:
    """Where the jobs of a sweep go. The default has no time in it, so that a killed sweep finds its work."""
    return str(Path(str(out)).expanduser()) if out is not None else f"runs/{experiment}-sweep"


def best_direction(*, _root_: DictConfig) -> str:
    """``maximize`` or ``minimize``, whichever improves the objective's metric."""
    from framemend.report.quantities import quantities

    metrics: Any = OmegaConf.to_container(_root_.metrics) if _root_.metrics else {}
    study = str(_root_.study._target_)
    firsts = {"LinkStudy": next((name for name in metrics if metrics[name]), None), **_FIRST_METRICS}
    metric = _root_.objective.metric or firsts.get(study.rpartition(".")[2])
    higher = quantities(metrics)[str(metric)].higher_is_better
    if higher is None:
        raise InputError(
            f"It is not known whether more of {metric or 'the objective'} is better. "
            "Set hydra.sweeper.direction=maximize or minimize."
        )
    return "maximize" if higher else "minimize"


def if_codec_takes(key: str, value: Any, *, _root_: DictConfig) -> Any:
    """``value`` where the chosen codec has such a key, as the block codec has ``packetizer``; otherwise None."""
    return value if key in list(_root_.codec or ()) else None


def unless(value: Any, *obstacles: Any) -> Any:
    """``value`` where all ``obstacles`` are null or empty; otherwise None."""
    return value if all(own is None or own == {} for own in obstacles) else None


def usual_round_trip_ms(*, _parent_: DictConfig) -> float:
    """That of the network's trace. A file that cannot be read is reported when the link is built."""
    if (trace := _parent_.get("trace")) is None:
        return USUAL_ROUND_TRIP_MS
    from framemend.network import network

    try:
        return network.usual_round_trip_ms(trace)
    except InputError:
        return USUAL_ROUND_TRIP_MS


OmegaConf.register_new_resolver("usual_round_trip_ms", usual_round_trip_ms, replace=True)
OmegaConf.register_new_resolver("if_codec_takes", if_codec_takes, replace=True)
OmegaConf.register_new_resolver("unless", unless, replace=True)
OmegaConf.register_new_resolver("sweep_folder", sweep_folder, replace=True)
OmegaConf.register_new_resolver("best_direction", best_direction, replace=True)


@dataclass(frozen=True)
class Request:
    """A run as it was asked for.

    Attributes:
        experiment: Its name.
        config: Composed, with interpolations left open.
        overrides: The value typed for each key.
        added: The top-level keys that ``+`` added.
    """

    experiment: str
    config: Config
    overrides: dict[str, str]
    added: tuple[str, ...] = ()

    @classmethod
    def of(cls, config: DictConfig, hydra: Any) -> "Request":
        """From a composed config and its ``hydra`` node."""
        plain: Any = OmegaConf.to_container(config)
        plain.pop("hydra", None)
        task: Any = OmegaConf.to_container(hydra.overrides.task)
        added = tuple(found[1] for override in task or [] if (found := re.match(r"\+(\w+)", override)))
        return cls(str(hydra.runtime.choices.experiment), plain, typed_values(task or []), added)


def typed_values(overrides: Iterable[str]) -> dict[str, str]:
    """The value of each key, without the quotes that Hydra needs."""
    typed = (override.partition("=") for override in overrides)
    return {key.lstrip("+"): value.strip("'") for key, _, value in typed}


def composed(overrides: Iterable[str], name: str = "config") -> DictConfig:
    """One of the package's configs, with its ``hydra`` node. It works inside another Hydra app too."""
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_module("framemend.conf", version_base="1.3"):
            return compose(name, [quote(override) for override in overrides], return_hydra_config=True)
    finally:
        GlobalHydra.instance().hydra = outer


def stage(group: str, name: str, *overrides: str) -> Any:
    """Build one stage from its config, such as ``stage("concealer", "mdi", "concealer.directions=16")``."""
    config = composed([f"{group}={name}", *overrides])
    return build(resolve(Request.of(config, config.hydra).config)[group], group)


def explained(error: HydraException | OmegaConfBaseException) -> InputError:
    """Hydra's complaint as one message, with the closest key where one is misspelt."""
    cause = error.__cause__
    if found := re.search(r"InputError raised while resolving interpolation: (.*)", f"{error}\n{cause}"):
        return InputError(found[1])
    if (
        isinstance(cause, OmegaConfBaseException)
        and "not in struct" in str(cause)
        and cause.parent_node is not None
    ):
        known = [*map(str, cause.parent_node), *([] if "." in str(cause.full_key) else ["experiment"])]
        if not known:
            parent = str(cause.full_key).rpartition(".")[0]
            return InputError(
                f"There is no key {cause.full_key}, as {parent} is empty here. "
                f"Choose a stage first, with {parent}=NAME; or add a key of your own with +."
            )
        return InputError(f"There is no key {cause.full_key}. {suggestion(str(cause.key), known)}")
    for plugin, extra in (("joblib", "joblib"), ("submitit", "slurm"), ("optuna", "optuna")):
        if f"/{plugin}" in (getattr(error, "missing_cfg_file", None) or ""):
            return InputError(
                f"This plug-in of Hydra is not installed. Run: pip install 'framemend[{extra}]'"
            )
    group, _, option = (getattr(error, "missing_cfg_file", None) or "").partition("/")
    if group == "metrics":  # For a list of options, Hydra names none of those that exist.
        known = [
            file.name.removesuffix(".yaml") for file in (resources.files("framemend.conf") / group).iterdir()
        ]
        return InputError(f"There is no metric {option}. {suggestion(option, sorted(known))}")
    lines = str(error).partition("Config search path")[0].partition("See https")[0].strip().splitlines()
    message = " ".join(line.strip() for line in lines if line.strip() and "object_type=" not in line)
    if hasattr(error, "override"):
        return InputError(
            f"Cannot read the setting {error.override}: {message}. Write key=value, or key='value'."
        )
    return InputError(message)
