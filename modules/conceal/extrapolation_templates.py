"""Estimating 4x4 cells from the patches nearby that resemble their surroundings."""

import numpy as np
import torch
from torch import Tensor, nn

from framemend.conceal.extrapolation_spectrum import CELL, radii
from framemend.ops import simd
from framemend.ops.cpu import kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily

_PATCH = 8
_PLACES = 48
"""Positions tried along each axis, from -24 to 23."""

_SIDE = 56
_UNUSABLE = 2**31 - 1
_PLACE_BITS = 12
"""The low bits of a key, which hold the position."""
_FULL_WEIGHT = 256

# The rest was fitted to the training clips.
_FADING = 0.7
"""What is left of a pixel's weight with each pixel of distance from the cell."""
_NOISE = 2
"""A floor under every mean squared error."""
_DOUBLING_DISTANCE = 16
"""A patch so many pixels away counts as erring twice as much."""
_CORRELATION_LENGTH = 6
"""In pixels, of the smooth picture whose covariance is added to that of the matches."""
_RIDGE = 0.3
"""The noise of the surrounding pixels, as a share of the best match's error."""


@FastOp
def template_errors(windows: Tensor, known: Tensor, weights: Tensor) -> Tensor:
    """Compare the 8x8 patch in the middle of each window with the patch at every position.

    Args:
        windows: uint8 ``(n, 56, 56)``.
        known: bool, as large.
        weights: int32 ``(n, 8, 8)``, at most 256.

    Returns:
        int32 ``(n, 48, 48)``, weighted sums of squared differences; the largest int32 where the patch has an
        unknown pixel.
    """
    pixels, middle = windows.int(), _PLACES // 2
    errors = pixels.new_zeros(len(pixels), _PLACES, _PLACES)
    for y in range(_PATCH):
        rows = pixels[:, y : y + _PLACES, :-1].unfold(2, _PATCH, 1)
        gaps = rows - pixels[:, middle + y, None, None, middle : middle + _PATCH]
        errors += (gaps * gaps * weights[:, y, None, None]).sum(3, dtype=torch.int32)
    usable = known[:, :-1, :-1].unfold(1, _PATCH, 1).all(3).unfold(2, _PATCH, 1).all(3)
    return errors.masked_fill(~usable, _UNUSABLE)


