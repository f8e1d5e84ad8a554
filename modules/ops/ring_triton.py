"""Ring matching on CUDA. Only :mod:`framemend.ops.ring` imports this, on its first CUDA call."""

import torch
import triton
import triton.language as tl
from torch import Tensor


@triton.jit
def ring_kernel(templates, weights, windows, out):  # type: ignore[no-untyped-def]
    """One program adds up one quadrant of one template, at all 32x32 positions."""
    block, quadrant = tl.program_id(0).to(tl.int64), tl.program_id(1)
    y, x = tl.arange(0, 32)[:, None], tl.arange(0, 32)[None, :]
    total = tl.zeros((32, 32), tl.int32)
    for pixel in range(256):
        i, j = quadrant // 2 * 16 + pixel // 16, quadrant % 2 * 16 + pixel % 16
        weight = tl.load(weights + (block * 32 + i) * 32 + j).to(tl.int32)
        if weight > 0:
            value = tl.load(templates + (block * 32 + i) * 32 + j).to(tl.int32)
            seen = tl.load(windows + (block * 64 + i + y) * 64 + j + x).to(tl.int32)
            total += weight * tl.abs(seen - value)
    tl.store(out + ((block * 4 + quadrant) * 32 + y) * 32 + x, total)


def ring_costs(templates: Tensor, weights: Tensor, windows: Tensor) -> Tensor:
    """See :func:`framemend.ops.ring.ring_costs`."""
    out = torch.empty(len(templates), 4, 32, 32, dtype=torch.int32, device=templates.device)
    with torch.cuda.device_of(templates):
        ring_kernel[len(templates), 4](
            templates.contiguous(), weights.contiguous(), windows.contiguous(), out
        )
    return out
