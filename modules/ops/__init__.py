"""Block operations and their fast kernels."""

from framemend.ops.colour import from_rgb, to_rgb
from framemend.ops.dct import BlockDct
from framemend.ops.dispatch import reference_path
from framemend.ops.erasure import erase
from framemend.ops.motion import compensate
from framemend.ops.sad import Match, SadMatcher

__all__ = ["BlockDct", "Match", "SadMatcher", "compensate", "erase", "from_rgb", "reference_path", "to_rgb"]
