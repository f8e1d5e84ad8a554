"""Filling lost texture. Each concealer maps a :class:`~framemend.DamagedFrame` to a :class:`~framemend.Frame`."""

from framemend.conceal.backward import BackwardRestorer
from framemend.conceal.bilinear import BilinearConcealer
from framemend.conceal.boundary_match import BoundaryMatchConcealer
from framemend.conceal.by_frame_type import FrameTypeConcealer
from framemend.conceal.copy import CopyConcealer
from framemend.conceal.extrapolation import ExtrapolationConcealer
from framemend.conceal.median_vector import MedianVectorConcealer
from framemend.conceal.multi_directional import MultiDirectionalConcealer
from framemend.conceal.multi_hypothesis import MultiHypothesisConcealer
from framemend.contracts import Concealer, Restorer
from framemend.types import Window

__all__ = [
    "BackwardRestorer",
    "BilinearConcealer",
    "BoundaryMatchConcealer",
    "Concealer",
    "CopyConcealer",
    "ExtrapolationConcealer",
    "FrameTypeConcealer",
    "MedianVectorConcealer",
    "MultiDirectionalConcealer",
    "MultiHypothesisConcealer",
    "Restorer",
    "Window",
]
