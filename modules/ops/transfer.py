"""Moving many small tensors between host and device."""

from collections.abc import Sequence

import torch
from torch import Tensor


def moved(tensors: Sequence[Tensor], device: torch.device | str) -> list[Tensor]:
    """Copy tensors from one device to another in a single transfer."""
    if tensors[0].device.type == torch.device(device).type:
        return [tensor.to(device) for tensor in tensors]
    # With the widest types first, each tensor starts at a multiple of its element's size.
    order = sorted(range(len(tensors)), key=lambda n: -tensors[n].element_size())
    raw = [tensors[n].contiguous().flatten().view(torch.uint8) for n in order]
    joined, upload = torch.cat(raw), torch.device(device).type == "cuda"
    # From pinned memory an upload joins the device's queue, and the host does not wait for it.
    joined = (joined.pin_memory() if upload else joined).to(device, non_blocking=upload)
    parts = dict(zip(order, joined.split([len(part) for part in raw]), strict=True))
    return [parts[n].view(tensor.dtype).view(tensor.shape) for n, tensor in enumerate(tensors)]
