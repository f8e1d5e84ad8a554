"""Finding what matters in a picture: face trackers, saliency, fixed boxes and the user's own labels."""

from framemend.roi.edges import DctDownsampler, SobelEdges
from framemend.roi.labels import LabelledRoi
from framemend.roi.paper import EllipseTracker
from framemend.roi.robust import RobustTracker
from framemend.roi.saliency import SaliencyRoi
from framemend.roi.tracker import FixedBox, Tracker

__all__ = [
    "DctDownsampler",
    "EllipseTracker",
    "FixedBox",
    "LabelledRoi",
    "RobustTracker",
    "SaliencyRoi",
    "SobelEdges",
    "Tracker",
]
