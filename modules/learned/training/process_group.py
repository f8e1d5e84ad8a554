"""The processes that ``torchrun`` starts for one training."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed, nn

T = TypeVar("T")


@dataclass(frozen=True)
class ProcessGroup:
    """This process among all. Alone, every method does nothing.

    Attributes:
        rank: Its number; the first one validates and writes the files.
        size: How many there are.
    """

    rank: int = 0
    size: int = 1

    def share(self, own: T) -> list[T]:
        """What each process gave, in their order."""
        if self.size == 1:
            return [own]
        gathered: list[Any] = [None] * self.size
        distributed.all_gather_object(gathered, own)
        return gathered

    def add_up(self, parameters: Iterable[nn.Parameter], loss: Tensor) -> Tensor:
        """Sum the gradients and the loss over all processes, in one message."""
        if self.size == 1:
            return loss
        trained = [parameter for parameter in parameters if parameter.requires_grad]
        parts = [torch.zeros_like(p) if p.grad is None else p.grad for p in trained]
        message = torch.cat([part.flatten().float() for part in (*parts, loss)])
        distributed.all_reduce(message)
        for parameter, total in zip(trained, message[:-1].split([p.numel() for p in trained]), strict=True):
            parameter.grad = total.view_as(parameter).to(parameter.dtype)
        return message[-1]


def local_rank() -> int:
    """This process's number on its machine, which chooses its GPU."""
    return int(os.environ.get("LOCAL_RANK", 0))


@contextlib.contextmanager
def joined(device: torch.device) -> Iterator[ProcessGroup]:
    """Join the other processes, if ``torchrun`` started any."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "RANK" not in os.environ:
        yield ProcessGroup()
        return
    on_gpu = device.type == "cuda"
    if on_gpu:
        torch.cuda.set_device(device)
    distributed.init_process_group("nccl" if on_gpu and distributed.is_nccl_available() else "gloo")
    try:
        yield ProcessGroup(distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
