"""Concealing the lost shape of video objects."""

from framemend.shape.filters import MapShapeConcealer, MedianShapeConcealer, NearestShapeConcealer
from framemend.shape.hermite import BezierShapeConcealer, HermiteShapeConcealer
from framemend.shape.hybrid import HybridShapeConcealer
from framemend.shape.link import ObjectLink
from framemend.shape.records import ConcealedShape, DamagedShape, ShapeConcealer, erase_shape
from framemend.shape.temporal import CopyShapeConcealer, GlobalLocalShapeConcealer, GlobalShapeConcealer

__all__ = [
    "BezierShapeConcealer",
    "ConcealedShape",
    "CopyShapeConcealer",
    "DamagedShape",
    "GlobalLocalShapeConcealer",
    "GlobalShapeConcealer",
    "HermiteShapeConcealer",
    "HybridShapeConcealer",
    "MapShapeConcealer",
    "MedianShapeConcealer",
    "NearestShapeConcealer",
    "ObjectLink",
    "ShapeConcealer",
    "erase_shape",
]
