"""The link from sender to viewer."""

from framemend.compat.names import former_names
from framemend.link.cached_clip import CachedClip
from framemend.link.link import Link
from framemend.link.receiver import DisplayedFrame
from framemend.link.transmission import Transmission
from framemend.types import SourceFrame

__all__ = ["CachedClip", "DisplayedFrame", "Link", "SourceFrame", "Transmission"]

__getattr__ = former_names(__name__, __all__)
