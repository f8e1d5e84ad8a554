"""Predicting motion and listing candidates on CUDA. One program takes one hole; rows are its slots or candidates.

A vector is a row of two columns. Triton divides towards zero, so every dividend here is made positive first.
"""

from typing import Any

import triton
import triton.language as tl
from torch import Tensor

from framemend.conceal.multi_hypothesis import fit
from framemend.conceal.multi_hypothesis.prediction import prediction_results
from framemend.conceal.multi_hypothesis.vectors import RIM_REACH, listing_results
from framemend.ops.patches_triton import clamp

CALM, REACH = tl.constexpr(fit.CALM), tl.constexpr(RIM_REACH)
RECEIVED_VOTE, MATCHED_VOTE = tl.constexpr(fit.RECEIVED_VOTE), tl.constexpr(fit.MATCHED_VOTE)
PREDICTED_VOTE = tl.constexpr(fit.PREDICTED_VOTE)


@triton.jit
def _look(vectors, inter, rows, columns, n, blocks):
    axis = tl.arange(0, 2)[None, :]
    at = tl.sum(
        tl.where(axis == 0, (n * rows + clamp(blocks, 0, rows - 1)) * columns, clamp(blocks, 0, columns - 1)),
        1,
    )
    known = tl.load(inter + at)[:, None] != 0
    return tl.where(known, tl.load(vectors + 2 * at[:, None] + axis).to(tl.int64), 0), known


@triton.jit
def _follow(vectors, inter, rows, columns, n, blocks, steps):
    own, had = _look(vectors, inter, rows, columns, n, blocks)
    moved = blocks + ((own * steps + 16) >> 5)
    there, has = _look(vectors, inter, rows, columns, n, moved)
    return tl.where(has, there, own), had, moved


