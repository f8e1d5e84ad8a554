"""Bending guesses of a contour to the received one, and blending them. Shapes are signed distance fields."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.types import MACROBLOCK

MARGIN = 8
"""The pixels on each side of a lost macroblock that are compared."""

# All that follows was fitted to generated objects. Lengths are in pixels.
_NARROW_POWER, _WIDE_POWER, _NEAREST = -3.5, -2, 1.5
"""How a gap's say in the bending, and in the misfit, falls with its distance, from that least distance on."""
_NARROW_FLOOR, _WIDE_FLOOR = 0.007, 0.035
"""The weight of a gap of zero in each, which takes over far from any contour."""
_LEAST_MISFIT, _DOUBT_POWER, _DOUBT_SLOPE, _HOPELESS_SLOPE = 0.3, 0.7, 0.3, 2
"""A copy's weight falls with a power of its misfit, and exponentially besides."""
_SPLINE_TRUST = 0.22
_WIDEST_GAP = 8
_HOPELESS = 6
"""The mean gap from which a copy shows something else, as after a cut, and quickly loses its say."""


def inner(windows: Tensor) -> Tensor:
    """The macroblock in the middle of each of ``(..., 32, 32)`` windows."""
    return windows[..., MARGIN:-MARGIN, MARGIN:-MARGIN]


class ContourBlend(nn.Module):
    """The weighted mean of the spline and of moved copies of the past, with weights for each pixel.

    The gap between a copy's contour and the received one is measured round the hole, spread into it by inverse
    distance, and added to the copy. A copy then weighs less the larger those gaps, its matching error and its
    distance from the spline are. The spline weighs more the nearer received contour is.

    Shape:
        - Input: float32 ``(n, 32, 32)`` fields of the spline, which are the received shape outside the hole;
          ``(n, copies, 32, 32)`` fields of the copies; bool ``(n, 32, 32)``, True where received; and
          ``(n, copies)`` mean matching errors.
        - Output: float32 ``(n, 16, 16)``, positive inside the object.
    """

    def __init__(self) -> None:
        super().__init__()
        cells, pixels = torch.arange(-MARGIN, MACROBLOCK + MARGIN, 2) + 0.5, torch.arange(MACROBLOCK).float()
        distance = torch.cdist(torch.cartesian_prod(cells, cells), torch.cartesian_prod(pixels, pixels))
        self.narrow = nn.Buffer(distance.clamp(min=_NEAREST) ** _NARROW_POWER, persistent=False)
        self.wide = nn.Buffer(distance.clamp(min=_NEAREST) ** _WIDE_POWER, persistent=False)

    def forward(self, spline: Tensor, copies: Tensor, received: Tensor, errors: Tensor) -> Tensor:
        spline, received = spline[:, None], received[:, None]
        known = (spline.abs() < 1) & received
        marks = (known | (((copies.abs() < 1) | (copies * spline < 0)) & received)).float()
        gaps = (spline - copies).clamp(-_WIDEST_GAP, _WIDEST_GAP) * marks
        known, marks, sizes, gaps = (
            functional.avg_pool2d(values, 2).flatten(2) for values in (known.float(), marks, gaps.abs(), gaps)
        )
        spline = inner(spline).flatten(2)
        bent = inner(copies).flatten(2) + gaps @ self.narrow / (marks @ self.narrow + _NARROW_FLOOR)
        misfit = sizes @ self.wide / (marks @ self.wide + _WIDE_FLOOR)
        doubt = (
            _DOUBT_POWER * ((misfit + _LEAST_MISFIT) * (1 + (bent - spline).abs())).log()
            + _DOUBT_SLOPE * misfit
        )
        doubt += _HOPELESS_SLOPE * (misfit - _HOPELESS).clamp(min=0)
        weights = (-doubt).exp() / (1 + errors[..., None])
        trust = _SPLINE_TRUST * (known @ self.wide + _WIDE_FLOOR)
        field = ((weights * bent).sum(1, True) + trust * spline) / (weights.sum(1, True) + trust)
        return field.view(-1, MACROBLOCK, MACROBLOCK)
