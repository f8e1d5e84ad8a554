"""The one place where lost data leaves the receiver's sight."""

from collections.abc import Sequence

import torch
from torch import Tensor

from framemend.ops.blocks import enlarge, keep_blocks
from framemend.types import DamagedFrame, Frame, Motion


def erase(
    frame: Frame,
    lost: Tensor,
    past: Sequence[Frame] = (),
    motion: Motion | None = None,
    past_motion: Motion | None = None,
) -> DamagedFrame:
    """Remove the pixels, vectors and modes of lost macroblocks.

    Args:
        frame: Decoded pictures. A batch of one serves every trial, as it does in ``past`` and ``motion``.
        lost: bool ``(trials, rows, columns)``.
        past: Earlier concealed frames, newest first.
        motion: This frame's vectors, lost ones included.
        past_motion: The ``motion`` of an earlier :class:`DamagedFrame`.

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
        inter = motion.inter & enlarge(received, 2)
        # Each vector as one int32, as a mask that is broadcast over its two parts does not vectorise.
        packed = motion.vectors.contiguous().view(torch.int32).squeeze(3) * inter
        motion = Motion(packed.unsqueeze(3).view(torch.int16), inter)
    erased = frame.map(lambda plane: keep_blocks(plane, received))
    return DamagedFrame(erased, lost, tuple(f.expand(len(lost)) for f in past), motion, past_motion)
