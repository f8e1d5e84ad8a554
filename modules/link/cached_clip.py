"""A clip that has been read, with the work that links share on it."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor

from framemend.io.disk_cache import DiskCache
from framemend.ops.transfer import moved
from framemend.types import Frame, SourceFrame, VideoInfo

T = TypeVar("T")

Roi = Callable[[Iterable[SourceFrame], VideoInfo], Iterable[Tensor]]


class CachedClip(DiskCache[SourceFrame]):
    """Reads a clip once. Links that are given the same cached clip and the same sending stages encode it once.

    Stages are told apart by identity, so make a new one after changing a stage's settings or weights.

    Args:
        frames: A clip from :func:`framemend.open_clip`, or any frames together with their ``info``.
        info: Replaces the clip's own.

    Attributes:
        streams: The coded streams that all trials share, by what made them.
    """

    def __init__(self, frames: Iterable[SourceFrame], info: VideoInfo | None = None) -> None:
        self.info: VideoInfo = info or frames.info  # type: ignore[attr-defined]
        super().__init__(frames)
        self.streams: dict[Hashable, Any] = {}
        self._made: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What ``make`` gave when it was first called for this ``key``."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def on(self, device: torch.device) -> Iterator[SourceFrame]:
        """The frames, with their pictures on ``device``."""
        return (dataclasses.replace(item, frame=Frame(*moved(item.frame.planes, device))) for item in self)

    def regions(self, roi: Roi | None, device: torch.device) -> list[Tensor] | list[None]:
        """The map of :class:`~framemend.types.Region` that ``roi`` finds in each frame, on the CPU."""
        if roi is None:
            return [None] * len(self)
        return self.once(roi, lambda: [regions.cpu() for regions in roi(self.on(device), self.info)])
