"""The one place where lost data leaves the receiver's sight."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from framemend.ops.blocks import enlarge, keep_blocks
from framemend.ops.cpu import kernel, launch
from framemend.ops.simd import splat, store
from framemend.types import DamagedFrame, Frame, Motion


def erase(
    frame: Frame,
    lost: Tensor,
    past: Sequence[Frame] = (),
    motion: Motion | None = None,
    past_motion: Motion | None = None,
    in_place: bool = False,
) -> DamagedFrame:
    """Remove the pixels, vectors and modes of lost macroblocks.

    Args:
        frame: Decoded pictures. A batch of one serves every trial, as it does in ``past`` and ``motion``.
        lost: bool ``(trials, rows, columns)``.
        past: Earlier concealed frames, newest first.
        motion: This frame's vectors, lost ones included.
        past_motion: The ``motion`` of an earlier :class:`DamagedFrame`.
        in_place: Whether ``frame`` may be overwritten, which saves a pass over the pictures.

    Example:
        >>> import torch
        >>> damaged = erase(Frame.grey(1, 16, 32), torch.tensor([[[False, True]]]))
        >>> damaged.frame.y[0, 0, 15:17].tolist()
        [128, 0]
    """
    if lost.ndim != 3 or lost.shape[1:] != frame.grid:
        raise ValueError(f"lost must be (trials, {frame.grid[0]}, {frame.grid[1]}), not {tuple(lost.shape)}")
    received = ~lost
    if motion is not None:
        motion = motion.where(enlarge(received, 2))
    if in_place and lost.is_cpu and frame.batch == len(lost) and all(p.is_contiguous() for p in frame.planes):
        launch(_zero, lost.shape[0] * lost.shape[1], lost, list(frame.planes), grain=1024)
    else:
        frame = frame.map(lambda plane: keep_blocks(plane, received))
    return DamagedFrame(frame, lost, tuple(f.expand(len(lost)) for f in past), motion, past_motion)


@kernel
def _zero(start: int, stop: int, lost: Any, planes: Any) -> None:
    (_, rows, columns), (y, u, v) = lost.shape, planes
    for item in range(start, stop):
        marks = lost[item // rows, item % rows]
        for column in range(columns):
            for line in range(8 if marks[column] else 0):
                at = (item * 8 + line) * columns + column
                store(u, 8 * at, splat(0, np.uint8, 8))
                store(v, 8 * at, splat(0, np.uint8, 8))
                store(y, 16 * (2 * at - column), splat(0, np.uint8, 16))
                store(y, 16 * (2 * at - column + columns), splat(0, np.uint8, 16))
