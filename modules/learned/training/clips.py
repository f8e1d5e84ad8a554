"""Training clips that stay on disk."""

import tempfile
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import torch

from framemend.errors import InputError, check_range
from framemend.types import Frame, SourceFrame

Opener = Callable[[], Iterable[SourceFrame]]

_MOST_FILES = 128
"""Well below the usual limit on open files."""


class _Decoded(NamedTuple):
    file: IO[bytes]
    shape: tuple[int, int, int]
    size: int


class ClipStore(Sequence[Frame]):
    """Clips, each as one :class:`~framemend.Frame` whose batch is time, of which only the frames in use are in memory.

    A clip is decoded to a temporary file when it is first asked for, and mapped from there. The clips that were
    used longest ago make room for others. Each process has its own files, which go when it ends.

    Args:
        openers: Each gives the frames of a clip, as ``functools.partial(open_clip, path)`` does. The same
            object may stand more than once.
        gigabytes: The disk space for decoded clips. The one in use is kept even if it is larger.
        folder: Where the files lie; by default where the system keeps temporary ones.
    """

    def __init__(self, openers: Sequence[Opener], gigabytes: float = 8, folder: Path | None = None) -> None:
        check_range("cache_gb", gigabytes, 0, 10**6)
        self._openers, self._room, self._folder = openers, gigabytes * 1e9, folder
        self._decoded: OrderedDict[Opener, _Decoded] = OrderedDict()

    def __len__(self) -> int:
        return len(self._openers)

    def __getitem__(self, index: int) -> Frame:  # type: ignore[override]
        opener = self._openers[index]
        clip = self._decoded.get(opener) or self._decode(opener)
        self._decoded[opener] = clip
        self._decoded.move_to_end(opener)
        while len(self._decoded) > 1 and (
            len(self._decoded) > _MOST_FILES or sum(kept.size for kept in self._decoded.values()) > self._room
        ):
            self._decoded.popitem(last=False)[1].file.close()
        frames, height, width = clip.shape
        samples = torch.from_numpy(np.memmap(clip.file, np.uint8, "c", shape=(frames, clip.size // frames)))
        y, u, v = samples.split([height * width, height * width // 4, height * width // 4], 1)
        return Frame(
            y.unflatten(1, (height, width)), *(c.unflatten(1, (height // 2, width // 2)) for c in (u, v))
        )

    def _decode(self, opener: Opener) -> _Decoded:
        file, frames, shape = tempfile.TemporaryFile(dir=self._folder), 0, torch.Size()  # noqa: SIM115
        for item in opener():
            file.writelines(plane.numpy().tobytes() for plane in item.frame.planes)
            frames, shape = frames + 1, item.frame.y.shape
        if not frames:
            raise InputError("A clip has no frames. Take it out of the training.")
        file.flush()
        return _Decoded(file, (frames, shape[1], shape[2]), file.tell())

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_decoded": OrderedDict()}

    def __del__(self) -> None:
        for clip in vars(self).get("_decoded", {}).values():
            clip.file.close()
