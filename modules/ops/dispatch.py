"""One operation, several implementations: a plain torch reference and kernels that equal it exactly."""

import contextlib
import functools
import importlib
import inspect
import logging
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, Generic, ParamSpec, TypeVar

import torch
from torch import Tensor

from framemend.errors import KernelWarning
from framemend.ops.memory import is_out_of_memory

P = ParamSpec("P")
R = TypeVar("R")

_use_reference = ContextVar("use_reference", default=False)

MEMORY_BUDGET = 256 * 2**20
"""Bytes that the temporaries of one tile of a reference implementation may take."""


_ALIGNMENT = 16
"""Triton compiles a kernel anew for tensors that do not start at a multiple of so many bytes."""

_LONGEST_CAUSE = 300
"""A compiler's message can quote a whole kernel, so a note keeps only so many characters."""

OPS: dict[str, "FastOp[Any, Any]"] = {}
"""Every operation that has been imported, by its name."""


def tiles(count: int, bytes_each: int) -> list[slice]:
    """Cut ``count`` items into the fewest runs that each fit the memory budget; always at least one."""
    size = max(1, MEMORY_BUDGET // max(1, bytes_each))
    return [slice(start, start + size) for start in range(0, max(1, count), size)]


def may_hold(marks: Tensor) -> bool:
    """False if it costs no wait to tell that nothing is marked, so that a CPU can skip work that a GPU just does."""
    return not marks.is_cpu or bool(marks.any())


def each_tensor(function: Callable[[Tensor], Tensor], arguments: Iterable[Any]) -> list[Any]:
    """Apply ``function`` to the tensors among the arguments of an operation, and to those in its lists."""
    return [
        function(a) if isinstance(a, Tensor) else each_tensor(function, a) if isinstance(a, list) else a
        for a in arguments
    ]


def lazily(module: str, name: str, *constants: Any) -> Callable[[], Any]:
    """A function that imports a kernel, since only a GPU needs Triton.

    The kernel is given contiguous, aligned tensors and then the ``constants``, and runs on the GPU of its first tensor.
    """

    def prepared(tensor: Tensor) -> Tensor:
        tensor = tensor.contiguous()
        return tensor.clone() if tensor.data_ptr() % _ALIGNMENT else tensor

    def launch(kernel: Callable[..., Any], *arguments: Any) -> Any:
        with torch.cuda.device_of(arguments[0]):
            return kernel(*each_tensor(prepared, arguments), *constants)

    return lambda: functools.partial(launch, getattr(importlib.import_module(module), name))


def last_flag(*arguments: Any) -> tuple[bool]:
    """The variant of an operation whose last argument chooses its kernel. See :meth:`FastOp.cuda`."""
    return (bool(arguments[-1]),)


def draws(seed: int = 0) -> Callable[..., Tensor]:
    """``draw(top, *shape)``, which gives the same run of int64 below ``top`` each time, for checking a kernel."""
    generator = torch.Generator().manual_seed(seed)
    return lambda top, *shape: torch.randint(top, shape, generator=generator)


@contextlib.contextmanager
def reference_path() -> Iterator[None]:
    """Run every operation in plain torch, as on a device that has no kernels."""
    token = _use_reference.set(True)
    try:
        yield
    finally:
        _use_reference.reset(token)


def fallbacks(device: torch.device) -> list[str]:
    """A sentence on each kernel that has given way to plain torch on this device, in this process."""
    return [op.failures[device] for op in OPS.values() if device in op.failures]


@functools.cache
def _announce_checks() -> None:
    logging.getLogger("framemend").warning(
        "Checking each GPU kernel at its first use. The first run on a machine also compiles them, which takes minutes."
    )


class FastOp(Generic[P, R]):
    """Decorates the reference implementation of an operation, and registers it as a torch custom op.

    The reference needs type annotations, takes a tensor first and returns new tensors. It runs wherever no
    kernel is registered with :meth:`cpu` or :meth:`cuda`, and on fake tensors.

    Attributes:
        name: That of the reference.
        failures: Why a kernel gave way to the reference, by the device on which it did.
    """

    def __init__(self, reference: Callable[P, R]) -> None:
        functools.update_wrapper(self, reference)
        self.reference = reference
        self.name, self.failures = reference.__name__.lstrip("_"), dict[torch.device, str]()
        self._name, self._signature = f"framemend::{self.name}", inspect.signature(reference)
        self._kernels: dict[str, Callable[..., R]] = {}
        self._op = torch.library.custom_op(self._name, reference, mutates_args=())
        self._op.register_fake(reference)
        self.variant: Callable[..., tuple[Hashable, ...]] = lambda *arguments: ()
        OPS[self.name] = self

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> R:
        if keywords:  # Kernels take all their arguments by place.
            return self(*self._signature.bind(*arguments, **keywords).args)  # type: ignore[call-arg]
        first: Any = arguments[0]
        implementation = None if _use_reference.get() else self._kernels.get(first.device.type)
        if implementation is None:
            return self.reference(*arguments, **keywords)
        # Only tracing needs the dispatcher, which takes longer than many of the kernels.
        traced = type(first) is not Tensor or torch.compiler.is_compiling()
        return (self._op if traced else implementation)(*arguments, **keywords)

    def has_kernel(self, device_type: str) -> bool:
        """Whether a call on such a device would now take a kernel in place of the reference."""
        return device_type in self._kernels and not _use_reference.get()

    def cpu(self, implementation: Callable[P, R]) -> Callable[P, R]:
        """Decorate the CPU implementation."""
        self._register("cpu", implementation)
        return implementation

    def cuda(
        self,
        load: Callable[[], Callable[P, R]],
        sample: Callable[..., tuple[Any, ...]],
        variant: Callable[..., tuple[Hashable, ...]] = lambda *arguments: (),
    ) -> None:
        """Register a CUDA implementation that is imported, and checked against the reference, on first use.

        Args:
            load: Imports and returns the implementation.
            sample: Makes small arguments, on the CPU, for the check. It is given the values of a ``variant``.
            variant: Picks from a call's arguments the flags for which Triton compiles a kernel of its own. Each such
                kernel is checked.
        """
        self.load, self.sample, self.variant = load, sample, variant
        choose = functools.cache(lambda device, flags: self.verified(load, sample(*flags), device))
        self._register(
            "cuda", lambda *arguments: choose(arguments[0].device, variant(*arguments))(*arguments)
        )

    def verified(
        self, load: Callable[[], Callable[P, R]], sample: tuple[Any, ...], device: torch.device
    ) -> Callable[..., R]:
        """The loaded implementation if it equals the reference on ``sample``; else warn and give the reference."""
        reference: Callable[..., Any] = self.reference
        _announce_checks()
        try:
            implementation: Callable[..., Any] = load()
            got = implementation(*each_tensor(lambda tensor: tensor.to(device), sample))
            with reference_path():
                torch.testing.assert_close(got, reference(*sample), rtol=0, atol=0, check_device=False)
        except Exception as error:
            if is_out_of_memory(error):  # That is no fault of the kernel's, so the next call checks it again.
                raise
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_CAUSE]
            self.failures[device] = (
                f"The {device.type} kernel of {self.name} failed its check; using plain torch. {cause}"
            )
            warnings.warn(self.failures[device], KernelWarning, stacklevel=2)
            return reference
        return implementation

    def _register(self, device_type: str, implementation: Callable[..., R]) -> None:
        self._kernels[device_type] = implementation
        # The op's own register_kernel would import torch._dynamo on the first call, which takes seconds.
        torch.library.impl(self._name, device_type, implementation)
