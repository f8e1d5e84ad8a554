"""Reading the RTP streams in a capture of network traffic. Captures are untrusted, so every buffer has a limit."""

from framemend.io.capture.files import is_capture
from framemend.io.capture.streams import capture_losses

__all__ = ["capture_losses", "is_capture"]
