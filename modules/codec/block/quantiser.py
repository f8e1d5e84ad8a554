"""The H.263 quantiser, with coefficients and the quantiser ``q`` both counted in sixteenths.

A level ``l`` stands for ``(2 |l| + 1) q``. Inter blocks widen the dead zone by ``q / 2``. The DC of an intra
block has a uniform step of its own.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.cpu import kernel, launch
from framemend.ops.dispatch import FastOp
from framemend.ops.simd import cast, load, maximum, minimum, total

UNIT = 16


def dc_step(quantiser: int) -> int:
    """The AC step, but at least 8 and at most ``q + 8``, much as in MPEG-4."""
    return max(8 * UNIT, min(2 * quantiser, quantiser + 8 * UNIT))


def dequantise(levels: Tensor, intra: Tensor, quantiser: int) -> Tensor:
    """int32 coefficients from ``(blocks, 64)`` levels; ``intra`` is bool ``(blocks,)``."""
    levels = levels.int()
    values = (2 * levels + levels.sign()) * quantiser
    dc = values.select(1, 0)
    dc.copy_(torch.where(intra, levels.select(1, 0) * dc_step(quantiser), dc))
    return values


@FastOp
def quantise(coefficients: Tensor, intra: Tensor, quantiser: int) -> tuple[Tensor, Tensor, Tensor]:
    """Quantise int16 ``(blocks, 64)`` coefficients.

    Returns:
        The int16 levels; and each block's int64 squared error with them, and with all levels zero.
    """
    size = coefficients.int().abs()
    levels = (size - (~intra).unsqueeze(1) * (quantiser // 2)).clamp_min(0) // (2 * quantiser)
    step, dc = dc_step(quantiser), levels.select(1, 0)
    dc.copy_(torch.where(intra, (size.select(1, 0) + step // 2) // step, dc))
    levels = (levels * coefficients.sign()).to(torch.int16)
    errors = coefficients - dequantise(levels, intra, quantiser)
    return levels, errors.long().square().sum(1), coefficients.long().square().sum(1)


@kernel
def _quantise(start: int, stop: int, coefficients: Any, intra: Any, q: int, step: int, out: Any) -> None:
    levels, errors, energies = out
    for block in range(start, stop):
        dead = 0 if intra[block] else q // 2
        values = cast(load(coefficients, block * 64, 64), np.int32)
        sizes = maximum(values, values * -1)
        error = energies[block] = total(cast(sizes * sizes, np.int64))
        if intra[block] or total(minimum(maximum(sizes - (2 * q + dead - 1), 0), 1)):
            for k in range(64):
                size = abs(np.int64(coefficients[block, k]))
                if k == 0 and intra[block]:
                    level = np.uint32(size + step // 2) // np.uint32(step)
                    value = np.int64(level) * step
                elif size >= 2 * q + dead:
                    level = np.uint32(size - dead) // np.uint32(2 * q)
                    value = (2 * np.int64(level) + 1) * q
                else:
                    continue
                levels[block, k] = np.int64(level) * np.sign(coefficients[block, k])
                error += (size - value) ** 2 - size**2
        errors[block] = error


@quantise.cpu
def _(coefficients: Tensor, intra: Tensor, quantiser: int) -> tuple[Tensor, Tensor, Tensor]:
    count = len(coefficients)
    levels = torch.zeros(count, 64, dtype=torch.int16)
    errors, energies = (torch.empty(count, dtype=torch.int64) for _ in range(2))
    out = [levels, errors, energies]
    launch(_quantise, count, coefficients, intra, quantiser, dc_step(quantiser), out, grain=2048)
    return levels, errors, energies
