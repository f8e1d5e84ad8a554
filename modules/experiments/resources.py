"""Which device, how many threads and how much memory a job takes."""

import contextlib
import gc
import importlib.metadata
import math
import os
import platform
import random
import re
from collections.abc import Iterator
from pathlib import Path

import av
import numpy as np
import torch

from framemend.errors import InputError, check_range

_BYTES_PER_PIXEL = 256
"""What a trial may take for each luma pixel: a learned concealer holds some 60 float32 planes."""
_CPU_PIXELS = 32 * 352 * 288
"""On a CPU, a batch of more than 32 CIF pictures only misses the cache."""
_UNKNOWN_GPU_BYTES = 8 * 2**30
_LARGEST_BATCH = 256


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


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, from which a user's model may draw, and put their states back afterwards."""
    python, numpy, host = random.getstate(), np.random.get_state(), torch.get_rng_state()
    devices = torch.cuda.get_rng_state_all() if torch.cuda.is_initialized() else []
    random.seed(seed)
    np.random.seed(seed % 2**32)
    torch.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)
        torch.set_rng_state(host)
        torch.cuda.set_rng_state_all(devices)


def free_memory(device: torch.device) -> float:
    """In bytes; infinite for a host that does not tell."""
    if device.type == "cuda":
        with contextlib.suppress(RuntimeError, AssertionError):
            cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
            return torch.cuda.mem_get_info(device)[0] + cached
        return _UNKNOWN_GPU_BYTES
    with contextlib.suppress(OSError):
        if found := re.search(r"MemAvailable:\s+(\d+) kB", Path("/proc/meminfo").read_text()):
            return 1024 * int(found[1])
    return math.inf


def batch_size(pixels: int, device: torch.device, jobs: int = 1) -> int:
    """How many trials of so many pixels to run at once, where so many ``jobs`` use the device side by side."""
    memory = free_memory(device)
    if jobs > 1:
        # Jobs start together, so each finds all of the memory free.
        memory = (
            min(memory, torch.cuda.mem_get_info(device)[1] / jobs) if device.type == "cuda" else memory / jobs
        )
    budget = min(memory / _BYTES_PER_PIXEL, _CPU_PIXELS if device.type == "cpu" else math.inf)
    return max(1, min(_LARGEST_BATCH, int(budget // pixels)))


def jobs_on(device: torch.device, name: object, jobs: int) -> int:
    """How many of the ``jobs`` that run side by side take the ``device`` that was picked for ``name``."""
    in_turn = device.type == "cuda" and ":" not in str(name)
    return -(-jobs // torch.cuda.device_count()) if in_turn else jobs


def versions(device: torch.device) -> dict[str, str]:
    """Those of all that can change a result on this device."""
    packages = "framemend", "torch", "numpy", "numba", "av", "hydra-core"
    found = {name: importlib.metadata.version(name) for name in packages}
    found |= {"ffmpeg": av.ffmpeg_version_info, "python": platform.python_version()}
    if device.type == "cuda":
        found["cuda"] = str(torch.version.cuda)
        with contextlib.suppress(ImportError):
            found["triton"] = importlib.import_module("triton").__version__
    return found


def release_memory(device: torch.device) -> None:
    gc.collect()
    if device.type == "cuda":
        torch.cuda.empty_cache()
