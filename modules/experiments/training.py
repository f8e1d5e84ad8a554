"""A training run from its config: clips, checkpoints, the log and the weights."""

import csv
import functools
import io
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf
from safetensors.torch import save

from framemend.errors import InputError, check_range
from framemend.experiments.build import build
from framemend.experiments.identity import first_bytes_identity as identity
from framemend.experiments.resources import pick_device, threads
from framemend.io import open_clip
from framemend.io.limits import local_path
from framemend.learned.training.dataset import LossyScenes
from framemend.learned.training.trainer import Trainer, validate
from framemend.types import Frame

Config = dict[str, Any]

_INCIDENTAL = ("workers", "folder")
"""Besides those of every run, the keys that a resumed training may change."""

_BUILTIN_FRAMES = 60


def train(config: Config, progress: Callable[[str, float], None]) -> Iterator[str]:
    """Train, or go on from the checkpoint in ``out``. Yields a line for the user after each round."""
    out, device = Path(str(config["out"])).expanduser(), pick_device(config["device"])
    check_range("seed", config["seed"], 0, 1 << 62, whole=True)
    for key in "scenes", "every":
        check_range(f"validation.{key}", config["validation"][key], 1, 10**7, whole=True)
    if config["frames"] is not None:
        check_range("frames", config["frames"], 1, 10**7, whole=True)
    training, held_out = _clip_paths(config)
    named = {str(n): {"path": str(path)} for n, path in enumerate([*training, *held_out]) if path}
    settings = identity({key: value for key, value in config.items() if key not in _INCIDENTAL})
    run = f"{settings.partition('-')[0]}-{identity(named).partition('-')[2]}"
    saved = None if config["overwrite"] else _checkpoint(out / "checkpoint.pt", run)
    with threads(config["threads"]):
        trainer = _trainer(config, training, device)
        checks = _scenes(config, held_out, 0, length=config["validation"]["scenes"], trials=1)
        out.mkdir(parents=True, exist_ok=True)
        _write(out / "config.yaml", OmegaConf.to_yaml(config).encode())
        log: list[dict[str, float | None]] = saved["log"] if saved else []
        if saved:
            trainer.load_state_dict(saved["trainer"])
            _publish(out, trainer, log)
            yield f"Resuming after round {trainer.done} of {trainer.schedule.rounds}."
        progress("validating the baseline", 0)
        baseline = saved["baseline"] if saved else validate(checks, checks.concealer)
        start = time.process_time() - (saved["log"][-1]["cpu_seconds"] if saved else 0)
        for loss in trainer.rounds(progress):
            due = trainer.done % config["validation"]["every"] == 0 or trainer.done == trainer.schedule.rounds
            score = validate(checks, trainer.learner, device) if due else None
            row = {"round": trainer.done, "loss": loss, "psnr_y": score, "psnr_y_baseline": baseline}
            log.append({**row, "cpu_seconds": round(time.process_time() - start)})
            buffer = io.BytesIO()
            torch.save(
                {"run": run, "trainer": trainer.state_dict(), "log": log, "baseline": baseline}, buffer
            )
            _write(out / "checkpoint.pt", buffer.getvalue())
            _publish(out, trainer, log)
            scored = (
                ""
                if score is None
                else f", validation {score:.2f} dB ({score - baseline:+.2f} on the baseline)"
            )
            yield f"Round {trainer.done} of {trainer.schedule.rounds}: loss {loss:.4g}{scored}"
    yield f"Weights: {out / 'weights.safetensors'}"


