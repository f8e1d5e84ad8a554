"""Reading clips, labels and loss traces, and writing video."""

from framemend.io.clip import Clip, open_clip
from framemend.io.trace import read_trace
from framemend.io.writer import VideoWriter

__all__ = ["Clip", "VideoWriter", "open_clip", "read_trace"]
