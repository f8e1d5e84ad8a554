"""A stand-in for a CUDA device, for machines that have none.

Its tensors are CPU tensors whose storage carries a mark. They report ``cuda``, refuse to mix with unmarked ones
where real ones would, and hold real data, so code that branches on values runs too. Nothing is timed: the
stand-in counts what a GPU would be asked to do.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from framemend.ops.dispatch import FastOp

DEVICE = torch.device("cuda", 0)

_SIZE_FROM_DATA = ("nonzero", "masked_select", "unique", "bincount")
_READS_A_VALUE = ("local_scalar_dense", "equal", "is_nonzero")
_NO_KERNEL = ("empty", "new_empty", "unsafe_view", "lift_fresh", "scalar_tensor", "resize", "set_")
_NO_INTEGERS = ("mm", "bmm", "addmm", "baddbmm", "mv", "dot", "convolution")
_FROM_HOST_DATA = ("tensor", "as_tensor", "asarray", "new_tensor")
_SHAPE_ONLY = ("view_as", "expand_as", "reshape_as", "__set__", "_has_compatible_shallow_copy_type")
"""These take a second tensor from any device."""
_INDEXING = ("__getitem__", "__setitem__", "index_put_", "index_put")


@dataclass
class Counts:
    """What the device was asked to do.

    Attributes:
        launches: Operations that run a kernel. One that has a Triton kernel counts once.
        transfers: Copies between host and device, in either direction.
        synchronisations: Times that the host waits: for a value, for a size, or for a blocking copy.
        float64: The launches that make or read float64.
    """

    launches: int = 0
    transfers: int = 0
    synchronisations: int = 0
    float64: int = 0

    def add(self, *kinds: str) -> None:
        for kind in kinds:
            setattr(self, kind, getattr(self, kind) + 1)

    def reset(self) -> None:
        """Start again from zero, as after a first call that fills caches."""
        vars(self).update(vars(Counts()))


def _tensors(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _tensors(part)


def _marked(tensor: Tensor) -> bool:
    with torch._C.DisableTorchFunction():
        return type(tensor) in (Tensor, torch.nn.Parameter) and hasattr(
            tensor.untyped_storage(), "on_stand_in"
        )


def _mark(result: Any) -> Any:
    with torch._C.DisableTorchFunction():
        for tensor in _tensors(result):
            if type(tensor) in (Tensor, torch.nn.Parameter):
                tensor.untyped_storage().on_stand_in = True  # type: ignore[attr-defined]
    return result


class _Kernels(TorchDispatchMode):
    """Counts the operations behind each call that :class:`_Placement` has found to be on the device."""

    def __init__(self, counts: Counts) -> None:
        super().__init__()
        self.counts = counts
        self.on_device: bool | None = None
        """None outside such a call, as in TorchScript; an operation then runs where its inputs are."""

    @contextlib.contextmanager
    def running(self, on_device: bool) -> Iterator[None]:
        before, self.on_device = self.on_device, on_device
        try:
            yield
        finally:
            self.on_device = before

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        with torch._C.DisableTorchFunction():
            result = function(*args, **(kwargs or {}))
            if self.on_device or (self.on_device is None and any(map(_marked, _tensors(args)))):
                self._count(function, args, kwargs or {}, result)
                return result if self.on_device else _mark(result)
            return result

    def _count(self, function: Any, args: Any, kwargs: dict[str, Any], result: Any) -> None:
        name = function.overloadpacket.__name__.lstrip("_")
        if function.is_view or name.startswith(_NO_KERNEL):
            return
        if name in _NO_INTEGERS and not (args[0].is_floating_point() or args[0].is_complex()):
            raise RuntimeError(f"{name} is not implemented for {args[0].dtype} on CUDA")
        indices = args[1] if name in ("index", "index_put", "index_put_") else ()
        by_mask = any(index is not None and index.dtype == torch.bool for index in indices)
        by_mask &= name == "index" or (
            by_mask and (len(indices) > 1 or args[2].ndim > 0)
        )  # A scalar is a fill.
        by_repeats = name == "repeat_interleave" and kwargs.get("output_size") is None
        by_data = name.startswith(_SIZE_FROM_DATA + _READS_A_VALUE) and name != "nonzero_static"
        if by_mask or by_repeats or by_data:
            self.counts.add("synchronisations")
        if name != "local_scalar_dense":
            wide = any(t.dtype == torch.float64 and t.ndim for t in _tensors([args, result]))
            self.counts.add("launches", *["float64"] * wide)


class _Placement(TorchFunctionMode):
    """Decides where each call runs, by CUDA's rules, and marks its results."""

    def __init__(self, kernels: _Kernels) -> None:
        super().__init__()
        self.kernels = kernels

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = getattr(function, "__name__", ""), dict(kwargs or {})
        if name == "__get__" and _marked(args[0]):
            answers = {"device": DEVICE, "is_cuda": True, "is_cpu": False}
            attribute = getattr(function.__self__, "__name__", "")
            return answers[attribute] if attribute in answers else _mark(function(*args))
        if name in ("to", "cpu", "cuda", "type_as"):
            return self._move(name, args[0], args[1:], kwargs)
        if name == "pin_memory":
            return args[0]
        kwargs.pop("pin_memory", None)

        tensors = list(_tensors([args, kwargs]))
        tensors = tensors[:1] if name in _SHAPE_ONLY else tensors
        source = target = any(map(_marked, tensors))
        if (
            kwargs.get("device") is not None
            and name != "device"
            and torch.device(kwargs["device"]).type != "meta"
        ):
            target, kwargs["device"] = torch.device(kwargs["device"]).type == "cuda", "cpu"
        if name in _FROM_HOST_DATA:
            data = args[name == "new_tensor"]
            if isinstance(data, Tensor):
                return self._move("to", data, (DEVICE if target else "cpu", kwargs.get("dtype")), {})
            if target:
                self._transfer()
        elif source and name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() first.")
        elif source and name == "tolist":
            self._transfer()
        elif source:
            target = self._check(name, args, kwargs, tensors) and target
        with self.kernels.running(target):
            result = function(*args, **kwargs)
        return _mark(result) if target and name != "__set__" else result

    def _check(self, name: str, args: Any, kwargs: dict[str, Any], tensors: list[Tensor]) -> bool:
        """Refuse host tensors beside those of the device, except where CUDA copies them. False for such a copy."""
        indices = list(_tensors(args[1])) if name in _INDEXING else []
        if name == "copy_" or (name == "__setitem__" and not indices and len(tensors) == 2):
            if _marked(tensors[0]) == _marked(tensors[1]) or (not tensors[1].ndim and _marked(tensors[0])):
                return True
            self._transfer(kwargs.get("non_blocking", False) and _marked(tensors[0]))
            return False
        strays = [tensor for tensor in tensors if tensor.ndim and not _marked(tensor)]
        if name in _INDEXING and _marked(args[0]):
            parts = args[1] if isinstance(args[1], tuple) else [args[1]]
            for part in parts:
                if not any(map(_marked, _tensors(part))) and (
                    isinstance(part, list) or getattr(part, "ndim", 0) > 0
                ):
                    self._transfer()
            strays = [tensor for tensor in strays if not any(tensor is index for index in indices)]
        if strays:
            raise RuntimeError(
                f"Expected all tensors to be on the same device, but {name} found cuda:0 and cpu"
            )
        return True

    def _move(self, name: str, tensor: Tensor, args: Any, kwargs: dict[str, Any]) -> Tensor:
        source = _marked(tensor)
        target, dtype = {"cpu": False, "cuda": True}.get(name, source), kwargs.get("dtype")
        for value in (*args, kwargs.get("device")):
            if isinstance(value, Tensor):
                target, dtype = _marked(value), value.dtype
            elif isinstance(value, torch.dtype):
                dtype = value
            elif isinstance(value, str | torch.device):
                target = torch.device(value).type == "cuda"
        if target != source:
            self._transfer(target and kwargs.get("non_blocking", False))
        options = {key: kwargs[key] for key in kwargs.keys() & {"memory_format"}}
        with self.kernels.running(source and target):
            moved = tensor.to(
                dtype or tensor.dtype, copy=target != source or kwargs.get("copy", False), **options
            )
        return _mark(moved) if target else moved

    def _transfer(self, non_blocking: bool = False) -> None:
        self.kernels.counts.add("transfers", *["synchronisations"] * (not non_blocking))


