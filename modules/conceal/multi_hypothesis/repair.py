"""Concealing holes of the previous frame again, and passing the difference on to the blocks that predict from them."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis.history import BLOCK, BLOCK_SHIFT, TrackedFrame, deep_holes
from framemend.ops.blocks import enlarge, from_blocks, to_blocks
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, draws, lazily
from framemend.ops.patches import PHASES, cut_patch, cut_patches, cutting_scratch
from framemend.ops.simd import cast, load, maximum, minimum, sad8, store, total
from framemend.types import DamagedFrame, Frame, Motion

_STEP = BLOCK * PHASES
"""From one block to the next, in eighths of a pixel."""

_LEAST_PATCH = 6
"""No patch can be as small as a chroma block."""


class SecondLook(NamedTuple):
    """What is concealed again when the next frame has arrived.

    Attributes:
        damaged: The earlier frame, which now knows the next one.
        chosen: bool ``(batch, rows, columns)``, those of its holes for which the next frame has vectors.
        heirs: The blocks of the next frame that lie in or predict from them.
    """

    damaged: TrackedFrame
    chosen: Tensor
    heirs: Tensor

    @classmethod
    def of(cls, previous: TrackedFrame, wanted: Tensor, following: DamagedFrame) -> Self | None:
        """For the ``wanted`` holes of ``previous``; None unless ``following`` has vectors and two past frames."""
        if following.motion is None or len(following.past) < 2:
            return None
        vectors = following.motion.vectors
        lumas = [frame.y for frame in (following.frame, *following.past[:2])]
        usable, heirs = _find_heirs(wanted, vectors, following.motion.inter, lumas)
        damaged = replace(previous, next_motion=Motion(vectors, usable), following=following)
        return cls(damaged, wanted & (usable[:, ::2, ::2] | usable[:, 1::2, 1::2]), heirs)

    def repaired(self, following: TrackedFrame, better: Frame) -> TrackedFrame:
        """``following`` as it would have been decoded from a ``better`` reference.

        A decoder adds a residual to a prediction, so a received block changes as its prediction does.
        """
        assert following.motion is not None
        frames = (list(frame.planes) for frame in (following.frame, following.past[0], better))
        planes = _pass_on(self.heirs, following.motion.vectors, *frames)
        return replace(following, frame=Frame(*planes), past=(better, *following.past[1:]))


def _predicted(plane: Tensor, vectors: Tensor) -> Tensor:
    """The int16 blocks ``(batch, rows, columns, side, side)`` of a luma or a chroma plane along the vectors."""
    batch, rows, columns, _ = vectors.shape
    side, grid = plane.shape[1] // rows, (torch.arange(n, device=plane.device) for n in (rows, columns))
    corners = (_STEP * torch.cartesian_prod(*grid) + 2 * vectors.flatten(1, 2).long()) * side // BLOCK
    patches = cut_patches(plane, torch.arange(batch, device=plane.device), corners, max(side, _LEAST_PATCH))
    return patches[..., :side, :side].unflatten(1, (rows, columns)).short()


@FastOp
def _find_heirs(holes: Tensor, vectors: Tensor, inter: Tensor, lumas: list[Tensor]) -> list[Tensor]:
    """Two masks of blocks: those whose vectors can be used, and those of them that lie in or predict from ``holes``.

    ``lumas`` are this frame and the two before it. Decoders do not say which of several references a vector
    points to, but the right one fits best.
    """
    near, (_, rows, columns) = ~deep_holes(~enlarge(holes, 2)), inter.shape
    steps = (vectors + (1 << BLOCK_SHIFT - 1)) >> BLOCK_SHIFT
    row = (steps[..., 0] + torch.arange(rows, device=holes.device).unsqueeze(1)).clamp(0, rows - 1)
    column = (steps[..., 1] + torch.arange(columns, device=holes.device)).clamp(0, columns - 1)
    fed = near | near.flatten(1).gather(1, (row * columns + column).flatten(1)).view_as(near)
    old, older = ((to_blocks(lumas[0], BLOCK) - _predicted(y, vectors)).abs().sum((3, 4)) for y in lumas[1:])
    usable = inter & ~(fed & (old > older))
    return [usable, usable & fed]


@inlined
def _is_near(holes: Any, n: int, row: int, column: int) -> bool:
    """Whether a block lies in a marked macroblock, or touches one."""
    top, bottom = max(row - 1, 0) >> 1, min(row + 1 >> 1, holes.shape[1] - 1)
    left, right = max(column - 1, 0) >> 1, min(column + 1 >> 1, holes.shape[2] - 1)
    return holes[n, top, left] | holes[n, top, right] | holes[n, bottom, left] | holes[n, bottom, right]


@kernel
def _heirs(start: int, stop: int, holes: Any, vectors: Any, inter: Any, lumas: Any, out: Any) -> None:
    (_, rows, columns), (usable, heirs), scratch = inter.shape, out, cutting_scratch(BLOCK)
    decoded, predicted, errors = np.empty(64, np.uint8), np.empty(64, np.uint8), np.empty(2, np.int64)
    for item in range(start, stop):
        n, row = item // rows, item % rows
        for column in range(columns):
            y, x, use = vectors[n, row, column, 0], vectors[n, row, column, 1], inter[n, row, column]
            source_row = min(max(row + (y + (1 << BLOCK_SHIFT - 1) >> BLOCK_SHIFT), 0), rows - 1)
            source_column = min(max(column + (x + (1 << BLOCK_SHIFT - 1) >> BLOCK_SHIFT), 0), columns - 1)
            fed = use and (_is_near(holes, n, row, column) or _is_near(holes, n, source_row, source_column))
            if fed:
                for line in range(BLOCK):
                    at = ((item * BLOCK + line) * columns + column) * BLOCK
                    store(decoded, line * BLOCK, load(lumas[0], at, 8))
                top, left = _STEP * row + 2 * y, _STEP * column + 2 * x
                for age in range(2):
                    cut_patch(lumas[1 + age], n, top, left, BLOCK, scratch, predicted, 0)
                    errors[age] = total(sad8(load(decoded, 0, 64), load(predicted, 0, 64)))
                use = errors[0] <= errors[1]
            usable[n, row, column], heirs[n, row, column] = use, use and fed


@_find_heirs.cpu
def _(holes: Tensor, vectors: Tensor, inter: Tensor, lumas: list[Tensor]) -> list[Tensor]:
    out = [inter.new_empty(inter.shape) for _ in range(2)]
    launch(_heirs, inter.shape[0] * inter.shape[1], holes, vectors, inter, lumas, out, grain=32)
    return out


@FastOp
def _pass_on(
    heirs: Tensor, vectors: Tensor, decoded: list[Tensor], old: list[Tensor], new: list[Tensor]
) -> list[Tensor]:
    """The ``decoded`` planes, with the marked blocks predicted from the ``new`` planes in place of the ``old``."""
    changes = (
        from_blocks((_predicted(after, vectors) - _predicted(before, vectors)) * heirs[..., None, None])
        for before, after in zip(old, new, strict=True)
    )
    return [(plane + change).clamp(0, 255).byte() for plane, change in zip(decoded, changes, strict=True)]


@kernel
def _pass(start: int, stop: int, heirs: Any, vectors: Any, old: Any, new: Any, out: Any) -> None:
    (_, rows, columns), scratch, patches = heirs.shape, cutting_scratch(BLOCK), np.empty(128, np.uint8)
    for item in range(start, stop):
        n, row = item // rows, item % rows
        for column in range(columns):
            for index in range(3 if heirs[n, row, column] else 0):
                side, size, shift = (BLOCK // 2, _LEAST_PATCH, 1) if index else (BLOCK, BLOCK, 0)
                y = _STEP * row + 2 * vectors[n, row, column, 0] >> shift
                x = _STEP * column + 2 * vectors[n, row, column, 1] >> shift
                for age in range(2):
                    cut_patch(new[index] if age else old[index], n, y, x, size, scratch, patches, 64 * age)
                for line in range(side):
                    for part in range(0, side, 4):
                        at, own = ((item * side + line) * columns + column) * side + part, line * size + part
                        pixels = cast(load(out[index], at, 4), np.int16)
                        pixels += cast(load(patches, 64 + own, 4), np.int16)
                        pixels -= cast(load(patches, own, 4), np.int16)
                        store(out[index], at, cast(minimum(maximum(pixels, 0), 255), np.uint8))


@_pass_on.cpu
def _(
    heirs: Tensor, vectors: Tensor, decoded: list[Tensor], old: list[Tensor], new: list[Tensor]
) -> list[Tensor]:
    out = [plane.clone(memory_format=torch.contiguous_format) for plane in decoded]
    launch(_pass, heirs.shape[0] * heirs.shape[1], heirs, vectors, old, new, out, grain=32)
    return out


def heirs_sample() -> tuple[Any, ...]:
    """Random arguments for :func:`_find_heirs`, the same on each call."""
    draw = draws()
    holes = torch.tensor([[[True, False, False]], [[False, False, True]]])
    return (
        holes,
        (draw(200, 2, 2, 6, 2) - 100).short(),
        draw(2, 2, 2, 6) > 0,
        list(draw(256, 3, 2, 16, 48).byte()),
    )


def passing_sample() -> tuple[Any, ...]:
    """Random arguments for :func:`_pass_on`, the same on each call."""
    draw = draws()
    frames = ([draw(256, 2, side, 2 * side).byte() for side in (16, 8, 8)] for _ in range(3))
    return draw(4, 2, 2, 4) == 0, (draw(200, 2, 2, 4, 2) - 100).short(), *frames


_find_heirs.cuda(lazily("framemend.conceal.multi_hypothesis.repair_triton", "find_heirs"), heirs_sample)
_pass_on.cuda(lazily("framemend.conceal.multi_hypothesis.repair_triton", "pass_on"), passing_sample)
