"""Mending video that really lost packets: a receiver of RTP, and the repair of a capture."""

from framemend.repair.capture import repair
from framemend.repair.picture import Picture
from framemend.repair.receiver import RtpReceiver

__all__ = ["Picture", "RtpReceiver", "repair"]
