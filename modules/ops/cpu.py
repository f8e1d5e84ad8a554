"""Compiling Numba kernels and spreading them over threads.

Kernels release the GIL and run on ``torch.get_num_threads()`` threads. Where torch has OpenMP, these are its own:
they spin for milliseconds after each operation, and would keep any other threads off their cores. Numba's parallel
mode is not used: its OpenMP layer aborts in forked ``DataLoader`` workers, and it compiles far more slowly.
"""

import ctypes
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

# glibc gives freed blocks of over 128 KB back to the system, so each new batch of pictures costs a page fault for
# every 4 KB. It raises that limit to the largest block that it has seen freed, up to 32 MB. No page is touched here.
np.empty(31 * 2**20, np.uint8)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk where any cache folder can be written."""
    compile_ = functools.partial(numba.njit, function, nogil=True, error_model="numpy")
    try:
        return compile_(cache=True)
    except RuntimeError:
        return compile_()


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it, without reference counting; it cannot allocate."""
    return numba.njit(function, forceinline=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]


_Task = ctypes.CFUNCTYPE(None, ctypes.py_object)
_run_task = _Task(lambda task: task())
_PARTS_PER_THREAD = 3
"""Threads start late and parts take unequal times, so each thread takes the next part when it is free."""

_FIRST_PROCESS = os.getpid()


@functools.cache
def _team(process: int) -> Callable[[Callable[[], None], int], None]:
    """What runs a task on each of so many threads. No threads survive a fork, and OpenMP cannot start new ones."""
    parallel = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)
    if parallel is not None and process == _FIRST_PROCESS:
        parallel.argtypes, parallel.restype = [_Task, ctypes.py_object, ctypes.c_uint, ctypes.c_uint], None
        return lambda task, threads: parallel(_run_task, task, threads, 0)
    pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="framemend")

    def run(task: Callable[[], None], threads: int) -> None:
        others = [pool.submit(task) for _ in range(1, threads)]
        task()
        wait(others)

    return run


def _to_numpy(value: Any) -> Any:
    if isinstance(value, Tensor):
        return value.contiguous().numpy(force=value.requires_grad)
    return tuple(map(_to_numpy, value)) if isinstance(value, list) else value


def launch(function: Callable[..., None], count: int, *arguments: Any, grain: int = 1) -> None:
    """Call ``function(start, stop, *arguments)`` on disjoint ranges that cover ``range(count)``.

    Tensors arrive as C-contiguous arrays, so outputs must be contiguous already; lists arrive as tuples.
    A range has at least ``grain`` items, as starting one costs up to 0.1 ms.
    """
    arrays = [_to_numpy(argument) for argument in arguments]
    threads = torch.get_num_threads()
    parts = min(threads * _PARTS_PER_THREAD, count // grain)
    if threads == 1 or parts <= 1:
        return function(0, count, *arrays)
    waiting, errors = iter(range(parts)), list[BaseException]()

    def task() -> None:
        try:
            for part in waiting:
                function(count * part // parts, count * (part + 1) // parts, *arrays)
        except BaseException as error:  # It cannot pass through OpenMP's frames.
            errors.append(error)

    _team(os.getpid())(task, threads)
    task()  # An interrupt can stop a thread before its task has begun.
    if errors:
        raise errors[0]
