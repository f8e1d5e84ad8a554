"""The sender's protections. Each is a small module with one decision."""

from framemend.protect.intra_refresh import IntraRefresh
from framemend.protect.loss_aware import LossAware
from framemend.protect.region_quantiser import RegionQuantiser
from framemend.protect.reports import Feedback, KeyframeRequest, Retransmit, WebRtc

__all__ = [
    "Feedback",
    "IntraRefresh",
    "KeyframeRequest",
    "LossAware",
    "RegionQuantiser",
    "Retransmit",
    "WebRtc",
]
