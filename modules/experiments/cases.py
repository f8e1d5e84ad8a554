"""From an experiment's config to its cases: every variant under every condition."""

from __future__ import annotations

import copy
import dataclasses
import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from omegaconf import OmegaConf

from framemend.errors import InputError, suggestion
from framemend.experiments.build import build
from framemend.experiments.checkpoints import by_checkpoint
from framemend.experiments.settings import Config, Settings

_ALWAYS_NAMED = ("loss_rate", "errors", "bit_error_rate")
"""The axes that name an otherwise nameless condition even when they have one value."""


@dataclass(frozen=True)
class Case:
    """One variant under one condition.

    Attributes:
        variant: The variant's name.
        family: The named condition, or "" where the experiment has none.
        axes: The value of each key that was given as a list, such as ``{"loss_rate": 0.1}``.
        config: The whole config, with the variant's and the condition's settings laid over it.
        rate_peer: The case whose rate this one meets, even if ``only`` leaves it out.
    """

    variant: str
    family: str
    axes: dict[str, float]
    config: Config
    rate_peer: Case | None = None

    @cached_property
    def settings(self) -> Settings:
        """The typed keys of its config."""
        return Settings.of(self.config)

    @property
    def condition(self) -> str:
        """The name in the results, such as ``bursts loss_rate=0.1``."""
        parts = [self.family, *(f"{key}={value:g}" for key, value in self.axes.items())]
        return " ".join(filter(None, parts)) or "default"

    def stage(self, key: str, **extra: Any) -> Any:
        """Build the stage that the config holds under ``key``; None where it holds none."""
        return build(self.config.get(key), key, **extra)


def resolve(config: Config) -> Config:
    """Fill in interpolations. A stage chosen as ``none``, which is empty, becomes None."""

    def tidy(node: Any) -> Any:
        return ({key: tidy(value) for key, value in node.items()} or None) if isinstance(node, dict) else node

    return tidy(OmegaConf.to_container(OmegaConf.create(config), resolve=True, throw_on_missing=True))


def expand(config: Config, chosen: Mapping[str, str]) -> list[Case]:
    """List the cases of an unresolved config.

    Args:
        config: With ``variants`` and ``conditions``, which are laid over the rest: first the condition.
        chosen: The overrides that the user gave. None of them may be without effect.
    """
    base = {key: value for key, value in config.items() if key not in ("variants", "conditions")}
    variants, conditions = (_layers(config, key) for key in ("variants", "conditions"))
    if "" in variants:
        variants = {chosen.get("concealer", "default"): {}}
    added = _add_chosen_concealers(variants, chosen)
    for key in chosen:
        for name, layers in (("variants", variants), ("conditions", conditions)):
            if all(_sets(layer, key.split(".")) for layer in layers.values()):
                raise InputError(
                    f"Each of this experiment's {name} sets {key} itself, so yours would do nothing. "
                    f"Change {name}.{list(layers)[-1]}.{key} instead."
                )
    cases = []
    for family, condition in conditions.items():
        shared = _overlay(base, condition)
        axes = _axes(resolve(shared), bool(family))
        resolved, origins = _split({name: resolve(_overlay(shared, own)) for name, own in variants.items()})
        origins = {name: origin for name, origin in origins.items() if resolved[name].get("enabled", True)}
        wanted = _wanted(origins, base["only"], added)
        for name in origins:
            axes = {**_axes(resolved[name], named=True), **axes}
        label = family or ("" if axes else _channel_name(shared))
        for values in itertools.product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            every = {name: Case(name, label, point, _at(own, point)) for name, own in resolved.items()}
            cases += [_with_rate_peer(every[name], every) for name in wanted]
    return cases


def _split(variants: Mapping[str, Config]) -> tuple[dict[str, Config], dict[str, str]]:
    """A variant that lists checkpoints gives way to one for each. Gives the configs, and where each came from."""
    listed = {name: by_checkpoint(config) for name, config in variants.items()}
    files = [file for name, own in listed.items() if name != "lossless" for file in own]
    by_file_alone = len(set(files)) == len(files) and variants.keys().isdisjoint(files)
    configs: dict[str, Config] = {}
    origins: dict[str, str] = {}
    for name, own in listed.items():
        if not own or name == "lossless":  # That one loses nothing, so any checkpoint serves.
            members = {name: next(iter(own.values()), variants[name])}
        else:
            members = {file if by_file_alone else f"{name} {file}": config for file, config in own.items()}
        configs |= members
        origins |= dict.fromkeys(members, name)
    firsts = {origin: name for name, origin in reversed(origins.items())}
    for name, config in configs.items():
        if (match := str((config["rate"] or {}).get("match"))) in firsts.keys() - configs.keys():
            configs[name] = _overlay(config, {"rate": {"match": firsts[match]}})
    return configs, origins