def _clip_paths(config: Config) -> tuple[list[Path | None], list[Path | None]]:
    """The clips for training and for validation. None is the built-in clip."""
    folder = local_path(config["folder"], "folder") if config["folder"] is not None else Path()

    def listed(key: str, names: Any) -> list[Path]:
        names = names if isinstance(names, list) else [] if names is None else [names]
        return [local_path(folder / Path(str(name)).expanduser(), key).resolve() for name in names]

    training, held_out = (
        listed("clips", config["clips"]),
        listed("validation.clips", config["validation"]["clips"]),
    )
    if not training and config["folder"] is None:
        return [None], [*held_out] or [None]
    if not training:
        if not folder.is_dir():
            raise InputError(f"folder is {folder}, which is a file. Give single clips as clips=[A,B].")
        found = sorted(path.resolve() for path in folder.iterdir() if not path.name.startswith("."))
        training = [path for path in found if path not in held_out]
    if not held_out:
        held_out = list(dict.fromkeys(training))[::-5]
        training = [path for path in training if path not in held_out]
    if not training:
        raise InputError("No clip is left to train on, as validation needs its own. Give two clips or more.")
    for path in set(training) & set(held_out):
        raise InputError(f"{path} is in both clips and validation.clips. Take it out of one.")
    return [*training], [*held_out]


def _scenes(config: Config, paths: list[Path | None], builtin_start: int, **settings: int) -> LossyScenes:
    """Training and validation take different parts of the built-in clip."""

    def read(path: Path | None) -> Frame:
        clip = open_clip(path, config["frames"]) if path else open_clip(None, _BUILTIN_FRAMES, builtin_start)
        return Frame.cat([item.frame for item in clip])

    codecs, channels = (
        [build(stage, f"{key}.{name}") for name, stage in (config[key] or {}).items() if stage]
        for key in ("codecs", "channels")
    )
    maker, concealer = build(config["scenes"], "scenes"), build(config["baseline"], "baseline")
    clips = list(map(functools.cache(read), paths))
    return LossyScenes(clips, codecs, channels, maker, concealer, seed=config["seed"], **settings)


def _trainer(config: Config, paths: list[Path | None], device: torch.device) -> Trainer:
    schedule = build(config["schedule"], "schedule")
    torch.manual_seed(config["seed"])
    learner = build(config["learner"], "learner")
    if not all(hasattr(learner, name) for name in ("network", "examples", "loss")):
        raise InputError(
            f"learner is a {type(learner).__name__}, which lacks network, examples or loss. "
            "Train a plain model with learner=model learner.model=FILE.py:CLASS."
        )
    if not any(parameter.requires_grad for parameter in learner.network.parameters()):
        raise InputError(f"{type(learner.network).__name__} has no parameters to train. Give another model.")
    source = learner if device.type == "cpu" else build(config["learner"], "learner")
    optimizer = build(config["optimizer"], "optimizer", model=learner.to(device).network)
    sizes = {"length": schedule.scenes, "trials": config["trials"], "history": getattr(learner, "history", 2)}
    scenes = _scenes(config, paths, _BUILTIN_FRAMES, **sizes)
    return Trainer(learner, source, optimizer, scenes, schedule, config["workers"])


def _checkpoint(path: Path, run: str) -> Config | None:
    if not path.exists():
        return None
    mend = "Choose another out, or start again with overwrite=true."
    try:
        saved = torch.load(path, "cpu", weights_only=True)
    except Exception as error:  # An unpickler can fail in any way.
        raise InputError(f"{path} is damaged, or no checkpoint of framemend-train. {mend}") from error
    if not isinstance(saved, dict) or saved.get("run") != run:
        raise InputError(
            f"{path} is from a training with other settings or clips; see config.yaml there. {mend}"
        )
    return saved


def _publish(out: Path, trainer: Trainer, log: list[dict[str, float | None]]) -> None:
    weights = trainer.learner.network.state_dict()
    _write(
        out / "weights.safetensors", save({name: w.cpu().contiguous().clone() for name, w in weights.items()})
    )
    text = io.StringIO()
    writer = csv.DictWriter(text, log[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(log)
    _write(out / "log.csv", text.getvalue().encode())


def _write(path: Path, content: bytes) -> None:
    """A kill at any moment leaves the old file or the new one."""
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
