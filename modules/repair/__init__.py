"""Mending video that really lost packets: a receiver of RTP, and the repair of a capture or a recording."""

from framemend.compat.names import former_names
from framemend.repair.frame import RepairedFrame
from framemend.repair.receiver import RtpReceiver
from framemend.repair.whole_file import repair

__all__ = ["RepairedFrame", "RtpReceiver", "repair"]

__getattr__ = former_names(__name__, __all__)
