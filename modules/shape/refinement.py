"""Local motion refinement of globally compensated macroblocks. Each depends on the last, so it runs on the host."""

import numpy as np
import torch
from torch import Tensor

from framemend.ops.cpu import inlined, kernel, launch

_LOST, _RECEIVED, _REFINED = range(3)
_BORDER_PIXELS = 4 * 16


@inlined
def _moved(past: np.ndarray, y: int, x: int) -> bool:
    return past[min(max(y, 0), past.shape[0] - 1), min(max(x, 0), past.shape[1] - 1)]


@inlined
def _discontinuity(
    alpha: np.ndarray, past: np.ndarray, state: np.ndarray, row: int, column: int, dy: int, dx: int
) -> int:
    """The border pixels of a moved block that differ from those across the border, in trusted neighbours."""
    count = 0
    for side in range(4):
        down, across = (side == 1) - (side == 0), (side == 3) - (side == 2)
        r, c = row + down, column + across
        if 0 <= r < state.shape[0] and 0 <= c < state.shape[1] and state[r, c] != _LOST:
            for i in range(16):
                y = 16 * row + (15 * (down > 0) if down else i)
                x = 16 * column + (15 * (across > 0) if across else i)
                count += _moved(past, y + dy, x + dx) != alpha[y + down, x + across]
    return count


@kernel
def _refine(
    start: int,
    stop: int,
    alpha: np.ndarray,
    past: np.ndarray,
    state: np.ndarray,
    matched: np.ndarray,
    mismatch: np.ndarray,
    vectors: np.ndarray,
    total_limit: int,
    block_limit: int,
) -> None:
    rows, columns = state.shape[1:]
    tried = np.empty((9, 2), np.int64)
    for b in range(start, stop):
        # Blocks beside received ones come first; then the others, forwards and backwards.
        for visit in range(3 * rows * columns):
            scan, cell = divmod(visit, rows * columns)
            row, column = divmod(rows * columns - 1 - cell if scan == 2 else cell, columns)
            if state[b, row, column] != _LOST:
                continue
            received = total = worst = moving = sum_y = sum_x = 0
            count = 1
            for r in range(max(row - 1, 0), min(row + 2, rows)):
                for c in range(max(column - 1, 0), min(column + 2, columns)):
                    if state[b, r, c] == _RECEIVED:
                        received += 1
                        total += mismatch[b, r, c]
                        worst = max(worst, mismatch[b, r, c])
                    if matched[b, r, c] or state[b, r, c] == _REFINED:
                        moving += 1
                        sum_y += vectors[b, r, c, 0]
                        sum_x += vectors[b, r, c, 1]
                        if matched[b, r, c] or scan:
                            tried[count, 0], tried[count, 1] = vectors[b, r, c, 0], vectors[b, r, c, 1]
                            count += 1
            adequate = received > 0 and total <= total_limit and worst <= block_limit
            if (received > 0) != (scan == 0) or adequate or not moving:
                continue
            tried[0, 0], tried[0, 1] = np.rint(sum_y / moving), np.rint(sum_x / moving)
            least, dy, dx = _BORDER_PIXELS + 1, 0, 0
            for n in range(count):
                metric = _discontinuity(alpha[b], past[b], state[b], row, column, tried[n, 0], tried[n, 1])
                if metric < least:
                    least, dy, dx = metric, tried[n, 0], tried[n, 1]
            state[b, row, column], vectors[b, row, column, 0], vectors[b, row, column, 1] = _REFINED, dy, dx
            for y in range(16 * row, 16 * row + 16):
                for x in range(16 * column, 16 * column + 16):
                    alpha[b, y, x] = _moved(past[b], y + dy, x + dx)


def refine(
    alpha: Tensor,
    past: Tensor,
    lost: Tensor,
    matched: Tensor,
    mismatch: Tensor,
    vectors: Tensor,
    limits: tuple[int, int],
) -> tuple[Tensor, Tensor, Tensor]:
    """Replace lost macroblocks whose neighbours show that global motion does not fit them.

    Args:
        alpha: bool ``(batch, height, width)``, concealed by global motion.
        past: The previous planes.
        lost: bool ``(batch, rows, columns)``.
        matched: As large; the received macroblocks that have a vector.
        mismatch: int64, as large; the pixels of each received macroblock that global motion gets wrong.
        vectors: int64 ``(batch, rows, columns, 2)``, in pixels.
        limits: The mismatch that is still adequate: over all neighbours, and in any one.

    Returns:
        The planes, the macroblocks that were refined, and ``vectors`` with theirs added.
    """
    alpha, vectors = alpha.contiguous().clone(), vectors.clone()
    state = torch.where(lost, _LOST, _RECEIVED).contiguous()
    launch(_refine, len(lost), alpha, past, state, matched, mismatch, vectors, *limits, grain=8)
    return alpha, state == _REFINED, vectors
