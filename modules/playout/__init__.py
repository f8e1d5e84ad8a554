"""When the receiver shows each frame."""

from framemend.playout.arrivals import Arrivals
from framemend.playout.jitter_buffer import JitterBuffer
from framemend.playout.playout import Deadline, Playout
from framemend.playout.selective import SelectiveWait

__all__ = ["Arrivals", "Deadline", "JitterBuffer", "Playout", "SelectiveWait"]
