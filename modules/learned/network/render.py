"""From the network's choices to pixels: exactly, for concealing, and with gradients, for training.

The choices are ``(holes, 59, 36)``: for each cell, the trust in each feature, a bonus for each candidate, and a gate
for each correction. Where all are zero, the result is the classical one.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis.blend import CANDIDATES
from framemend.conceal.multi_hypothesis.cells import CELLS, PATCH, mix_patch, mix_patches
from framemend.conceal.multi_hypothesis.fixed_point import OCTAVE, lane_weight, softmax_weights
from framemend.conceal.multi_hypothesis.lanes import CELL_LANES, load_cells, over_band, resize, store_cells
from framemend.conceal.multi_hypothesis.windows import WHITE
from framemend.learned.network.corrections import CLOSED, CORRECTIONS
from framemend.learned.network.features import FEATURES, UNIT
from framemend.ops.blocks import enlarge
from framemend.ops.cpu import kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily
from framemend.ops.simd import cast, load, maximum, minimum, splat, store

CHOICES = FEATURES, CANDIDATES, CORRECTIONS

_AREA, _GRID, _BAND = PATCH * PATCH, CELLS * CELLS, 4 * PATCH


@FastOp
def render(choices: Tensor, features: Tensor, logits: Tensor, patches: Tensor, corrections: Tensor) -> Tensor:
    """The int32 luma ``(holes, 24, 24)`` in sixteenths, from int32 ``choices`` in 64ths and the evidence."""
    trust, bonus, gates = choices.split(list(CHOICES), 1)
    change = (features * trust.unsqueeze(2)).sum(1, dtype=torch.int32) >> 3
    weights = softmax_weights(change.add_(bonus, alpha=4).add_(logits)).unflatten(2, (CELLS, CELLS))
    terms = enlarge(gates.reshape(-1, CELLS, CELLS), 4).view_as(corrections) * corrections
    luma = (
        mix_patches(patches, weights) + corrections[:, CLOSED] + (terms.sum(1, dtype=torch.int32) + 32 >> 6)
    )
    return luma.clamp_(0, WHITE)


@kernel
def _render(start: int, stop: int, choices: Any, evidence: Any, out: Any) -> None:
    (features, logits, patches, corrections), weights = evidence, np.empty((CANDIDATES, _GRID), np.int32)
    for hole in range(start, stop):
        own, best = choices[hole], splat(-(1 << 30), np.int32, CELL_LANES)
        for k in range(CANDIDATES):
            change = splat(0, np.int32, CELL_LANES)
            for n in range(FEATURES):
                feature = load_cells(features, ((hole * FEATURES + n) * CANDIDATES + k) * _GRID)
                change += cast(feature, np.int32) * load_cells(own, n * _GRID)
            logit = cast(load_cells(logits, (hole * CANDIDATES + k) * _GRID), np.int32)
            logit += (change >> 3) + (load_cells(own, (FEATURES + k) * _GRID) << 2)
            store_cells(weights, k * _GRID, logit)
            best = maximum(best, logit)
        for at in range(0, CANDIDATES * _GRID, _GRID):
            store_cells(weights, at, lane_weight(best - load_cells(weights, at)))
        mix_patch(patches, hole * CANDIDATES * _AREA, weights, 0, CANDIDATES, out, hole * _AREA)
        for band in range(CELLS):
            sums, at = splat(32, np.int32, 128), hole * _AREA + band * _BAND
            for n in range(CORRECTIONS):
                gates = resize(load(own, (FEATURES + CANDIDATES + n) * _GRID + band * CELLS, CELLS), 8)
                pixels = resize(
                    load(corrections, (hole * CORRECTIONS + n) * _AREA + band * _BAND, _BAND), 128
                )
                sums += cast(pixels, np.int32) * over_band(gates + 64 * (n == CLOSED))
            luma = resize(load(out, at, _BAND), 128) + (sums >> 6)
            store(out, at, resize(minimum(maximum(luma, 0), WHITE), _BAND))


@render.cpu
def _(choices: Tensor, features: Tensor, logits: Tensor, patches: Tensor, corrections: Tensor) -> Tensor:
    out = choices.new_empty(len(choices), PATCH, PATCH)
    launch(_render, len(out), choices, [features, logits, patches, corrections], out, grain=16)
    return out


def sample() -> tuple[Tensor, ...]:
    """Random arguments for :func:`render`, the same on each call."""
    draw = draws()
    choices, features = draw(99, 2, sum(CHOICES), _GRID) - 49, draw(129, 2, FEATURES, CANDIDATES, _GRID) - 64
    logits, patches = -draw(999, 2, CANDIDATES, _GRID), draw(256, 2, CANDIDATES, PATCH, PATCH)
    corrections = draw(999, 2, CORRECTIONS, PATCH, PATCH) - 499
    return choices.int(), features.to(torch.int8), logits.short(), patches.byte(), corrections.short()


render.cuda(lazily("framemend.learned.network.kernels_triton", "render"), sample)


def by_cells(pictures: Tensor) -> Tensor:
    """``(holes, n, 24, 24)`` as ``(holes, n, 16, 36)``, the order in which :func:`render_smoothly` reads them."""
    cells = pictures.unflatten(3, (CELLS, 4)).unflatten(2, (CELLS, 4)).permute(0, 1, 3, 5, 2, 4)
    return cells.reshape(*pictures.shape[:2], 16, _GRID)


def render_smoothly(
    choices: Tensor, features: Tensor, logits: Tensor, patches: Tensor, corrections: Tensor
) -> Tensor:
    """As :func:`render` with no rounding, from float ``choices`` to grey levels. Pictures come :func:`by_cells`."""
    trust, bonus, gates = choices.split(list(CHOICES), 1)
    octaves = logits / OCTAVE + _weighted_sum(trust, features) / UNIT + bonus
    shares = (octaves * math.log(2)).softmax(1).clamp(min=1e-9)  # Subnormal numbers are slow.
    cells = _weighted_sum(shares, patches) + (_weighted_sum(gates, corrections) + corrections[:, CLOSED]) / 16
    return cells.view(-1, 4, 4, CELLS, CELLS).permute(0, 3, 1, 4, 2).reshape(-1, PATCH, PATCH)


def _weighted_sum(weights: Tensor, values: Tensor) -> Tensor:
    """``(holes, n, 36)`` weights times integer ``(holes, n, m, 36)`` values, summed over ``n``."""
    if weights.is_cpu and weights.dtype == torch.float32:
        return _WeightedSum.apply(weights, values)
    return (weights.unsqueeze(2) * values).sum(1)


class _WeightedSum(torch.autograd.Function):
    """Never holds the values as floats, which would take most of a training step's time on a CPU."""

    @staticmethod
    def forward(context: Any, weights: Tensor, values: Tensor) -> Tensor:
        context.save_for_backward(values)
        return _contract(weights, values, 1)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _contract(gradient, context.saved_tensors[0], 2), None


def _contract(factors: Tensor, values: Tensor, axis: int) -> Tensor:
    out = factors.new_zeros(len(values), values.shape[3 - axis], _GRID)
    launch(_sum_products, len(out), factors, values, axis, out, grain=16)
    return out


@kernel
def _sum_products(start: int, stop: int, factors: Any, values: Any, axis: int, out: Any) -> None:
    sums = np.empty(_GRID, np.float32)
    for hole in range(start, stop):
        for kept in range(out.shape[1]):
            sums[:] = 0
            for summed in range(factors.shape[1]):
                n, m = (summed, kept) if axis == 1 else (kept, summed)
                for cell in range(_GRID):
                    sums[cell] += factors[hole, summed, cell] * np.float32(values[hole, n, m, cell])
            for cell in range(_GRID):
                out[hole, kept, cell] = sums[cell]
