"""Choosing and running suites."""

import math
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf

from framemend.bench.figure import Bench, Figure
from framemend.errors import InputError, check_range, suggestion
from framemend.experiments.build import build
from framemend.experiments.resources import pick_device, threads, versions
from framemend.io.limits import local_path
from framemend.report.tables import Table


def suite_configs() -> dict[str, dict[str, Any]]:
    """Those of ``conf/suite``, by name."""
    files = sorted((resources.files("framemend.conf") / "suite").iterdir(), key=lambda file: file.name)
    configs: Any = OmegaConf.to_container(
        OmegaConf.merge(*(OmegaConf.create(f.read_text("utf-8")) for f in files))
    )
    return configs


def shipped_suite(name: str) -> Callable[[Bench], Iterator[Figure]]:
    """Build one of them."""
    return build(suite_configs()[name], name)


def run_suites(config: dict[str, Any]) -> Iterator[Table]:
    """One table for each suite that ``conf/bench.yaml`` asks for, as soon as it is measured."""
    suites, only = suite_configs(), config["only"]
    if only in (None, "all"):
        slow = [name for name in suites if name in config["slow"] or name.endswith("_quality")]
        only = [name for name in suites if name not in (*slow, *config.get("by_name", ()))] + (
            slow if only else []
        )
    names = [str(name) for name in (only if isinstance(only, list) else [only])]
    for name in names:
        if name not in suites:
            raise InputError(f"only names {name}, which is no suite. {suggestion(name, suites)}")
    check_range("frames", config["frames"], 2, 10**4, whole=True)
    check_range("repeats", config["repeats"], 1, 10**4, whole=True)
    data = local_path(config["data"], "data") if config["data"] else None
    out = Path(str(config["out"])).expanduser() if config["out"] else None
    bench = Bench(data, pick_device(config["device"]), config["frames"], config["repeats"], out)
    with threads(config["threads"]), torch.no_grad():
        caption = f"{bench.device}, {torch.get_num_threads()} threads, {data or 'built-in clip'}"
        for name in names:
            figures = list(shipped_suite(name)(bench))
            yield _table(name, caption, figures, bench.device)
            if failed := [f"{figure.name}: {figure.failure}" for figure in figures if figure.failure]:
                advice = (
                    "If these are kernels of a GPU, device=cpu avoids them. Please report the versions above."
                )
                raise InputError(
                    "\n".join([f"{len(failed)} of {len(figures)} checks failed.", *failed, advice])
                )


def _table(name: str, caption: str, figures: list[Figure], device: torch.device) -> Table:
    header, rows = ["figure", "peer", "ours", "theirs", "compared"], [_row(figure) for figure in figures]
    if any(figure.failure is not None for figure in figures):
        header.append("check")
        rows = [[*row, "FAIL" if own.failure else "pass"] for row, own in zip(rows, figures, strict=True)]
        found = [f"{package} {version}" for package, version in versions(device).items()]
        caption = ", ".join(
            [caption, *([torch.cuda.get_device_name(device)] if device.type == "cuda" else []), *found]
        )
    return Table(name, caption, header, rows, 2)


def _row(figure: Figure) -> list[str]:
    def number(value: float | None, unit: str) -> str:
        if value is None or math.isnan(value):
            return ""
        digits = ".2f" if unit in ("dB", "%") else ".0f" if abs(value) >= 1000 else ".4g"
        return f"{value:{digits}} {unit}".strip()

    ours, theirs = (number(value, figure.unit) for value in (figure.value, figure.peer_value))
    return [figure.name, figure.peer, ours, theirs, figure.comparison]
