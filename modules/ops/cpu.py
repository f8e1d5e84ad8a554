"""Compiling Numba kernels and spreading them over threads.

Kernels release the GIL and run on a pool of our own, as wide as ``torch.get_num_threads()``. Numba's parallel
mode is not used: its OpenMP layer aborts in forked ``DataLoader`` workers, and it compiles far more slowly.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import torch
from torch import Tensor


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


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, as threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="framemend")


def copied(tensor: Tensor) -> Tensor:
    """A contiguous copy. For a picture torch would wake its threads, which then spin on the cores that ours need."""
    if tensor.is_cpu:
        return torch.from_numpy(tensor.numpy().copy())
    return tensor.clone(memory_format=torch.contiguous_format)


def _to_numpy(value: Any) -> Any:
    if isinstance(value, Tensor):
        return value.contiguous().numpy(force=value.requires_grad)
    return tuple(map(_to_numpy, value)) if isinstance(value, list) else value


def launch(function: Callable[..., None], count: int, *arguments: Any, grain: int = 1) -> None:
    """Call ``function(start, stop, *arguments)`` on disjoint ranges that cover ``range(count)``.

    Tensors arrive as C-contiguous arrays, so outputs must be contiguous already; lists arrive as tuples.
    A thread gets at least ``grain`` items, as waking one costs about 0.1 ms.
    """
    arrays = [_to_numpy(argument) for argument in arguments]
    parts = max(1, min(torch.get_num_threads(), count // grain))
    edges = [count * part // parts for part in range(parts + 1)]
    if parts == 1:
        return function(0, count, *arrays)
    pool = _pool(os.getpid())
    others = [pool.submit(function, edges[i], edges[i + 1], *arrays) for i in range(1, parts)]
    try:
        function(0, edges[1], *arrays)
    finally:
        for other in others:
            other.result()
