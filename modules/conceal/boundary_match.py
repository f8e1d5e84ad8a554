"""Temporal concealment by boundary matching."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from framemend.conceal.bilinear import BilinearConcealer
from framemend.conceal.neighbours import CORNERS, SIDES, around, received_sides
from framemend.contracts import Concealer
from framemend.ops.blocks import pad_edges
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp
from framemend.ops.motion import compensate, luma_blocks
from framemend.ops.motion_cpu import predict_luma
from framemend.ops.simd import load, sad8, total
from framemend.types import DamagedFrame, Frame, Motion

_GROUP = 4
"""Candidates that plain torch predicts at once: more take fewer launches, and more memory."""


def _borders(windows: Tensor) -> Tensor:
    """The 16 pixels on each of ``SIDES`` of ``(..., 18, 18)`` windows."""
    edges = [windows.select(axis, end) for axis in (-2, -1) for end in (0, 17)]
    return torch.stack(edges, -2).narrow(-1, 1, 16).short()


def _offsets(own: bool) -> tuple[tuple[int, int], ...]:
    return ((0, 0),) * own + SIDES + CORNERS


@FastOp
def _best_vectors(plane: Tensor, reference: Tensor, lost: Tensor, vectors: Tensor, own: bool) -> Tensor:
    """For each lost block, the first of its candidates with the least cost; zero for the others.

    The candidates are zero, and of the ``vectors`` of a :class:`~framemend.Motion` those round the block, after
    its ``own`` if that is asked for.
    """
    candidates = nn.functional.pad(around(Motion(vectors, vectors.any(3)), _offsets(own))[0], (0, 0, 1, 0))
    borders, sides = _borders(pad_edges(plane, 1).unfold(1, 18, 16).unfold(2, 18, 16)), received_sides(lost)
    costs = []
    for group in candidates.movedim(3, 0).split(_GROUP):
        predicted = luma_blocks(reference.repeat(len(group), 1, 1), group.flatten(0, 1), 1)
        errors = _borders(predicted).unflatten(0, group.shape[:2]) - borders
        costs.append((errors.abs().sum(5) * sides).sum(4))
    best = torch.cat(costs).argmin(0)
    return candidates.gather(3, best.view(*lost.shape, 1, 1).expand(-1, -1, -1, 1, 2)).squeeze(
        3
    ) * lost.unsqueeze(3)


@inlined
def _cost(
    plane: Any, reference: Any, lost: Any, place: Any, dy: int, dx: int, bound: int, spare: Any, block: Any
) -> int:
    """It may stop at ``bound``."""
    (_, height, width), (n, row, column) = plane.shape, place
    top, left, cost = row * 16, column * 16, 0
    for y in (top - 1, top + 16):
        if cost < bound and 0 <= y < height and not lost[n, y >> 4, column]:
            predict_luma(reference, n, 4 * y + dy, 4 * left + dx, 1, spare, block, 0, 16)
            cost += total(sad8(load(block, 0, 16), load(plane, (n * height + y) * width + left, 16)))
    for x in (left - 1, left + 16):
        if cost < bound and 0 <= x < width and not lost[n, row, x >> 4]:
            predict_luma(reference, n, 4 * top + dy, 4 * x + dx, 16, spare, block, 0, 16)
            for y in range(16):
                difference: Any = np.int64(block[y * 16]) - np.int64(plane[n, top + y, x])
                cost += abs(difference)
    return cost


@kernel
def _choose(start: int, stop: int, planes: Any, lost: Any, vectors: Any, offsets: Any, out: Any) -> None:
    (_, rows, columns), (plane, reference) = lost.shape, planes
    tried = np.zeros((len(offsets) + 1, 2), np.int16)
    spare, block = np.zeros((1, 20, 20), np.uint8), np.empty(256, np.uint8)
    for item in range(start, stop):
        n, row = item // rows, item % rows
        for column in range(columns):
            count = 1
            for k in range(len(offsets) if lost[n, row, column] else 0):
                y = 2 * row + offsets[k, 0] + (offsets[k, 0] > 0)
                x = 2 * column + offsets[k, 1] + (offsets[k, 1] > 0)
                if 0 <= y < 2 * rows and 0 <= x < 2 * columns:
                    dy, dx, new = vectors[n, y, x, 0], vectors[n, y, x, 1], True
                    for other in range(count):
                        new &= tried[other, 0] != dy or tried[other, 1] != dx
                    tried[count, 0], tried[count, 1], count = dy, dx, count + new
            least = 1 << 30
            for k in range(count if count > 1 else 0):
                dy, dx = tried[k, 0], tried[k, 1]
                cost = _cost(plane, reference, lost, (n, row, column), dy, dx, least, spare, block)
                if cost < least:
                    least, out[n, row, column, 0], out[n, row, column, 1] = cost, dy, dx


@_best_vectors.cpu
def _(plane: Tensor, reference: Tensor, lost: Tensor, vectors: Tensor, own: bool) -> Tensor:
    out, offsets = torch.zeros(*lost.shape, 2, dtype=torch.int16), np.array(_offsets(own))
    vectors = vectors.expand(len(lost), -1, -1, -1)
    launch(_choose, lost.shape[0] * lost.shape[1], [plane, reference], lost, vectors, offsets, out, grain=100)
    return out


class BoundaryMatchConcealer(Concealer):
    """Gives each lost macroblock the vector under which the received pixels around it match best.

    The cost is the SAD, over the one-pixel border on the received sides, against the border of the candidate
    block in the previous frame. The candidates are the zero vector and those of the eight neighbours; in an
    intra frame, those of the last frame that had vectors. The first frame is concealed bilinearly.
    """

    history = 1

    def __init__(self) -> None:
        super().__init__()
        self.spatial = BilinearConcealer()

    def forward(self, damaged: DamagedFrame) -> Frame:
        if not damaged.past:
            return self.spatial(damaged)
        motion = damaged.motion or damaged.past_motion
        if motion is None:
            vectors = damaged.lost.new_zeros(*damaged.lost.shape, 2, dtype=torch.int16)
        else:
            vectors = _best_vectors(
                damaged.frame.y, damaged.past[0].y, damaged.lost, motion.vectors, not damaged.motion
            )
        return compensate(damaged.past[0], vectors, damaged.frame, damaged.lost)
