"""Exported and TorchScript models, which keep the mode and the device that they were saved with."""

import contextlib
import inspect
import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from framemend.errors import InputError
from framemend.io.limits import reading
from framemend.learned.adapters.weights import warn_of_unsafe_unpickler


class ExportedModel(nn.Module):
    """The program of a ``.pt2`` file. It runs on the device of its input.

    Attributes:
        fixed_batch: The only batch size that it takes, or None.
        inputs: The names of its arguments.
    """

    def __init__(self, program: torch.export.ExportedProgram) -> None:
        super().__init__()
        self.program, self.inputs = program.module(), list(program.graph_signature.user_inputs)
        first = next(node for node in program.graph.nodes if node.name == self.inputs[0]).meta["val"]
        self.fixed_batch = first.shape[0] if isinstance(first.shape[0], int) else None
        self._device = first.device

    def forward(self, *inputs: Any) -> Any:
        if isinstance(inputs[0], Tensor) and inputs[0].device != self._device:
            self._move(inputs[0].device)
        return self.program(*inputs)

    def _move(self, device: torch.device) -> None:
        """``to`` reaches parameters and buffers, but neither constants nor the devices named in the graph."""

        def moved(value: Any) -> Any:
            return device if isinstance(value, torch.device) else value

        for module in self.program.modules():
            for name, value in list(vars(module).items()):
                if isinstance(value, Tensor):
                    setattr(module, name, value.to(device))
            if isinstance(module, torch.fx.GraphModule):
                for node in module.graph.nodes:
                    node.args = tuple(map(moved, node.args))
                    node.kwargs = {name: moved(value) for name, value in node.kwargs.items()}
                module.recompile()
        self._device = device

    def train(self, mode: bool = True) -> "ExportedModel":
        self.training = mode
        return self


def describe(error: BaseException) -> str:
    """An exception of the user's code as one sentence. TorchScript puts the cause in the last line."""
    lines = str(error).strip().splitlines() or [""]
    line = lines[-1] if "TorchScript" in str(error) else lines[0]
    return f"{type(error).__name__}: {line.rstrip('.')}."


def read_program(path: Path) -> nn.Module:
    """Load a file from ``torch.export.save`` or ``torch.jit.save``."""
    with reading(path), contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = {Path(name).name for name in archive.namelist()}
        warn_of_unsafe_unpickler(path)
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


def refuse_training_mode(model: nn.Module, name: object) -> None:
    """Raise :class:`InputError` if dropout or batch statistics are fixed in a program, where ``eval`` cannot reach."""
    for operation, arguments in _operations(model):
        active = any(arguments.get(flag) is True for flag in ("train", "training"))
        # A batch norm that keeps no statistics has none to use, and a dropout of zero does nothing.
        idle = "batch_norm" in operation and arguments.get("running_mean") is None
        idle = idle or any(arguments.get(rate) == 0 for rate in ("p", "dropout"))
        if (active and not idle) or (isinstance(rate := arguments.get("dropout_p"), float) and rate > 0):
            raise InputError(
                f"{name} was exported or traced in training mode: its {operation} would change every result. "
                "Call model.eval() first, and export or trace it again."
            )


def _operations(model: nn.Module) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Each call in a program, with its arguments by name. Those that are no constants are some other object."""
    for module in model.modules() if isinstance(model, ExportedModel) else ():
        for node in module.graph.nodes if isinstance(module, torch.fx.GraphModule) else ():
            if schema := getattr(node.target, "_schema", None):
                given = dict(zip((argument.name for argument in schema.arguments), node.args, strict=False))
                yield schema.name.partition("::")[2], {**given, **node.kwargs}
    if isinstance(model, torch.jit.ScriptModule) and hasattr(model, "forward"):
        for node in (graph := model.inlined_graph).nodes():
            if node.kind().startswith("aten::") and node.schema() != "(no schema)":
                names = (argument.name for argument in torch._C.parse_schema(node.schema()).arguments)
                values = (
                    v.toIValue() if v.node().kind() == "prim::Constant" else graph for v in node.inputs()
                )
                yield node.kind().partition("::")[2], dict(zip(names, values, strict=False))


def script_on(model: nn.Module, device: torch.device) -> nn.Module:
    """A TorchScript model whose traced constants lie on ``device``: a copy if they did not. Any other is returned."""

    def strays(module: Any) -> Iterator[Any]:
        for part in module.modules():
            for method in part._c._method_names():
                for node in part._c._get_method(method).graph.findAllNodes("prim::Constant"):
                    value = node.output().toIValue()
                    if isinstance(value, Tensor) and value.ndim:
                        value = value.device
                    if isinstance(value, torch.device) and value != device:
                        yield node

    if not isinstance(model, torch.jit.ScriptModule) or not any(strays(model)):
        return model
    with warnings.catch_warnings(
        action="ignore"
    ):  # A graph that has run is never read again, so a new one is needed.
        copy = torch.jit.load(io.BytesIO(model.save_to_buffer()))
    for node in list(strays(copy)):
        if node.kindOf("value") == "s":
            node.s_("value", str(device))
        else:
            node.t_("value", node.t("value").to(device))
    for name, tensor in (
        *model.named_parameters(),
        *model.named_buffers(),
    ):  # So that training still reaches them.
        owner, _, attribute = name.rpartition(".")
        setattr(dict(copy.named_modules())[owner], attribute, tensor)
    return copy.train(model.training)


def input_names(model: nn.Module) -> list[str]:
    """The arguments that a model must be given."""
    if isinstance(model, ExportedModel):
        return model.inputs
    if schema := getattr(model.forward, "schema", None):
        return [argument.name for argument in schema.arguments[1:] if not argument.has_default_value()]
    parameters = inspect.signature(model.forward).parameters.values()
    if any(parameter.kind == parameter.VAR_POSITIONAL for parameter in parameters):
        return ["image", "mask"]
    return [
        p.name for p in parameters if (p.default is p.empty and p.kind != p.VAR_KEYWORD) or "mask" in p.name
    ]
