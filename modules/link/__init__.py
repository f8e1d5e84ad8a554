"""The link from sender to viewer."""

from framemend.link.footage import Footage
from framemend.link.link import Link
from framemend.link.network import Transmission
from framemend.link.receiver import Shown

__all__ = ["Footage", "Link", "Shown", "Transmission"]
