"""The Triton kernel of :mod:`.boundary`, which imports it on its first CUDA call."""

import torch
import triton
import triton.language as tl
from torch import Tensor


@triton.jit
def _add_up(templates, weights, windows, top, left):
    """One quadrant's costs at all 32x32 positions, and its total weight."""
    position = tl.arange(0, 1024)
    shifts = position // 32 * 56 + position % 32
    costs, mass = tl.zeros((1024,), tl.int32), 0
    for pixel in range(144):
        i, j = top + pixel // 12, left + pixel % 12
        weight = tl.load(weights + i * 24 + j).to(tl.int32)
        if weight > 0:
            value = tl.load(templates + i * 24 + j).to(tl.int32)
            costs += weight * tl.abs(tl.load(windows + i * 56 + j + shifts).to(tl.int32) - value)
            mass += weight
    return costs, mass


@triton.jit
def _cost_at(costs, index):
    return tl.sum(tl.where(tl.arange(0, 1024) == tl.minimum(tl.maximum(index, 0), 1023), costs, 0))


@triton.jit
def _choose(costs, mass, out):
    position = tl.arange(0, 1024)
    biased = costs + (mass >> 3) * (tl.abs(position // 32 - 16) + tl.abs(position % 32 - 16))
    best = tl.min(tl.where(biased == tl.min(biased), position, 1024))
    tl.store(out, best)
    tl.store(out + 1, _cost_at(costs, best))
    tl.store(out + 2, _cost_at(costs, best - 32))
    tl.store(out + 3, _cost_at(costs, best - 1))
    tl.store(out + 4, _cost_at(costs, best + 32))
    tl.store(out + 5, _cost_at(costs, best + 1))
    tl.store(out + 6, mass)


@triton.jit
def boundary_kernel(templates, weights, windows, out):
    """One program matches one template."""
    block = tl.program_id(0).to(tl.int64)
    templates += block * 24 * 24
    weights += block * 24 * 24
    windows += block * 56 * 56
    out += block * 9 * 7
    a, mass_a = _add_up(templates, weights, windows, 0, 0)
    b, mass_b = _add_up(templates, weights, windows, 0, 12)
    c, mass_c = _add_up(templates, weights, windows, 12, 0)
    d, mass_d = _add_up(templates, weights, windows, 12, 12)
    _choose(a + b + c + d, mass_a + mass_b + mass_c + mass_d, out)
    _choose(a + b, mass_a + mass_b, out + 7)
    _choose(c + d, mass_c + mass_d, out + 14)
    _choose(a + c, mass_a + mass_c, out + 21)
    _choose(b + d, mass_b + mass_d, out + 28)
    _choose(a, mass_a, out + 35)
    _choose(b, mass_b, out + 42)
    _choose(c, mass_c, out + 49)
    _choose(d, mass_d, out + 56)


def match_boundaries(templates: Tensor, weights: Tensor, windows: Tensor) -> Tensor:
    """See :func:`framemend.conceal.multi_hypothesis.boundary.match_boundaries`."""
    out = torch.empty(len(templates), 9, 7, dtype=torch.int32, device=templates.device)
    boundary_kernel[(len(templates),)](templates, weights, windows, out)
    return out
