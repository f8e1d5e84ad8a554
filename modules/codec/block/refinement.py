"""Improving vectors in a few rounds, by ``SAD + weight * bits``. Of equal costs the first candidate wins."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.codec.block.vlc import signed_bits, signed_golomb_bits
from framemend.ops.blocks import shift_grid
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp, lazily
from framemend.ops.motion import candidate_costs, noise
from framemend.ops.motion_cpu import predicted_sad

NEIGHBOURS = ((0, -1), (0, 1), (-1, 0), (1, 0))


def vector_bits(differences: Tensor, shift: int) -> Tensor:
    """The bits of ``(..., 2)`` vector differences that are coded without their lowest ``shift`` bits."""
    return torch.add(*signed_bits(differences >> shift).unbind(-1))


def square(vectors: Tensor, step: int) -> Tensor:
    """Each vector and then the eight that lie ``step`` around it: ``(streams, rows, columns, 9, 2)``."""
    around = (torch.arange(1, 4, dtype=torch.int16, device=vectors.device) % 3 - 1) * -step
    return vectors.unsqueeze(3) + torch.stack([around.repeat_interleave(3), around.repeat(3)], 1)


def pick(candidates: Tensor, sad: Tensor, costs: Tensor) -> tuple[Tensor, Tensor]:
    """The first of the cheapest candidates, and its SAD."""
    best = costs.argmin(3, keepdim=True)
    vectors = candidates.gather(3, best.unsqueeze(4).expand(-1, -1, -1, 1, 2))
    return vectors.squeeze(3), sad.gather(3, best).squeeze(3)


@FastOp
def refine(
    current: Tensor,
    reference: Tensor,
    vectors: Tensor,
    previous: Tensor,
    steps: list[int],
    weight: int,
    enough: int,
) -> tuple[Tensor, Tensor]:
    """Improve the int16 ``(streams, rows, columns, 2)`` vectors of one luma picture into each stream's reference.

    For each of ``steps``, every block tries its :func:`square` and pays for the difference from its left
    neighbour, unless its SAD is below ``enough`` times the step. Then the even columns, and last the odd ones,
    try the vectors of their ``NEIGHBOURS``, their ``previous`` one and zero, and pay for the right neighbour's
    difference too.

    Returns:
        The vectors, and their int32 SAD.
    """
    shift, everywhere = steps[-1] - 1, vectors.new_ones(vectors.shape[:3], dtype=torch.bool)
    for step, turn in rounds(steps):
        left, right, *others = (shift_grid(vectors, *offset) for offset in NEIGHBOURS)
        if step:
            candidates = square(vectors, step)
        else:
            candidates = torch.stack([vectors, left, right, *others, previous, torch.zeros_like(vectors)], 3)
        sad = candidate_costs(current, reference, candidates, everywhere)
        costs = sad + weight * vector_bits(candidates - left.unsqueeze(3), shift)
        if enough:
            costs *= sad.narrow(3, 0, 1) >= enough * step
        if not step:
            costs += weight * vector_bits(right.unsqueeze(3) - candidates, shift)
            costs *= (torch.arange(vectors.shape[2], device=vectors.device) % 2 == turn).unsqueeze(1)
        vectors, sad = pick(candidates, sad, costs)
    return vectors, sad


def rounds(steps: list[int]) -> list[tuple[int, int]]:
    """The step of each round, and for a round with none, the parity of the columns that it visits."""
    return [*((step, 0) for step in steps), (0, 0), (0, 1)]


@inlined
def _at(vectors: Any, n: int, row: int, column: int) -> tuple[int, int]:
    if 0 <= row < vectors.shape[1] and 0 <= column < vectors.shape[2]:
        return int(vectors[n, row, column, 0]), int(vectors[n, row, column, 1])
    return 0, 0


@inlined
def _bits(dy: int, dx: int, shift: int) -> int:
    return signed_golomb_bits(dy >> shift, 0) + signed_golomb_bits(dx >> shift, 0)


@inlined
def _refine_rows(
    start: int,
    stop: int,
    planes: Any,
    vectors: Any,
    previous: Any,
    settings: Any,
    out: Any,
    sads: Any,
    room: Any,
) -> None:
    (current, reference), (spare, block) = planes, room
    step, turn, shift, weight, enough = settings[0], settings[1], settings[2], settings[3], settings[4]
    for item in range(start, stop):
        n, row = divmod(item, vectors.shape[1])
        for column in range(vectors.shape[2]):
            own = _at(vectors, n, row, column)
            left = _at(vectors, n, row, column - 1)
            right = _at(vectors, n, row, column + 1)
            least = 1 << 30
            for k in range(9 if step else 7 if column % 2 == turn else 1):
                if step or not k:
                    dy, dx = own[0] + step * (0, -1, 1)[k // 3], own[1] + step * (0, -1, 1)[k % 3]
                elif k < 5:
                    dy, dx = _at(vectors, n, row + NEIGHBOURS[k - 1][0], column + NEIGHBOURS[k - 1][1])
                else:
                    dy, dx = _at(previous, n, row, column) if k == 5 else (0, 0)
                rate = _bits(dy - left[0], dx - left[1], shift)
                rate += 0 if step else _bits(right[0] - dy, right[1] - dx, shift)
                if weight * rate < least and not (k and (dy, dx) == own):
                    sad = sads[n, row, column]  # That of the block's own vector, from the round before.
                    if k or sad < 0:
                        bound = least - weight * rate
                        sad = predicted_sad(current, reference, n, row, column, dy, dx, bound, spare, block)
                    if sad + weight * rate < least:
                        least, sads[n, row, column] = sad + weight * rate, sad
                        out[n, row, column, 0], out[n, row, column, 1] = dy, dx
                    if not k and sad < enough * step:
                        break


@kernel
def _refine(
    start: int, stop: int, planes: Any, both: Any, previous: Any, plan: Any, first: int, sads: Any
) -> None:
    """Rounds from the ``first`` on, with a row of settings for each. They take turns to read and write ``both``."""
    room = np.zeros((1, 20, 20), np.uint8), np.empty(256, np.uint8)
    for index in range(len(plan)):
        side = (first + index) % 2
        _refine_rows(start, stop, planes, both[side], previous, plan[index], both[1 - side], sads, room)


@refine.cpu
def _(
    current: Tensor,
    reference: Tensor,
    vectors: Tensor,
    previous: Tensor,
    steps: list[int],
    weight: int,
    enough: int,
) -> tuple[Tensor, Tensor]:
    source, planes, start, last = (
        part.contiguous().numpy() for part in (current, reference, vectors, previous)
    )
    both, sads = np.stack([start, start]), np.full(start.shape[:3], -1, np.int32)
    rows = len(start) * start.shape[1]
    plan = np.array([(step, turn, steps[-1] - 1, weight, enough) for step, turn in rounds(steps)])
    # A round with a step looks along its row alone, so a thread takes its rows through all of them. The last two
    # look up and down too, and are short.
    launch(_refine, rows, (source, planes), both, last, plan[:-2], 0, sads, grain=8)
    for index in range(len(steps), len(plan)):
        launch(_refine, rows, (source, planes), both, last, plan[index : index + 1], index, sads, grain=32)
    return torch.from_numpy(both[len(plan) % 2]), torch.from_numpy(sads)


@FastOp
def coded_bits(vectors: Tensor, shift: int) -> Tensor:
    """The bits of each of ``(streams, rows, columns, 2)`` vectors after its left neighbour."""
    return vector_bits(vectors - shift_grid(vectors, 0, -1), shift)


@kernel
def _count(vectors: Any, shift: int, out: Any) -> None:
    for n, row, column in np.ndindex(out.shape):
        (dy, dx), left = _at(vectors, n, row, column), _at(vectors, n, row, column - 1)
        out[n, row, column] = _bits(dy - left[0], dx - left[1], shift)


@coded_bits.cpu
def _(vectors: Tensor, shift: int) -> Tensor:
    out = np.empty(vectors.shape[:3], np.int32)
    _count(vectors.contiguous().numpy(), shift, out)
    return torch.from_numpy(out)


def _sample() -> tuple[Any, ...]:
    vectors, previous = noise(2, 2, 2, 3, 2).short() // 8 - 16
    return noise(1, 32, 48), noise(2, 32, 48).flip(1), vectors, previous, [2, 1], 40, 9000


refine.cuda(lazily("framemend.codec.block.refinement_triton", "refine"), _sample)
