"""Loading a user's model: from an import path and a checkpoint, or from an exported or TorchScript file."""

import contextlib
import importlib
import importlib.util
import operator
import sys
import sysconfig
import traceback
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from torch import nn

from framemend.errors import InputError
from framemend.io.limits import PathLike, local_path
from framemend.learned.adapters.programs import describe, read_program, refuse_training_mode
from framemend.learned.adapters.weights import read_tensors, restore

_FILE_SUFFIXES = (".pt", ".pth", ".pt2", ".ts", ".jit", ".ckpt", ".bin", ".safetensors", ".onnx")
_FORMS = "Give module.Class, file.py:Class, or the path of an exported or TorchScript file."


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
    name = "The model" if isinstance(model, nn.Module) else model
    if not isinstance(model, nn.Module) and _names_code(str(model)):
        model = _construct(str(model), arguments or {})
    elif arguments:
        raise InputError("arguments are for a class, but the model is built already. Leave them out.")
    if not isinstance(model, nn.Module):
        model = read_program(local_path(model, "model"))
    refuse_training_mode(model.eval(), name)
    if weights is not None:
        restore(model, read_tensors(weights), weights)
    return model


def _names_code(text: str) -> bool:
    parts = text.replace(":", ".").split(".")
    dotted = len(parts) > 1 and all(map(str.isidentifier, parts))
    return ".py:" in text or (
        dotted and not text.endswith((".py", *_FILE_SUFFIXES)) and not Path(text).is_file()
    )


def missing_weights(given: object, model: nn.Module, weights: PathLike | None) -> list[str]:
    """A warning if a model that was built from code has parameters, and nothing is known to have set them."""
    built = not isinstance(given, nn.Module) and _names_code(str(given))
    if (
        not built
        or weights is not None
        or getattr(model, "loads_weights", False)
        or not list(model.parameters())
    ):
        return []
    return [
        f"{type(model).__name__} has parameters but was given no weights, so it runs on random weights unless it "
        "loads its own. Name its checkpoint with the key weights."
    ]


@contextlib.contextmanager
def _importing_from(folders: list[Path]) -> Iterator[None]:
    """Search the first folder before the installed packages, and the others after them."""
    first, *others = map(str, folders)
    sys.path[:] = first, *sys.path, *others
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(first)
        for folder in others:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]


def _import_file(path: Path) -> Any:
    """Under a name of its own, so that two files called ``model.py`` do not stand for each other.

    Its folder is its package, so that it may import its neighbours with a dot.
    """
    package = f"_framemend_model_{abs(hash(path.resolve())):x}"
    sys.modules[package] = types.ModuleType(package)
    sys.modules[package].__path__ = [str(path.parent)]
    spec = importlib.util.spec_from_file_location(f"{package}.{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _construct(text: str, arguments: Mapping[str, Any]) -> nn.Module:
    home, _, name = text.rpartition(":" if ":" in text else ".")
    file = local_path(home, "model") if ".py:" in text else None
    # Research code imports from the root of its repository, which lies a folder or two above a model's file.
    with _importing_from(list(file.resolve().parents)[:3] if file else [Path.cwd()]):
        try:
            factory = operator.attrgetter(name)(_import_file(file) if file else importlib.import_module(home))
        except (Exception, SystemExit) as error:
            advice = _place(error) or _FORMS
            raise InputError(f"Cannot import {name} from {home}: {describe(error)} {advice}") from error
        try:
            model = factory if isinstance(factory, nn.Module) else factory(**arguments)
        except InputError:
            raise
        except Exception as error:
            advice = _place(error) or "Check its arguments."
            raise InputError(f"Cannot build {name}: {describe(error)} {advice}") from error
    if not isinstance(model, nn.Module):
        raise InputError(f"{text} gives {type(model).__name__}. It must give a torch.nn.Module.")
    return model


def _place(error: BaseException) -> str:
    """Where in the user's own code an error arose; empty if it never got there."""
    libraries = "<frozen", __file__, *(sysconfig.get_path(name) for name in ("stdlib", "purelib"))
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        (f.filename, f.lineno)
        for f in frames
        if not f.filename.startswith(libraries) and "site-packages" not in f.filename
    ]
    if isinstance(error, SyntaxError):
        own.append((str(error.filename), error.lineno))
    return f"It arose in {own[-1][0]}, line {own[-1][1]}." if own else ""
