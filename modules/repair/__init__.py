"""Mending video that really lost packets: a receiver of RTP, and the repair of a capture."""

from framemend.repair.capture import repair
from framemend.repair.frame import RepairedFrame
from framemend.repair.receiver import RtpReceiver

Picture = RepairedFrame

__all__ = ["Picture", "RepairedFrame", "RtpReceiver", "repair"]