def _with_rate_peer(case: Case, every: Mapping[str, Case]) -> Case:
    match = case.settings.rate.match
    if match is None or str(match) == case.variant:
        return case
    if str(match) not in every:
        raise InputError(
            f"{case.variant} meets the rate of {match}, which is no variant here. {suggestion(str(match), every)}"
        )
    return dataclasses.replace(case, rate_peer=every[str(match)])


def _layers(config: Config, key: str) -> dict[str, Config]:
    """The variants or the conditions, less those that are set to null."""
    layers = {str(name): layer for name, layer in (config[key] or {}).items() if layer is not None}
    for name, layer in layers.items():
        if not isinstance(layer, dict):
            raise InputError(f"{key}.{name} is {layer!r}. Give keys and values, such as {{loss_rate: 0.1}}.")
        for unknown in layer.keys() - config.keys():
            raise InputError(f"{key}.{name} sets {unknown}, which is no key. {suggestion(unknown, config)}")
    return layers or {"": {}}


def _add_chosen_concealers(variants: dict[str, Config], chosen: Mapping[str, str]) -> list[str]:
    """Where each variant names its own concealer, the user's joins them as a variant of its name."""
    added = []
    for key in ("concealer", "shape_concealer"):
        if key in chosen and all(key in layer for layer in variants.values()):
            variants.pop(chosen[key], None)
            variants[chosen[key]] = {}
            added.append(chosen[key])
    return added


def _wanted(origins: Mapping[str, str], only: Any, added: list[str]) -> list[str]:
    """``only`` may name a variant that lists checkpoints, or single ones of those."""
    variants = dict.fromkeys([*origins.values(), *origins])
    names = (
        list(variants) if only is None else [*map(str, only if isinstance(only, list) else [only]), *added]
    )
    for name in names or ["nothing"]:
        if name not in variants:
            raise InputError(f"only names {name}, which is no variant here. {suggestion(name, variants)}")
    named = {origins.get(name) for name in names if origins.get(name) != name}
    whole = set(names) - named
    return [name for name, origin in origins.items() if name in names or origin in whole]


def _sets(layer: Any, path: list[str]) -> bool:
    """Whether laying ``layer`` over a config replaces what stands at ``path``."""
    if not path or path[0] not in layer:
        return False
    return _replaces(layer[path[0]]) or _sets(layer[path[0]], path[1:])


def _replaces(value: Any) -> bool:
    return not isinstance(value, dict) or not value or "_target_" in value


def _overlay(base: Config, layer: Config) -> Config:
    """A stage that names its class replaces the one below; other keys merge."""
    merged = dict(base)
    for key, value in layer.items():
        merged[key] = (
            value if _replaces(value) or not isinstance(base.get(key), dict) else _overlay(base[key], value)
        )
    return merged


def _places(config: Config) -> Iterator[tuple[Config, str]]:
    """Each key, in any stage, that has the name of an axis."""
    stages = [value for value in config.values() if isinstance(value, dict)]
    for stage in stages:
        stages += [value for value in stage.values() if isinstance(value, dict)]
        yield from ((stage, key) for key in stage if key in config["axes"] and not _is_steps(key, stage[key]))


def _is_steps(key: str, value: Any) -> bool:
    """A list of pairs is one capacity that changes over time."""
    return (
        key == "capacity_kbps" and isinstance(value, list) and any(isinstance(step, list) for step in value)
    )


def _axes(config: Config, named: bool) -> dict[str, list[float]]:
    axes = {}
    for stage, key in _places(config):
        if isinstance(stage[key], list) or (key in _ALWAYS_NAMED and not named):
            values = stage[key] if isinstance(stage[key], list) else [stage[key]]
            if not values or any(isinstance(v, bool) or not isinstance(v, int | float) for v in values):
                raise InputError(
                    f"{key} is {stage[key]!r}. Give a number or a list of them, such as [0.05,0.1]."
                )
            axes[key] = list(dict.fromkeys(values))
    return axes


def _at(config: Config, point: dict[str, float]) -> Config:
    config = copy.deepcopy(config)
    for stage, key in [*_places(config), *((config, key) for key in point if key in config)]:
        if isinstance(stage[key], list):
            stage[key] = point[key]
    return config


def _channel_name(config: Config) -> str:
    target = (config.get("channel") or {}).get("_target_", "")
    return re.sub("_?channel$", "", target.rpartition(".")[2].lower())
