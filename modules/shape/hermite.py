"""Spatial shape concealment by curves between the connecting points."""

import torch
from torch import Tensor
from torch.nn import functional

from framemend.errors import check_choice, check_range
from framemend.shape.distance import fill_nearest
from framemend.shape.fill import fill_groups
from framemend.shape.pairing import Candidates
from framemend.shape.patches import put
from framemend.shape.records import ConcealedShape, DamagedShape, HostShapeConcealer
from framemend.shape.splines import arc_length, bezier_curves, confine, fit_velocity, hermite_curves, turning
from framemend.shape.tracing import Connections, find_connections


class HermiteShapeConcealer(HostShapeConcealer):
    """Cubic Hermite splines that continue the received contour (Schuster, Li and Katsaggelos).

    Of the non-crossing ways to join the connecting points, the one with the least length plus costs wins.
    Groups that cannot be traced take the nearest received pixel; the share ``fallback_rate`` counts their
    macroblocks, and those of planes of which no opaque pixel arrived.

    Args:
        points: The most associated points that a velocity is fitted to.
        contour_cost: What a closed contour costs, in pixels of length. Large values give the paper's single
            closed curve; a finite one lets real holes and separate parts live.
        crossing_cost: What two intersecting splines cost.
        turn_cost: What a radian of turning costs. The paper has none.
        confined: Flatten a curve that would leave its group, as the lost contour cannot. The paper does not.
        limit: The most connecting points in a group.
        stiffness: The weight of a ridge term on the fit's curvature, which makes the fit of fewer than about five
            points a straight line. With 0 it is the paper's plain least squares.

    Example:
        >>> from framemend.shape import erase_shape
        >>> bar = (torch.arange(64) // 6 == 3).expand(1, 64, 64)
        >>> lost = torch.arange(16).view(1, 4, 4) == 5
        >>> HermiteShapeConcealer()(erase_shape(bar, lost)).alpha.equal(bar)
        True
    """

    draw = staticmethod(hermite_curves)

    def __init__(
        self,
        points: int = 20,
        contour_cost: float = 128.0,
        crossing_cost: float = 32.0,
        turn_cost: float = 16.0,
        confined: bool = True,
        limit: int = 128,
        stiffness: float = 1000.0,
    ) -> None:
        super().__init__()
        check_range("points", points, 2, 200, whole=True)
        check_range("contour_cost", contour_cost, 0, 1e6)
        check_range("crossing_cost", crossing_cost, 1e-3, 1e6)
        check_range("turn_cost", turn_cost, 0, 1e6)
        check_range("limit", limit, 2, 512, whole=True)
        check_range("stiffness", stiffness, 0, 1e9)
        check_choice("confined", confined, (True, False))
        self.points, self.confined, self.limit, self.stiffness = points, confined, limit, stiffness
        self.contour_cost, self.crossing_cost, self.turn_cost = contour_cost, crossing_cost, turn_cost

    def conceal(self, damaged: DamagedShape) -> ConcealedShape:
        lost = damaged.lost
        at_edge = lost.clone()
        at_edge[:, 1:-1, 1:-1] = False
        alpha = fill_nearest(damaged.alpha, lost, at_edge)
        found = find_connections(alpha, lost, self.points, self.limit)
        plane = found.group // lost[0].numel()
        candidates = Candidates(found.group)
        curves = self._curves(found, candidates)
        cost = arc_length(curves) + (self.turn_cost * turning(curves) if self.turn_cost else 0)
        chosen = candidates.choose(plane, found.link, curves, cost, self.contour_cost, self.crossing_cost)
        blocks = (lost & ~found.refused).nonzero()
        put(alpha, blocks, fill_groups(alpha, found.groups, blocks, curves[chosen], found.group[::2]))
        if found.refused.any():
            alpha = fill_nearest(alpha, lost, found.refused)
        blind = damaged.alpha.view(torch.uint8).flatten(1).amax(1) == 0
        fallen = found.refused | (lost & blind[:, None, None])
        shares = {"fallback_rate": (fallen.sum((1, 2)), lost.sum((1, 2)))}
        return ConcealedShape(alpha, shares=shares, curves=(plane[::2], curves[chosen]))

    def _curves(self, found: Connections, candidates: Candidates) -> Tensor:
        outward = fit_velocity(found.associated.double() / 2, found.count, self.stiffness)
        start, stop = found.position[candidates.start].double(), found.position[candidates.stop].double()
        chord = functional.normalize(stop - start)
        leaving = torch.where(found.count[candidates.start, None] > 0, -outward[candidates.start], chord)
        arriving = torch.where(found.count[candidates.stop, None] > 0, outward[candidates.stop], chord)
        curves = self.draw(start, stop, leaving, arriving)
        return confine(curves, found.groups, found.group[candidates.start]) if self.confined else curves


class BezierShapeConcealer(HermiteShapeConcealer):
    """The same points, velocities and pairing, joined by quadratic Bezier curves, which cannot change curvature."""

    draw = staticmethod(bezier_curves)
