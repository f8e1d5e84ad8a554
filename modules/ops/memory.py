"""Telling a lack of memory from other errors."""

import re

import torch

_MESSAGES = re.compile("can't allocate memory|out of memory|_ALLOC_FAILED")
"""Those of torch's CPU allocator; of CUDA and Triton; and of cuBLAS, cuDNN, cuFFT and cuSOLVER."""


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether this error, or one behind it, is a failed allocation. Most of those have no class of their own."""
    if isinstance(error, MemoryError | torch.OutOfMemoryError):
        return True
    if isinstance(error, RuntimeError) and _MESSAGES.search(str(error)):
        return True
    return error is not None and is_out_of_memory(error.__cause__)