@contextlib.contextmanager
def stand_in_cuda(memory: int = 8 * 2**30) -> Iterator[Counts]:
    """Within the block, and in this thread, ``cuda`` is the stand-in.

    Args:
        memory: The bytes that it reports as free.

    Example:
        >>> with stand_in_cuda() as counts:
        ...     values = torch.arange(4).to("cuda") * 2
        ...     print(values.device, int(values.sum()))
        cuda:0 12
        >>> counts.launches, counts.transfers, counts.synchronisations
        (2, 1, 2)
    """
    counts, call = Counts(), FastOp.__call__
    kernels = _Kernels(counts)

    def fast_op(op: FastOp[Any, Any], *arguments: Any, **keywords: Any) -> Any:
        """The CPU's implementation, which gives the same bits, stands in for a Triton kernel."""
        if not _marked(arguments[0]) or not op.has_kernel("cuda"):
            return call(op, *arguments, **keywords)
        if any(tensor.ndim and not _marked(tensor) for tensor in _tensors([arguments, keywords])):
            raise RuntimeError(f"The kernel of {op.reference.__name__} was given a tensor of the CPU")
        counts.add("launches")
        with torch._C.DisableTorchFunction(), kernels.running(False):
            return _mark(call(op, *arguments, **keywords))

    answers = {
        "is_available": True,
        "is_bf16_supported": True,
        "device_count": 1,
        "current_device": 0,
        "get_device_name": "stand-in",
        "mem_get_info": (memory, memory),
        "memory_allocated": 0,
        "memory_reserved": 0,
        "is_current_stream_capturing": False,
        "get_rng_state": torch.zeros(16, dtype=torch.uint8),
        **dict.fromkeys(("set_device", "empty_cache", "set_rng_state"), None),
    }
    with contextlib.ExitStack() as stack:
        for name, answer in answers.items():
            stack.enter_context(mock.patch.object(torch.cuda, name, return_value=answer))
        stack.enter_context(
            mock.patch.object(torch.cuda, "synchronize", lambda *_: counts.add("synchronisations"))
        )
        stack.enter_context(mock.patch.object(FastOp, "__call__", fast_op))
        stack.enter_context(kernels)
        stack.enter_context(_Placement(kernels))
        yield counts
