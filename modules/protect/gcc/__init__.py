"""Google's congestion control, by the rules of libwebrtc's ``modules/congestion_controller/goog_cc``."""

from framemend.protect.gcc.controller import Gcc

__all__ = ["Gcc"]
