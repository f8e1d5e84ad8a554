"""Which device, and how many threads, a job takes."""

import contextlib
import os
import re
from collections.abc import Iterator

import torch

from framemend.errors import InputError, check_range


def pick_device(name: object, worker: int = 0) -> torch.device:
    """``auto``, ``cpu``, ``cuda`` or ``cuda:N``. Workers of a sweep take the GPUs in turn."""
    found = re.fullmatch(r"auto|cpu|cuda(?::(\d+))?", str(name))
    if not found:
        raise InputError(f"device is {name!r}. Choose one of: auto, cpu, cuda, cuda:N.")
    count = torch.cuda.device_count() if name != "cpu" and torch.cuda.is_available() else 0
    if not count and name in ("auto", "cpu"):
        return torch.device("cpu")
    if not count:
        raise InputError(f"device is {name}, but torch finds no CUDA GPU on this machine. Set device=cpu.")
    index = int(found[1]) if found[1] else worker % count
    if index >= count:
        raise InputError(
            f"device is {name}, but the GPUs here are numbered 0 to {count - 1}. Set device=cuda."
        )
    return torch.device("cuda", index)


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Run torch and the kernels on so many threads; None leaves torch's setting."""
    before = torch.get_num_threads()
    if count is not None:
        check_range("threads", count, 1, 1024, whole=True)
        torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
