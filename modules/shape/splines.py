"""Fitting and sampling curves, all curves of a batch at once. Points are float64 (y, x)."""

import torch
from torch import Tensor
from torch.nn import functional

from framemend.types import MACROBLOCK

SEGMENTS = 16
"""Straight pieces in a sampled curve."""

_MOST_ROUNDS = 20
_TOLERANCE = 0.01
"""Of the spline's length, as in section II-D of Schuster, Li and Katsaggelos."""
_FLATTER = (1, 0.85, 0.7, 0.55, 0.4, 0.3, 0.2, 0.1, 0.05)
_CLEARANCE = 0.85
"""The shares of its bulge that a straying curve may keep, and the share of the best that it is given."""


def fit_velocity(offsets: Tensor, count: Tensor, stiffness: float = 0.0) -> Tensor:
    """Fit ``e s^2 + f s`` to points by least squares, with s the distance along them, and return ``f``.

    Args:
        offsets: ``(n, most, 2)``, the points as seen from the connecting point, through which the fit passes.
        count: ``(n,)``, how many of them exist.
        stiffness: The weight of ``|e|^2`` in the sum, which makes the fit of a few points a straight line.

    Returns:
        ``(n, 2)``; zero where there are no points.
    """
    present = torch.arange(offsets.shape[1], device=count.device) < count[:, None]
    s = functional.pad(offsets, (0, 0, 1, 0)).diff(dim=1).square().sum(2).sqrt().cumsum(1) * present
    s2, s3, s4 = (s * s).sum(1, True) + 1e-9, (s * s * s).sum(1, True), (s * s * s * s).sum(1, True) + 1e-6
    s4 = s4 + stiffness
    linear, square = (s[..., None] * offsets).sum(1), ((s * s)[..., None] * offsets).sum(1)
    return (s4 * linear - s3 * square) / (s2 * s4 - s3 * s3)


def arc_length(curves: Tensor) -> Tensor:
    """The lengths of ``(n, samples, 2)`` polylines."""
    dy, dx = curves.diff(dim=1).unbind(2)
    return (dy * dy + dx * dx).sqrt().sum(1)


def turning(curves: Tensor) -> Tensor:
    """How far ``(n, samples, 2)`` polylines turn, left and right added up, in about radians."""
    return arc_length(functional.normalize(curves.diff(dim=1), dim=2))


def _parameter(like: Tensor) -> Tensor:
    return torch.linspace(0, 1, SEGMENTS + 1, dtype=like.dtype, device=like.device)[:, None]


def hermite_curves(start: Tensor, stop: Tensor, leaving: Tensor, arriving: Tensor) -> Tensor:
    """Sample the cubics with these ``(n, 2)`` ends and velocities, as ``(n, 17, 2)``.

    The parameter spans the curve's own length. That starts as the chord, and is measured again until it
    changes by at most 1%.
    """
    t = _parameter(start)
    ends = start[:, None] + (stop - start)[:, None] * (t * t * (3 - 2 * t))
    bulge = leaving[:, None] * (t * (1 - t) ** 2) - arriving[:, None] * (t * t * (1 - t))
    length = (stop - start).norm(dim=1)
    for _ in range(_MOST_ROUNDS):
        measured = arc_length(ends + length[:, None, None] * bulge)
        moving = (measured - length).abs() > _TOLERANCE * length
        if not moving.any():
            break
        length = torch.where(moving, measured, length)
    return ends + length[:, None, None] * bulge


def bezier_curves(start: Tensor, stop: Tensor, leaving: Tensor, arriving: Tensor) -> Tensor:
    """Sample the quadratics whose control point is where the two tangents meet, as ``(n, 17, 2)``.

    Where they meet behind an end, or more than two chords from the middle, the curve is the chord.
    """

    def cross(a: Tensor, b: Tensor) -> Tensor:
        return a[:, :1] * b[:, 1:] - a[:, 1:] * b[:, :1]

    chord, middle, turn = stop - start, (start + stop) / 2, cross(leaving, arriving)
    forwards, backwards = cross(chord, arriving) / turn, cross(leaving, chord) / turn
    meeting = start + forwards * leaving
    near = (meeting - middle).norm(dim=1, keepdim=True) <= 2 * chord.norm(dim=1, keepdim=True)
    control = torch.where((forwards > 0) & (backwards > 0) & near, meeting, middle)
    t = _parameter(start)
    return start[:, None] + (control - start)[:, None] * (2 * t * (1 - t)) + chord[:, None] * (t * t)


def confine(curves: Tensor, groups: Tensor, owner: Tensor) -> Tensor:
    """Press each curve towards its chord until it leaves its group the least, and then a little more.

    Args:
        curves: ``(n, samples, 2)``.
        groups: int64 ``(batch, rows, columns)``, as in :class:`~framemend.shape.tracing.Connections`.
        owner: int64 ``(n,)``, the group of each curve.
    """
    rows, columns = groups.shape[1:]

    def strays(points: Tensor, own: Tensor) -> Tensor:
        """How many of ``(n, ..., samples, 2)`` points are more than a pixel away from their group."""
        cells = (points[..., None] + points.new_tensor([-1, 1])).div_(MACROBLOCK).floor_().long()
        y, x = cells[..., 0, :, None].clamp(0, rows - 1), cells[..., 1, None, :].clamp(0, columns - 1)
        own = own.view(-1, *[1] * points.ndim)
        found = groups.take(own - own % (rows * columns) + y * columns + x) == own
        return (~found.flatten(-2).any(-1)).sum(-1)

    leaving = strays(curves, owner).nonzero()[:, 0]
    wide = curves[leaving]
    normal = functional.normalize(wide[:, -1:] - wide[:, :1], dim=2).flip(2) * curves.new_tensor([1, -1])
    bulge = ((wide - wide[:, :1]) * normal).sum(2, keepdim=True) * normal
    scales = curves.new_tensor(_FLATTER)
    best = strays(wide[:, None] - bulge[:, None] * (1 - scales[:, None, None]), owner[leaving]).argmin(1)
    scale = torch.where(best > 0, scales[best] * _CLEARANCE, 1)
    return curves.index_copy(0, leaving, wide - bulge * (1 - scale[:, None, None]))