@triton.jit(do_not_specialize=["rows", "columns", "past_rows", "past_columns", "other_rows", "other_columns"])
def prediction_kernel(
    picture, place, deep, missed, change, measured, unsteady,
    now, arrived, rows, columns, past, had_one, past_rows, past_columns, other, has_one, other_rows, other_columns,
    slots, known, drift, unrest, centre, full, none, locality, fading, informed: tl.constexpr,
):  # fmt: skip
    hole, slot, axis = tl.program_id(0).to(tl.int64), tl.arange(0, 16)[:, None], tl.arange(0, 2)[None, :]
    n, steps = tl.load(picture + hole), tl.load(missed + hole) + 1
    blocks = 2 * tl.load(place + 2 * hole + axis) + tl.where(axis == 0, slot // 4, slot % 4) - 1
    own, received = _look(now, arrived, rows, columns, n, blocks)
    before, had, source = _follow(past, had_one, past_rows, past_columns, n, blocks, steps)
    if informed:
        second, has, _ = _follow(other, has_one, other_rows, other_columns, n, blocks, -1)
    else:
        second, has = _look(other, has_one, other_rows, other_columns, n, source)
    second = tl.where(has, second, before)
    before = tl.where(had, before, second)
    disagreement, movement = tl.sum(tl.abs(before - second), 0), tl.sum(tl.abs(before) + tl.abs(second), 0)

    overall, local = tl.load(unsteady + n), 256 * (tl.sum(disagreement) + CALM) // (tl.sum(movement) + CALM)
    doubt = overall + ((locality * (local - overall) + fading * (steps - 1) * overall) >> 4)
    trust = tl.minimum(256 * tl.maximum(none - doubt, 0) // (none - full), 256)
    scale = tl.where((tl.load(measured + n) != 0) | (tl.load(deep + hole) == 0), 256, trust) * steps
    jerk, mean = tl.load(change + 2 * n + axis), (before + second + 1) >> 1 if informed else before
    best = ((mean + jerk) * scale + 128) >> 8
    slots += 128 * hole + 2 * slot + axis
    tl.store(slots, own)
    tl.store(slots + 32, best)
    tl.store(slots + 64, ((before + jerk) * scale + 128) >> 8)
    tl.store(slots + 96, ((second + jerk) * scale + 128) >> 8)
    known += 64 * hole + slot
    tl.store(known, received)
    tl.store(known + 16, had | has)
    tl.store(known + 32, had)
    tl.store(known + 48, has)

    # The two middle values are those that have seven and eight others below them, with ties in order.
    keys, pair = 16 * tl.where(received, own, best) + slot, 2 * hole + tl.arange(0, 2)
    rank = tl.sum((keys[None, :, :] < keys[:, None, :]).to(tl.int32), 1)
    tl.store(centre + pair, (tl.sum(tl.where((rank == 7) | (rank == 8), keys >> 4, 0), 0) + 4) >> 3)
    tl.store(drift + pair, (tl.sum(best - before, 0) + 8) >> 4)
    tl.store(unrest + 2 * hole + pair, disagreement * steps)
    tl.store(unrest + 2 * hole + pair + 2, movement * steps)


def predict_slots(*arguments: Any) -> list[Tensor]:
    """See :mod:`framemend.conceal.multi_hypothesis.prediction`."""
    picture, place, deep, missed, vectors, inter, *whole, informed = arguments
    out = prediction_results(picture)
    inputs = [picture, place, deep, missed, *whole]
    for field, known in zip(vectors, inter, strict=True):
        inputs += [field, known, *known.shape[1:]]
    prediction_kernel[(len(picture),)](*inputs, *out, *fit.TRUST[informed], informed)
    return out


@triton.jit
def _match(matches, centre, hole, region):
    """The vectors of columns of holes and regions, and whether each has one."""
    axis, own = tl.arange(0, 2)[None, :], matches + (9 * tl.maximum(hole, 0) + region) * 7
    index, before, after = tl.load(own), tl.load(own + 2 + axis), tl.load(own + 4 + axis)
    place = tl.where(axis == 0, index // 32, index % 32)
    rise = tl.maximum(tl.maximum(before, after) - tl.load(own + 1), 1)
    fraction = tl.minimum(tl.maximum(5 * rise + 4 * (before - after), 0) // (2 * rise), 4) - 2
    vector = tl.where(place % 31 > 0, fraction, 0) + 4 * (
        place + tl.load(centre + 2 * tl.maximum(hole, 0) + axis) - 16
    )
    return vector, (hole >= 0) & (tl.load(own + 6) > 0)


@triton.jit
def _slot(matches, centre, slots, known, neighbours, steps, slot):
    """The vectors of a column of one hole's slots; whether each was received; and whether borrowed."""
    owner, received = 3 * ((slot // 4 + 1) // 2) + (slot % 4 + 1) // 2, tl.load(known + slot) != 0
    lent, borrowed = _match(matches, centre, tl.where(owner == 4, -1, tl.load(neighbours + owner)), 0)
    own = tl.load(slots + tl.where(received, 0, 32) + 2 * slot + tl.arange(0, 2)[None, :])
    return tl.where(borrowed, lent * steps, own), received, borrowed


@triton.jit
def list_kernel(
    matches, centre, slots, known, missed, neighbours, deep, vectors, found, voters, votes, situation,
    informed: tl.constexpr,
):  # fmt: skip
    hole, k, axis = tl.program_id(0).to(tl.int64), tl.arange(0, 32)[:, None], tl.arange(0, 2)[None, :]
    steps, is_deep, around = tl.load(missed + hole) + 1, tl.load(deep + hole) != 0, neighbours + 9 * hole
    slots, known = slots + 128 * hole, known + 64 * hole
    grid, received, borrowed = _slot(matches, centre, slots, known, around, steps, k % 16)
    tl.store(voters + 64 * hole + 2 * k + axis, tl.where(k < 16, grid, tl.load(slots + 2 * k + axis)))
    say = tl.where(received, RECEIVED_VOTE, 0) + tl.where(borrowed, MATCHED_VOTE, 0)
    tl.store(
        votes + 32 * hole + k, tl.where(k < 16, say, tl.where(tl.load(known + k) != 0, PREDICTED_VOTE, 0))
    )
    tl.store(situation + hole, tl.where(is_deep, 2 if informed else 1, 0))

    # Every row works out each kind of candidate, for the quadrant or the slot that it would have, and keeps its own.
    slot, is_slot = (k + 7) % 16, (k >= 9) & (k < 25)
    quadrant = tl.where(is_slot, slot // 8 * 2 + slot % 4 // 2, (k + 3) % 4)
    inner, outer = 5 + quadrant // 2 * 4 + quadrant % 2, 1 + quadrant // 2 * 12 + quadrant % 2
    best = tl.load(slots + 32 + 2 * inner + axis)
    first, second = tl.load(slots + 64 + 2 * inner + axis), tl.load(slots + 96 + 2 * inner + axis)
    tried, received, borrowed = _slot(
        matches, centre, slots, known, around, steps, tl.where(is_slot, slot, outer)
    )
    rim = hole + 0 * k
    for _ in range(REACH):
        further = tl.load(neighbours + 9 * rim + 1 + quadrant // 2 * 6)
        rim = tl.where(further >= 0, further, rim)
    distant, afar = _match(matches, centre, tl.where(is_deep, rim, -1), 0)
    corrected = tl.where(afar, distant * steps, best + tried - tl.load(slots + 32 + 2 * outer + axis))
    four = (k >= 25) & (k < 29)
    halved = (tl.sum(tl.where(four, best, 0), 0) + 4) >> 3
    mean = (tl.sum(tl.where(four, tried, 0), 0) + 2) >> 2
    if informed:
        at_side = (slot % 4 % 3 == 0) & ~is_deep
        tried = tl.where(at_side & (slot // 4 % 3 == 0), second, tl.where(at_side & ~received, first, tried))
    match, matched = _match(matches, centre, hole + 0 * k, tl.where(k < 9, k, 0))
    match = tl.where(matched, match, tl.where(k == 0, halved[None, :], tl.where(k < 5, second, first)))
    between = (tl.sum(tl.where((k == 1) | (k == 2), match, 0), 0) + 1) >> 1
    last = tl.where(k == 29, between[None, :], tl.where(k == 30, mean[None, :], 0))
    tl.store(
        vectors + 64 * hole + 2 * k + axis,
        tl.where(k < 9, match, tl.where(is_slot, tried, tl.where(four, corrected, last))),
    )
    tl.store(found + 32 * hole + k, tl.where(is_slot | four, received | borrowed | (afar & four), matched))


def list_candidates(*arguments: Any) -> list[Tensor]:
    """See :mod:`framemend.conceal.multi_hypothesis.vectors`."""
    *inputs, informed = arguments
    out = listing_results(inputs[4])
    list_kernel[(len(out[0]),)](*inputs, *out, informed)
    return out
