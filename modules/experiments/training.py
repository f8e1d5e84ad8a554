"""A training run from its config."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf

from framemend.errors import InputError, check_choice, check_range
from framemend.experiments.build import build
from framemend.experiments.identity import first_bytes_identity, identity
from framemend.experiments.resources import pick_device, threads
from framemend.experiments.settings import Config
from framemend.io import open_clip
from framemend.io.collection import find_clips
from framemend.io.limits import local_path
from framemend.learned.network.concealer import LearnedConcealer, network_version
from framemend.learned.training.clips import ClipStore
from framemend.learned.training.dataset import LossyScenes
from framemend.learned.training.losses import SquaredError
from framemend.learned.training.process_group import ProcessGroup, joined, local_rank
from framemend.learned.training.session import START_AGAIN, Checkpoint, Session, write_whole
from framemend.learned.training.trainer import Learner, Trainer
from framemend.report.results import INCIDENTAL

_FREE = (*INCIDENTAL, "workers", "folder", "tensorboard", "cache_gb", "mixed_precision")
"""The keys that a resumed training may change, besides ``schedule.rounds``."""

_SECOND_RELEASE = "0.2.0"

_BUILTIN_FRAMES = 60
"""Validation takes so many frames of the built-in clip, and training as many after them."""


@dataclass(frozen=True)
class _Clips:
    """The files for training and for validation, and what else lies in their folder. None is the built-in clip."""

    training: list[Path | None]
    held_out: list[Path | None]
    passed_over: list[Path]


def train(config: Config, progress: Callable[[str, float], None]) -> Iterator[str]:
    """Train, or go on from the checkpoint in ``out``. Yields a line for the user after each round."""
    out, device = Path(str(config["out"])).expanduser(), pick_device(config["device"], local_rank())
    check_range("seed", config["seed"], 0, 1 << 62, whole=True)
    check_range("validation.scenes", config["validation"]["scenes"], 1, 10**7, whole=True)
    check_choice("tensorboard", config["tensorboard"], (True, False))
    if config["frames"] is not None:
        check_range("frames", config["frames"], 1, 10**7, whole=True)
    clips = _find_clips(config)
    run = _identity(config, clips)
    saved = None if config["overwrite"] else Checkpoint.read(out / "checkpoint.pt")
    if saved and saved.run != run and not _as_released(config, clips, saved, out):
        raise InputError(
            f"{out / 'checkpoint.pt'} is from a training with other settings or clips; "
            f"see config.yaml there. {START_AGAIN}"
        )
    with threads(config["threads"]), joined(device) as process_group:
        trainer = _trainer(config, clips.training, out, device, process_group, saved)
        checks = _scenes(config, clips.held_out, out, 0, length=config["validation"]["scenes"], trials=1)
        session = Session(trainer, checks, config["validation"]["every"], out, run, config["tensorboard"])
        out.mkdir(parents=True, exist_ok=True)
        process_group.share(None)  # Every process has read the folder before the first one writes to it.
        if not process_group.rank:
            if saved:
                Checkpoint(run, saved.trainer, saved.log, saved.baseline, saved.best).publish(out)
            write_whole(out / "config.yaml", OmegaConf.to_yaml(config).encode())
            yield from (
                f"Passed over {path}: it is no video, and no folder of images." for path in clips.passed_over
            )
        yield from session.run(saved, progress)


def _identity(config: Any, clips: _Clips, release: str | None = None) -> str:
    settings = {key: value for key, value in config.items() if key not in _FREE}
    settings["schedule"] = {**config["schedule"], "rounds": None}
    files = [{"path": str(path)} for path in (*clips.training, *clips.held_out) if path]
    digests = (
        identity({**settings, "source": None}, release),
        identity({"clips": files, "source": None}, release).partition("-")[2],
    )
    return "-".join(digests)


def _as_released(config: Config, clips: _Clips, saved: Checkpoint, out: Path) -> bool:
    """Whether a checkpoint of an earlier release had these clips, and these values for the keys in its ``config.yaml``.

    Keys that came after release 0.2 must be switched off, as they are by default.
    """
    first_release = saved.best is None

    def agree(old: Any, new: Any, key: str = "") -> bool:
        if isinstance(old, dict) and isinstance(new, dict):
            added = not first_release and any(new[name] for name in new.keys() - old.keys() - {*_FREE})
            return not added and all(agree(value, new.get(name), name) for name, value in old.items())
        if key == "_target_":  # Some classes have moved.
            return str(old).rpartition(".")[2] == str(new).rpartition(".")[2]
        return key in (*_FREE, "rounds") or old == new

    stored = OmegaConf.to_container(OmegaConf.load(path)) if (path := out / "config.yaml").is_file() else {}
    if not first_release:
        return (
            bool(stored) and agree(stored, config) and saved.run == _identity(stored, clips, _SECOND_RELEASE)
        )
    files = {str(n): {"path": str(path)} for n, path in enumerate([*clips.training, *clips.held_out]) if path}
    return saved.run.partition("-")[2] == first_bytes_identity(files).partition("-")[2] and agree(
        stored, config
    )


def _find_clips(config: Config) -> _Clips:
    folder = local_path(config["folder"], "folder") if config["folder"] is not None else Path()

    def listed(key: str, names: Any) -> list[Path]:
        names = names if isinstance(names, list) else [] if names is None else [names]
        return [local_path(folder / Path(str(name)).expanduser(), key).resolve() for name in names]

    training = listed("clips", config["clips"])
    held_out = listed("validation.clips", config["validation"]["clips"])
    others: list[Path] = []
    if not training and config["folder"] is None:
        return _Clips([None], [*held_out] or [None], others)
    if not training:
        if not folder.is_dir():
            raise InputError(f"folder is {folder}, which is a file. Give single clips as clips=[A,B].")
        found, others = find_clips(folder)
        training = [path for path in sorted(path.resolve() for path in found) if path not in held_out]
    if not held_out:
        held_out = list(dict.fromkeys(training))[::-5]
        training = [path for path in training if path not in held_out]
    if not training:
        raise InputError("No clip is left to train on, as validation needs its own. Give two clips or more.")
    for path in set(training) & set(held_out):
        raise InputError(f"{path} is in both clips and validation.clips. Take it out of one.")
    return _Clips([*training], [*held_out], others)


def _scenes(
    config: Config, paths: list[Path | None], out: Path, builtin_start: int, **settings: int
) -> LossyScenes:
    openers = {
        path: functools.partial(
            open_clip, *((path, config["frames"]) if path else (None, _BUILTIN_FRAMES, builtin_start))
        )
        for path in paths
    }
    for opener in openers.values():
        opener()  # A file that is no clip is refused now, and not when a scene first draws it.
    codecs, channels = (
        [build(stage, f"{key}.{name}") for name, stage in (config[key] or {}).items() if stage]
        for key in ("codecs", "channels")
    )
    maker, concealer = build(config["scenes"], "scenes"), build(config["baseline"], "baseline")
    clips = ClipStore([openers[path] for path in paths], config["cache_gb"], out)
    return LossyScenes(clips, codecs, channels, maker, concealer, seed=config["seed"], **settings)


def _learner(config: Config, saved: Checkpoint | None) -> Learner:
    settings = config["learner"]
    if saved and str(settings.get("_target_")).endswith(LearnedConcealer.__name__):
        settings = {**settings, "weights": None, "version": network_version(saved.trainer["network"])}
    learner, criterion = build(settings, "learner"), build(config["loss"], "loss")
    if not all(hasattr(learner, name) for name in ("network", "examples", "loss")):
        raise InputError(
            f"learner is a {type(learner).__name__}, which lacks network, examples or loss. "
            "Train a plain model with learner=model learner.model=FILE.py:CLASS."
        )
    if not any(parameter.requires_grad for parameter in learner.network.parameters()):
        raise InputError(f"{type(learner.network).__name__} has no parameters to train. Give another model.")
    if not callable(criterion):
        raise InputError(f"loss is {criterion!r}, which cannot be called. Choose one with loss=NAME.")
    if hasattr(learner, "criterion"):
        learner.criterion = criterion
    elif not isinstance(criterion, SquaredError):
        raise InputError(
            f"{type(learner).__name__} has no attribute criterion, so it cannot take another loss."
        )
    return learner


def _trainer(
    config: Config,
    paths: list[Path | None],
    out: Path,
    device: torch.device,
    process_group: ProcessGroup,
    saved: Checkpoint | None,
) -> Trainer:
    schedule = build(config["schedule"], "schedule")
    torch.manual_seed(config["seed"])
    learner: Any = _learner(config, saved)
    source = learner if device.type == "cpu" else _learner(config, saved)
    optimizer = build(config["optimizer"], "optimizer", model=learner.to(device).network)
    history = getattr(learner, "example_history", getattr(learner, "history", 2))
    scenes = _scenes(
        config, paths, out, _BUILTIN_FRAMES, length=schedule.scenes, trials=config["trials"], history=history
    )
    workers, mixed_precision = config["workers"], config["mixed_precision"]
    return Trainer(learner, source, optimizer, scenes, schedule, workers, mixed_precision, process_group)
