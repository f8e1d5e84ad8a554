"""Reading a model's weights from a safetensors file, or from a checkpoint by torch's restricted unpickler."""

import pickle
import re
import warnings
import zipfile
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor, nn

from framemend.errors import InputError
from framemend.io.limits import PathLike, local_path, reading

_TRAINING_ONLY = re.compile(r"(discriminator|generator_average|loss_\w+|\w+_evaluators?)\.")
"""The parts of LaMa's Lightning module that it leaves out when it only predicts."""


def warn_of_unsafe_unpickler(path: object) -> None:
    """Call this before torch reads a pickle. See PyTorch's advisory GHSA-63cw-57p8-fm3p."""
    if torch.__version__ < "2.10":
        warnings.warn(
            f"torch {torch.__version__} reads {path} as a pickle, through which a crafted file can run code "
            "(CVE-2026-24747). Upgrade to torch 2.10, or use only safetensors and files that you trust.",
            stacklevel=2,
        )


class _Ignored:
    """Stands in for a pickled object, so that nothing of its class is imported or run."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        return super().__new__(cls)

    def __setstate__(self, state: Any) -> None:
        pass


class _IgnoredMapping(_Ignored):
    """Torch's unpickler sets items only in its own kinds of dict."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        return OrderedDict()


def _unpickle(path: Path) -> Any:
    """A training checkpoint, such as Lightning's, has callbacks and settings beside its ``state_dict``."""
    try:
        return torch.load(path, "cpu", weights_only=True)
    except pickle.UnpicklingError:
        if not zipfile.is_zipfile(path):
            raise
        # Torch's restricted unpickler still does the reading, and finds only these stand-ins under the names.
        stand_ins: list[Any] = [
            (type("Ignored", (_IgnoredMapping if "dict" in name.lower() else _Ignored,), {}), name)
            for name in torch.serialization.get_unsafe_globals_in_checkpoint(path)
        ]
        with torch.serialization.safe_globals(stand_ins):
            stored = torch.load(path, "cpu", weights_only=True)
        if not isinstance(stored, Mapping) or "state_dict" not in stored:
            raise
        return stored["state_dict"]


def _read_checkpoint(path: Path) -> Any:
    with reading(path), path.open("rb") as file:
        is_safetensors = file.read(9)[8:] == b"{"
    if not is_safetensors:
        warn_of_unsafe_unpickler(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            return load_file(path) if is_safetensors else _unpickle(path)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path} is damaged, or holds pickled objects besides tensors, which could run code and are not "
            "loaded. Save the weights alone: torch.save(model.state_dict(), path)."
        ) from error
    except (SafetensorError, RuntimeError, EOFError, OSError, ValueError, LookupError) as error:
        raise InputError(
            f"{path} is damaged, or no state dict or safetensors file. Save or copy it again. "
            "An exported or TorchScript file goes under model."
        ) from error


def _tensors(node: Any, prefix: str = "") -> Iterator[tuple[str, Tensor]]:
    """All tensors in nested dicts, under dotted names."""
    for key, value in node.items() if isinstance(node, Mapping) else ():
        if isinstance(value, Tensor):
            yield f"{prefix}{key}", value
        else:
            yield from _tensors(value, f"{prefix}{key}.")


def read_tensors(weights: PathLike) -> dict[str, Tensor]:
    """All tensors of a safetensors file, or of a checkpoint from ``torch.save``, under dotted names."""
    return dict(_tensors(_read_checkpoint(local_path(weights, "weights"))))


def restore(model: nn.Module, stored: dict[str, Tensor], path: object) -> None:
    """Load the weights from under whatever prefix, such as ``state_dict.module.``, fits the model best."""
    wanted = model.state_dict(keep_vars=True)
    prefixes = dict.fromkeys(key[: i + 1] for key in stored for i, char in enumerate(key) if char == ".")

    def fit(prefix: str) -> tuple[int, int]:
        found = [(stored[prefix + key], value) for key, value in wanted.items() if prefix + key in stored]
        return sum(theirs.shape == ours.shape for theirs, ours in found), len(found)

    prefix = max(["", *prefixes], key=fit)
    state = {key.removeprefix(prefix): value for key, value in stored.items() if key.startswith(prefix)}
    # safetensors keeps one name of tied weights.
    given = {id(wanted[key]) for key in state.keys() & wanted.keys()}
    faults = {
        "missing": [key for key, value in wanted.items() if id(value) not in given],
        "unexpected": [key for key in state if key not in wanted and not _TRAINING_ONLY.match(key)],
        "of another shape": [
            f"{key} is {tuple(state[key].shape)}, not {tuple(value.shape)}"
            for key, value in wanted.items()
            if key in state and not nn.parameter.is_lazy(value) and state[key].shape != value.shape
        ],
    }
    found = [
        f"{len(keys)} {kind} ({keys[0]}{', ...' * (len(keys) > 1)})" for kind, keys in faults.items() if keys
    ]
    if found:
        raise InputError(
            f"The tensors in {path} do not fit {type(model).__name__}: {'; '.join(found)}. "
            "Check the class, its arguments and the file."
        )
    model.load_state_dict(state, strict=False)
