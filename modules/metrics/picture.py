"""PSNR and SSIM of 8-bit planes."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from framemend.metrics.squared_error import squared_errors
from framemend.ops.agreement import same_bytes
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp
from framemend.ops.simd import add_pairs, cast, dot_pairs, load, splat, store
from framemend.types import MACROBLOCK

MAX_PSNR = 100.0
"""The PSNR of identical pictures, and the most that any pair gets."""

# SSIM's constants (Wang et al., 2004), scaled for sums over 64 pixels as x264 scales them.
_C1, _C2 = round(0.01**2 * 255**2 * 64), round(0.03**2 * 255**2 * 64 * 63)
_FIXED_POINT = 2**24
"""As fine as the float32 in which each window's SSIM is found."""
_STRIP = 8
"""The rows of windows that trials share or not as a whole. Each strip reads one row of cells of the next again."""


def decibels(squared_error: Tensor, pixels: Tensor | int) -> Tensor:
    """The float64 PSNR of a summed squared error; NaN where there are no pixels."""
    # NumPy on the host, because torch's logarithm rounds differently in the tail of a vectorised loop.
    ratio = (255**2 * pixels / squared_error.double()).cpu().numpy()
    return torch.from_numpy(np.minimum(10 * np.log10(ratio), MAX_PSNR))


def _whole_blocks(planes: Tensor, target: Tensor) -> tuple[Tensor, Tensor, int, int]:
    alike = planes.ndim == 3 and target.shape[1:] == planes.shape[1:] and len(target) in (1, len(planes))
    if not alike or not planes.dtype == target.dtype == torch.uint8:
        raise ValueError(
            f"both must be uint8 (batch, height, width), not {planes.dtype} {tuple(planes.shape)} "
            f"and {target.dtype} {tuple(target.shape)}"
        )
    height, width = planes.shape[1:]
    padding = 0, -width % 16, 0, -height % 16
    return nn.functional.pad(planes, padding), nn.functional.pad(target, padding), height, width


def plane_errors(planes: Tensor, target: Tensor) -> Tensor:
    """The int64 ``(batch,)`` squared error of each plane. Shapes as in :func:`psnr`."""
    return squared_errors(*_whole_blocks(planes, target)).sum((1, 2))


def psnr(planes: Tensor, target: Tensor) -> Tensor:
    """The PSNR of each of uint8 ``(batch, height, width)``, on the CPU. ``target`` may be a batch of one.

    Example:
        >>> black = torch.zeros(1, 4, 4, dtype=torch.uint8)
        >>> psnr(torch.cat([black, black + 1]), black).round().tolist()
        [100.0, 48.0]
    """
    return decibels(plane_errors(planes, target), planes.shape[1] * planes.shape[2])


def ssim(planes: Tensor, target: Tensor) -> Tensor:
    """The SSIM of each plane as FFmpeg and x264 define it: 8x8 windows, 4 pixels apart. Shapes as in psnr."""
    return ssim_from_sums(ssim_sums(*_whole_blocks(planes, target)))


