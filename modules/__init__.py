"""Video over lossy networks: what the viewer sees when packets are lost, and what helps most."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from framemend.compat.names import MovedModules

if TYPE_CHECKING:
    from framemend.contracts import Concealer
    from framemend.errors import InputError
    from framemend.experiments import Results, run
    from framemend.io import open_clip
    from framemend.link import Link
    from framemend.ops import erase
    from framemend.types import DamagedFrame, Frame, Motion, VideoInfo

__all__ = [
    "Concealer",
    "DamagedFrame",
    "Frame",
    "InputError",
    "Link",
    "Motion",
    "Results",
    "VideoInfo",
    "erase",
    "open_clip",
    "run",
]

sys.meta_path.insert(0, MovedModules())

_HOMES = {
    "Concealer": "contracts",
    "InputError": "errors",
    "Results": "experiments",
    "run": "experiments",
    "open_clip": "io",
    "erase": "ops",
    "Link": "link",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that ``framemend --help`` does not wait for torch."""
    if name not in __all__:
        raise AttributeError(f"module 'framemend' has no attribute {name!r}")
    return getattr(importlib.import_module(f"framemend.{_HOMES.get(name, 'types')}"), name)
