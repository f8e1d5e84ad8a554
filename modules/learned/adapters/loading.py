"""Loading a user's model: from an import path and a checkpoint, or from an exported or TorchScript file."""

import contextlib
import importlib
import importlib.util
import operator
import pickle
import sys
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor, nn

from framemend.errors import InputError
from framemend.io.limits import PathLike, local_path, reading

_FILE_SUFFIXES = (".pt", ".pth", ".pt2", ".ts", ".jit", ".ckpt", ".bin", ".safetensors", ".onnx")
_FORMS = "Give module.Class, file.py:Class, or the path of an exported or TorchScript file."


class ExportedModel(nn.Module):
    """The program of a ``.pt2`` file, which keeps the mode that it was exported in.

    Attributes:
        fixed_batch: The only batch size that it takes, or None.
    """

    def __init__(self, program: torch.export.ExportedProgram) -> None:
        super().__init__()
        self.program = program.module()
        name = program.graph_signature.user_inputs[0]
        batch = next(node for node in program.graph.nodes if node.name == name).meta["val"].shape[0]
        self.fixed_batch = batch if isinstance(batch, int) else None

    def forward(self, *inputs: Any) -> Any:
        return self.program(*inputs)

    def train(self, mode: bool = True) -> "ExportedModel":
        self.training = mode
        return self


def load_model(
    model: nn.Module | PathLike | None,
    weights: PathLike | None = None,
    arguments: Mapping[str, Any] | None = None,
) -> nn.Module:
    """Give a model in evaluation mode.

    Args:
        model: A module; ``package.module.Name`` or ``file.py:Name`` of a class or of a function that builds
            one; or the path of a file from ``torch.export.save`` or ``torch.jit.save``.
        weights: A safetensors file, or a checkpoint from ``torch.save``, which is read with ``weights_only``.
        arguments: Keywords for that class or function.
    """
    if not isinstance(model, nn.Module | str | Path):
        raise InputError(f"model is {model!r}. {_FORMS}")
    if not isinstance(arguments, Mapping | None):
        raise InputError(f"arguments is {arguments!r}. Give names and values, such as {{width: 32}}.")
    if not isinstance(model, nn.Module) and _names_code(str(model)):
        model = _construct(str(model), arguments or {})
    elif arguments:
        raise InputError("arguments are for a class, but the model is built already. Leave them out.")
    if not isinstance(model, nn.Module):
        model = _read_program(local_path(model, "model"))
    if weights is not None:
        _restore(model, local_path(weights, "weights"))
    return model.eval()


def _names_code(text: str) -> bool:
    parts = text.replace(":", ".").split(".")
    dotted = len(parts) > 1 and all(map(str.isidentifier, parts))
    return ".py:" in text or (
        dotted and not text.endswith((".py", *_FILE_SUFFIXES)) and not Path(text).is_file()
    )


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def _import_file(path: Path) -> Any:
    """Under a name of its own, so that two files called ``model.py`` do not stand for each other."""
    name = f"_framemend_model_{abs(hash(path)):x}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _construct(text: str, arguments: Mapping[str, Any]) -> nn.Module:
    home, _, name = text.rpartition(":" if ":" in text else ".")
    file = local_path(home, "model") if ".py:" in text else None
    with _importing_from(file.parent if file else Path.cwd()):
        try:
            factory = operator.attrgetter(name)(_import_file(file) if file else importlib.import_module(home))
        except Exception as error:
            raise InputError(f"Cannot import {name} from {home}: {describe(error)} {_FORMS}") from error
        try:
            model = factory if isinstance(factory, nn.Module) else factory(**arguments)
        except Exception as error:
            raise InputError(f"Cannot build {name}: {describe(error)} Check its arguments.") from error
    if not isinstance(model, nn.Module):
        raise InputError(f"{text} gives {type(model).__name__}. It must give a torch.nn.Module.")
    return model


def describe(error: Exception) -> str:
    """An exception of the user's code as one sentence. TorchScript puts the cause in the last line."""
    lines = str(error).strip().splitlines() or [""]
    line = lines[-1] if "TorchScript" in str(error) else lines[0]
    return f"{type(error).__name__}: {line.rstrip('.')}."


def _read_program(path: Path) -> nn.Module:
    with reading(path), contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = {Path(name).name for name in archive.namelist()}
        try:
            with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
                if "constants.pkl" in names:
                    return torch.jit.load(file, map_location="cpu")
                if names & {"archive_format", "serialized_exported_program.json"}:
                    return ExportedModel(torch.export.load(file))
        except Exception as error:
            raise InputError(
                f"Cannot load {path}: {describe(error)} Export it again with this torch."
            ) from error
    raise InputError(
        f"{path} is no exported or TorchScript model. Name the class as model=file.py:Class, "
        "and give a state dict or a safetensors file as weights."
    )


def _read_checkpoint(path: Path) -> Any:
    with reading(path), path.open("rb") as file:
        is_safetensors = file.read(9)[8:] == b"{"
    try:
        with warnings.catch_warnings(action="ignore"):
            return load_file(path) if is_safetensors else torch.load(path, "cpu", weights_only=True)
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


def _restore(model: nn.Module, path: Path) -> None:
    """Load the weights from under whatever prefix, such as ``state_dict.module.``, fits the model best."""
    stored, wanted = dict(_tensors(_read_checkpoint(path))), model.state_dict(keep_vars=True)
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
        "unexpected": [key for key in state if key not in wanted],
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
