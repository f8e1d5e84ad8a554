"""The H.263 quantiser, with coefficients and the quantiser ``q`` both counted in sixteenths.

A level ``l`` stands for ``(2 |l| + 1) q``. Inter blocks widen the dead zone by ``q / 2``. The DC of an intra
block has a uniform step of its own.
"""

import torch
from torch import Tensor

from framemend.ops.cpu import inlined
from framemend.types import LARGEST_QP_OFFSET

UNIT = 16
COARSEST = 31
"""The largest quantiser of H.263 and MPEG-4."""

DC_STEP = 8 * UNIT
"""The step of an intra DC is the AC step, but at least this and at most ``q`` more, much as in MPEG-4."""

QP_SCALES = tuple(round(256 * 2 ** (n / 6)) for n in range(-LARGEST_QP_OFFSET, LARGEST_QP_OFFSET + 1))
"""What each offset on H.264's scale multiplies the quantiser by, in 256ths."""


@inlined
def dc_step(quantiser: int) -> int:
    """The step of an intra DC, for kernels."""
    return max(DC_STEP, min(2 * quantiser, quantiser + DC_STEP))


def _dc_step(quantisers: Tensor) -> Tensor:
    return (2 * quantisers).minimum(quantisers + DC_STEP).clamp_min(DC_STEP)


def dequantise(levels: Tensor, intra: Tensor, quantisers: Tensor) -> Tensor:
    """int32 coefficients from ``(blocks, 64)`` levels; ``intra`` is bool and ``quantisers`` int32 ``(blocks,)``."""
    levels = levels.int()
    values = torch.add(levels.sign(), levels, alpha=2) * quantisers.unsqueeze(1)
    dc = values.select(1, 0)
    dc.copy_(torch.where(intra, levels.select(1, 0) * _dc_step(quantisers), dc))
    return values


def quantise(coefficients: Tensor, intra: Tensor, quantisers: Tensor) -> Tensor:
    """The int16 levels of int16 ``(blocks, 64)`` coefficients."""
    size, dead_zone = coefficients.int().abs(), quantisers // 2 * ~intra
    levels = (size - dead_zone.unsqueeze(1)).clamp_min(0) // (2 * quantisers.unsqueeze(1))
    step, dc = _dc_step(quantisers), levels.select(1, 0)
    dc.copy_(torch.where(intra, (size.select(1, 0) + step // 2) // step, dc))
    return (levels * coefficients.sign()).to(torch.int16)