def ssim_sums(planes: Tensor, target: Tensor, height: int, width: int) -> Tensor:
    """int64 ``(batch, 2)``: the sum and the number of the windows in the true area of padded planes."""
    if min(height, width) < 8:
        return planes.new_zeros((len(planes), 2), dtype=torch.int64)
    sums = _ssim_sum(planes, target, height // 4, width // 4)
    return torch.stack([sums, torch.full_like(sums, (height // 4 - 1) * (width // 4 - 1))], 1)


def ssim_from_sums(sums: Tensor) -> Tensor:
    """The float64 SSIM from :func:`ssim_sums`; NaN for a picture that is smaller than a window."""
    return sums[..., 0].double() / (_FIXED_POINT * sums[..., 1].double())


@functools.cache
def block_areas(height: int, width: int, device: torch.device) -> Tensor:
    """int64 ``(rows, columns)``, the pixels of each macroblock that lie within the true size."""
    tall, wide = (
        (size - torch.arange(0, size, MACROBLOCK)).clamp_max(MACROBLOCK) for size in (height, width)
    )
    return (tall.unsqueeze(1) * wide).to(device)


@FastOp
def _ssim_sum(planes: Tensor, target: Tensor, rows: int, columns: int) -> Tensor:
    """In fixed point, so that the order of the sum does not matter."""
    a, b = (plane.narrow(1, 0, 4 * rows).narrow(2, 0, 4 * columns).int() for plane in (planes, target))
    s1, s2, squares, products = (
        term.unfold(1, 8, 4).sum(3, dtype=torch.int32).unfold(2, 8, 4).sum(3, dtype=torch.int32)
        for term in (a, b, a * a + b * b, a * b)
    )
    cross, own = s1 * s2, s1 * s1 + s2 * s2
    above = (2 * cross + _C1).float() * (2 * (64 * products - cross) + _C2).float()
    below = (own + _C1).float() * (64 * squares - own + _C2).float()
    return (above / below * _FIXED_POINT).int().sum((1, 2))


@inlined
def _sum_cells(planes: Any, here: int, target: Any, there: int, out: Any, at: int, step: int) -> None:
    """The four sums of each 4x4 cell in one row of cells."""
    width, ones = planes.shape[2], splat(1, np.int16, 16)
    for x in range(0, width, 16):
        s1, s2 = splat(0, np.int16, 16), splat(0, np.int16, 16)
        errors, products = splat(0, np.int32, 8), splat(0, np.int32, 8)
        for y in range(4):
            a = cast(load(planes, here + y * width + x, 16), np.int16)
            b = cast(load(target, there + y * width + x, 16), np.int16)
            s1, s2 = s1 + a, s2 + b
            products += dot_pairs(a, b)
            errors += dot_pairs(a - b, a - b)
        store(out, at + x // 4, add_pairs(dot_pairs(s1, ones)))
        store(out, at + step + x // 4, add_pairs(dot_pairs(s2, ones)))
        store(out, at + 2 * step + x // 4, add_pairs(errors + products + products))
        store(out, at + 3 * step + x // 4, add_pairs(products))


@inlined
def _windows(cells: Any, term: int, x: int, step: int) -> Any:
    upper, lower = term * step + x, (4 + term) * step + x
    return (
        load(cells, upper, 16)
        + load(cells, upper + 1, 16)
        + load(cells, lower, 16)
        + load(cells, lower + 1, 16)
    )


@inlined
def _strip_sum(planes: Any, here: int, target: Any, there: int, rows: int, columns: int, room: Any) -> int:
    """The sum over the windows in so many ``rows`` of cells, which begin at these flat offsets."""
    cells, factors = room
    width, step, total = planes.shape[2], factors.shape[1], 0
    for row in range(rows):
        _sum_cells(
            planes, here + 4 * row * width, target, there + 4 * row * width, cells, row % 2 * 4 * step, step
        )
        if row == 0:
            continue
        for x in range(0, columns - 1, 16):
            s1, s2 = _windows(cells, 0, x, step), _windows(cells, 1, x, step)
            cross, own = s1 * s2, s1 * s1 + s2 * s2
            store(factors, x, cross * 2 + _C1)
            store(factors, step + x, (_windows(cells, 3, x, step) * 64 - cross) * 2 + _C2)
            store(factors, 2 * step + x, own + _C1)
            store(factors, 3 * step + x, _windows(cells, 2, x, step) * 64 - own + _C2)
        for x in range(columns - 1):
            above = np.float32(factors[0, x]) * np.float32(factors[1, x])
            below = np.float32(factors[2, x]) * np.float32(factors[3, x])
            total += np.int32(above / below * np.float32(_FIXED_POINT))  # type: ignore[assignment]
    return total


@kernel
def _ssim_kernel(start: int, stop: int, planes: Any, target: Any, rows: int, columns: int, out: Any) -> None:
    """Each item is a strip of one trial. As for the squared errors, one that equals the ``model``'s takes its sum."""
    (batch, height, width), model, settled = planes.shape, -1, False
    step = width // 4 + 32
    room = np.zeros(8 * step, np.int32), np.zeros((4, step), np.int32)
    for item in range(start, stop):
        strip, n = item // batch, item % batch
        model, settled = (model, settled) if n else (-1, False)
        count, top = min(_STRIP + 1, rows - strip * _STRIP), 4 * strip * _STRIP * width
        here = n * height * width + top
        if model >= 0 and same_bytes(planes, here, model * height * width + top, 4 * count * width):
            out[n, strip], settled = out[model, strip], True
            continue
        there = n % len(target) * height * width + top
        out[n, strip] = _strip_sum(planes, here, target, there, count, columns, room)
        if len(target) == 1 and not settled:
            model = n


@_ssim_sum.cpu
def _(planes: Tensor, target: Tensor, rows: int, columns: int) -> Tensor:
    out = torch.empty(len(planes), -(-(rows - 1) // _STRIP), dtype=torch.int64)
    launch(
        _ssim_kernel, out.numel(), planes, target, rows, columns, out, grain=1 + 20000 // (_STRIP * columns)
    )
    return out.sum(1)


class LumaScores(nn.Module):
    """Scores padded luma planes on their true area.

    Args:
        height: The true height.
        width: The true width.

    Shape:
        - Input: uint8 ``(trials, height, width)`` pictures and a batch of one source, both padded; then named
          bool masks of macroblocks, ``(trials or 1, rows, columns)``.
        - Output: ``psnr_y``, ``ssim_y`` and ``psnr_y_NAME`` for each mask, float64 ``(trials,)`` on the CPU.
          A mask that is empty gives NaN.
    """

    def __init__(self, height: int, width: int) -> None:
        super().__init__()
        self.height, self.width = height, width

    def forward(self, planes: Tensor, source: Tensor, **masks: Tensor) -> dict[str, Tensor]:
        errors = squared_errors(planes, source, self.height, self.width)
        everywhere = torch.ones_like(errors, dtype=torch.bool)
        regions = torch.stack([everywhere, *(mask.expand_as(errors) for mask in masks.values())])
        areas = block_areas(self.height, self.width, errors.device)
        sums = torch.stack([(errors * regions).sum((2, 3)), (areas * regions).sum((2, 3))], 2)
        # One tensor goes to the host, so that a GPU is waited for once.
        sums = torch.cat([sums, ssim_sums(planes, source, self.height, self.width).unsqueeze(0)]).cpu()
        names = ["psnr_y", *(f"psnr_y_{name}" for name in masks)]
        return {
            **dict(zip(names, decibels(*sums[:-1].unbind(2)), strict=True)),
            "ssim_y": ssim_from_sums(sums[-1]),
        }
