"""Protections against loss. Each is one module with all of its logic, in a file of its own."""

from framemend.protect.feedback import Feedback
from framemend.protect.gcc import Gcc
from framemend.protect.intra_refresh import IntraRefresh
from framemend.protect.keyframe_request import KeyframeRequest, KeyframeTimeout
from framemend.protect.live_rate import LiveRate
from framemend.protect.long_term import LongTermReference
from framemend.protect.loss_aware import LossAware
from framemend.protect.pacer import Pacer
from framemend.protect.protection import Call, Protection, SenderState
from framemend.protect.reed_solomon import ReedSolomon
from framemend.protect.region_quantiser import RegionQuantiser
from framemend.protect.retransmit import Retransmit
from framemend.protect.sliding_fec import SlidingFec
from framemend.protect.tail_probe import TailProbe
from framemend.protect.ulpfec import UlpFec
from framemend.protect.webrtc import Freeze, WebRtc
from framemend.types import EncoderControl, Region

__all__ = [
    "Call",
    "EncoderControl",
    "Feedback",
    "Freeze",
    "Gcc",
    "IntraRefresh",
    "KeyframeRequest",
    "KeyframeTimeout",
    "LiveRate",
    "LongTermReference",
    "LossAware",
    "Pacer",
    "Protection",
    "ReedSolomon",
    "Region",
    "RegionQuantiser",
    "Retransmit",
    "SenderState",
    "SlidingFec",
    "TailProbe",
    "UlpFec",
    "WebRtc",
]