@kernel
def _errors(
    start: int, stop: int, windows: np.ndarray, known: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    middle, whole = _PLACES // 2, np.empty((_SIDE, _PLACES), np.uint8)
    for n in range(start, stop):
        for y in range(_SIDE):
            row = simd.splat(1, np.uint8, _PLACES)
            for j in range(_PATCH):
                row &= simd.load(known, (n * _SIDE + y) * _SIDE + j, _PLACES)
            simd.store(whole, y * _PLACES, row)
        for y in range(_PLACES):
            total, usable = simd.splat(0, np.int32, _PLACES), simd.splat(1, np.uint8, _PLACES)
            for i in range(_PATCH):
                usable &= simd.load(whole, (y + i) * _PLACES, _PLACES)
                for j in range(_PATCH):
                    if weights[n, i, j]:
                        pixels = simd.load(windows, (n * _SIDE + y + i) * _SIDE + j, _PLACES)
                        gap = simd.cast(pixels, np.uint16) - windows[n, middle + i, middle + j]
                        total += simd.cast(gap * gap, np.int32) * weights[n, i, j]
            barred = (simd.cast(usable, np.int32) - 1) & _UNUSABLE
            simd.store(out, (n * _PLACES + y) * _PLACES, total | barred)


@template_errors.cpu
def _template_errors_cpu(windows: Tensor, known: Tensor, weights: Tensor) -> Tensor:
    out = torch.empty(len(windows), _PLACES, _PLACES, dtype=torch.int32)
    launch(_errors, len(out), windows, known.view(torch.uint8), weights, out, grain=16)
    return out


def _sample() -> tuple[Tensor, Tensor, Tensor]:
    draw = draws()
    windows, weights = (draw(256, 2, side, side) for side in (_SIDE, _PATCH))
    return windows.byte(), windows > 0, weights.int()


template_errors.cuda(lazily("framemend.conceal.extrapolation_triton", "template_errors"), _sample)


class TemplateMatcher(nn.Module):
    """Fits a Gaussian to the best matches of a cell's surroundings, and takes its mean given those pixels.

    A plain average of the matches keeps their errors. The covariance corrects for how the surroundings
    differ from that average.

    Args:
        matches: How many patches make each Gaussian.

    Shape:
        - Input: uint8 ``(n, 56, 56)`` windows, and how far each pixel is trusted, from 0 to 1 in the dtype to work in.
        - Output: ``(n, 4, 4)``, their middles; NaN where a window has no whole patch.
    """

    side = _SIDE

    def __init__(self, matches: int) -> None:
        super().__init__()
        self.matches = matches
        grid = torch.cartesian_prod(*[torch.arange(_PATCH, dtype=torch.float64)] * 2)
        inside = (grid - (_PATCH - 1) / 2).abs().amax(1) < CELL / 2
        self.nearness = nn.Buffer(_FADING ** radii(_PATCH), persistent=False)
        self.remoteness = nn.Buffer(
            (_DOUBLING_DISTANCE + radii(_PLACES + 1)[:-1, :-1]).round().long().flatten(), persistent=False
        )
        self.smoothness = nn.Buffer(
            (-(grid[:, None] - grid).norm(dim=2) / _CORRELATION_LENGTH).exp(), persistent=False
        )
        self.rim = nn.Buffer((~inside).nonzero()[:, 0], persistent=False)
        self.middle = nn.Buffer(inside.nonzero()[:, 0], persistent=False)

    def forward(self, windows: Tensor, trust: Tensor) -> Tensor:
        own = slice(None), *[slice(_PLACES // 2, _PLACES // 2 + _PATCH)] * 2
        weights = (_FULL_WEIGHT * trust[own].square() * self.nearness).round()
        mass = weights.sum((1, 2))[:, None]
        errors = template_errors(windows, trust > 0, weights.int()).flatten(1)
        # Far patches must match better. The position makes each key unique, so no device breaks a tie its own way.
        keys = (errors + _NOISE * mass.long()) * self.remoteness << _PLACE_BITS | torch.arange(
            _PLACES**2, device=mass.device
        )
        keys = keys.topk(self.matches, largest=False).values
        places, distance = keys % 2**_PLACE_BITS, (keys >> _PLACE_BITS) / (_DOUBLING_DISTANCE * mass)
        shares = (errors.gather(1, places) < _UNUSABLE) / distance
        found = shares[:, 0] > 0
        shares = (shares / shares.sum(1, True).clamp(min=1e-30))[..., None]

        cell = torch.arange(len(windows), device=windows.device)[:, None]
        patches = windows.unfold(1, _PATCH, 1).unfold(2, _PATCH, 1)[cell, places // _PLACES, places % _PLACES]
        patches = patches.flatten(2).to(trust.dtype)
        mean = shares.mT @ patches
        spread, least = (patches - mean) * shares.sqrt(), distance[:, :1, None]
        certainty = (weights.flatten(1)[:, None, self.rim] * (_PATCH**2 / mass[..., None])).sqrt()
        covariance = (spread.mT @ spread[..., self.rim] + least * self.smoothness[:, self.rim]) * certainty
        system = covariance[:, self.rim] * certainty.mT
        system.diagonal(dim1=1, dim2=2).add_(_RIDGE * least[..., 0] + 1)
        surprise = (windows[own].flatten(1)[:, None] - mean)[..., self.rim] * certainty
        pull = torch.cholesky_solve(surprise.mT, torch.linalg.cholesky_ex(system).L)
        estimate = mean[:, 0, self.middle] + (covariance[:, self.middle] @ pull)[..., 0]
        return torch.where(found[:, None], estimate, torch.nan).view(-1, CELL, CELL)
