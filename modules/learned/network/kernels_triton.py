"""Gathering features, making corrections and rendering on CUDA. One program takes one hole."""

import triton
import triton.language as tl
from torch import Tensor

from framemend.conceal.multi_hypothesis.blend_triton import log2, weight_of
from framemend.learned.network import corrections, features
from framemend.ops.patches_triton import clamp

SHIFTS, MIDDLES = tl.constexpr(features.SHIFTS), tl.constexpr(features.MIDDLES)
RELATIVE, DAMPING = tl.constexpr(features.RELATIVE), tl.constexpr(corrections.DAMPING)


@triton.jit
def _cells():
    """A column for each candidate; a row of 64 cells, of which those from 36 on repeat the last; and the real ones."""
    lane = tl.arange(0, 64)[None, :]
    return tl.arange(0, 32)[:, None], tl.minimum(lane, 35), lane < 36


@triton.jit
def _pixel(cell, pixel):
    return cell // 6 * 96 + cell % 6 * 4 + pixel // 4 * 24 + pixel % 4


@triton.jit
def features_kernel(patches, blend, logs, weights, vectors, flows, out, figures):
    hole = tl.program_id(0).to(tl.int64)
    k, cell, real = _cells()
    own, deviation = 32 * hole + k, tl.zeros((32, 64), tl.int32)
    for pixel in range(16):
        mixed = tl.load(blend + 576 * hole + _pixel(cell, pixel)).to(tl.int32)
        deviation += tl.abs(tl.load(patches + 576 * own + _pixel(cell, pixel)).to(tl.int32) - mixed)
    weight = tl.load(weights + 36 * own + cell)
    mass = tl.sum(weight, 0)[None, :]
    for n in tl.static_range(9):
        if n < 4:
            feature = tl.load(logs + (4 * own + n) * 36 + cell).to(tl.int32)
        elif n == 4:
            feature = log2(deviation + 16) - 1024
        else:
            flow = flows + (4 * hole + n - 5) * 72 + cell
            down = tl.abs(tl.load(vectors + 2 * own) - tl.load(flow))
            feature = (
                log2(4 * (down + tl.abs(tl.load(vectors + 2 * own + 1) - tl.load(flow + 36))) + 16) - 1024
            )
        least = tl.min(feature, 0)[None, :]
        feature = clamp(((feature - least if RELATIVE[n] else feature) >> SHIFTS[n]) - MIDDLES[n], -64, 64)
        tl.store(out + ((9 * hole + n) * 32 + k) * 36 + cell, feature.to(tl.int8), real)
        mean = tl.sum(feature * weight, 0)[None, :] // mass
        variance = tl.sum(feature * feature * weight, 0)[None, :] // mass - mean * mean
        at = figures + (27 * hole + n) * 36 + cell
        tl.store(at, clamp((least >> 4) - 32, -127, 127).to(tl.int8), real)
        tl.store(at + 9 * 36, mean.to(tl.int8), real)
        tl.store(at + 18 * 36, clamp(variance >> 4, -127, 127).to(tl.int8), real)


def gather_features(*inputs: Tensor) -> list[Tensor]:
    """See :func:`framemend.learned.network.features.gather_features`."""
    out = features.results(inputs[0])
    features_kernel[(len(inputs[0]),)](*inputs, *out)
    return out


@triton.jit
def _moved(picture, step, axis: tl.constexpr):
    """A window in a tile of 32x32, from ``step`` pixels further on. Beyond its edges it repeats its border."""
    places = clamp(tl.arange(0, 32) + step, 0, 23)
    return tl.gather(picture, tl.broadcast_to(tl.expand_dims(places, 1 - axis), (32, 32)), axis)


@triton.jit
def _level(picture, step):
    picture = (_moved(picture, -step, 0) + 2 * picture + _moved(picture, step, 0) + 2) >> 2
    return (_moved(picture, -step, 1) + 2 * picture + _moved(picture, step, 1) + 2) >> 2


@triton.jit
def _pooled(picture):
    return tl.sum(tl.sum(tl.reshape(picture, (8, 4, 8, 4)), 3), 1)


@triton.jit
def _keep(out, n, correction, miss, future):
    """Store the ``n``-th correction with its figures."""
    made, figures = out
    row = tl.arange(0, 32)[:, None]
    column = tl.arange(0, 32)[None, :]
    correction = clamp(correction, -4080, 4080)
    tl.store(made + n * 576 + row * 24 + column, correction.to(tl.int16), (row < 24) & (column < 24))
    down, across, size = tl.arange(0, 8)[:, None], tl.arange(0, 8)[None, :], _pooled(tl.abs(correction))
    at, real = figures + n * 36 + 6 * down + across, (down < 6) & (across < 6)
    tl.store(at, ((log2(size + 256) - 2560) >> 4).to(tl.int8), real)
    tl.store(at + 18 * 36, (32 * _pooled(correction * clamp(miss, -1, 1)) // (size + 16)).to(tl.int8), real)
    tl.store(at + 36 * 36, (32 * _pooled(correction * clamp(future, -1, 1)) // (size + 16)).to(tl.int8), real)


@triton.jit
def corrections_kernel(pictures, shifts, made, figures):
    hole = tl.program_id(0).to(tl.int64)
    row, column = tl.minimum(tl.arange(0, 32), 23)[:, None], tl.minimum(tl.arange(0, 32), 23)[None, :]
    given = pictures + 7 * 576 * hole + 24 * row + column
    out = (made + 18 * 576 * hole, figures + 54 * 36 * hole)
    blend, trend = tl.load(given).to(tl.int32), tl.load(given + 2 * 576).to(tl.int32)
    known, future = tl.load(given + 4 * 576).to(tl.int32), tl.load(given + 6 * 576).to(tl.int32)
    template = tl.load(given + 3 * 576).to(tl.int32) * known
    miss, slow = template - blend * known, _level(_level(trend, 1), 2)
    _keep(out, 0, tl.load(given + 576).to(tl.int32) - blend, miss, future)
    _keep(out, 1, trend - slow, miss, future)
    _keep(out, 2, slow, miss, future)
    residual, smooth, spread, mass = future, blend, miss, 4096 * known
    for level in tl.static_range(4):
        spread, mass = _level(spread, 1 << level), _level(mass, 1 << level)
        template = _level(template, 1 << level)
        if level < 3:
            lower, smoother = _level(residual, 1 << level), _level(smooth, 1 << level)
            _keep(out, 3 + level, residual - lower if level < 2 else residual, miss, future)
            _keep(out, 6 + level, smoother - smooth, miss, future)
            residual, smooth = lower, smoother
        if level > 0:
            _keep(out, 8 + level, 4096 * spread // (mass + DAMPING[level - 1]), miss, future)
    _keep(
        out, 12, tl.where(mass > 0, tl.minimum(4096 * template // (mass + 1), 4080) - blend, 0), miss, future
    )
    down = (_moved(blend, 1, 0) - _moved(blend, -1, 0)) >> 2
    across = (_moved(blend, 1, 1) - _moved(blend, -1, 1)) >> 2
    _keep(out, 13, down, miss, future)
    _keep(out, 14, across, miss, future)
    for n in tl.static_range(2):
        shift = shifts + (2 * hole + n) * 72 + row // 4 * 6 + column // 4
        _keep(out, 15 + n, (down * tl.load(shift) + across * tl.load(shift + 36)) >> 6, miss, future)
    _keep(out, 17, tl.load(given + 5 * 576).to(tl.int32) - blend, miss, future)


def make_corrections(pictures: Tensor, shifts: Tensor) -> list[Tensor]:
    """See :func:`framemend.learned.network.corrections.make_corrections`."""
    out = corrections.results(pictures)
    corrections_kernel[(len(pictures),)](pictures, shifts, *out)
    return out


@triton.jit
def render_kernel(choices, hints, logits, patches, made, out):
    hole = tl.program_id(0).to(tl.int64)
    k, cell, real = _cells()
    own, change = 32 * hole + k, tl.zeros((32, 64), tl.int32)
    choices += 59 * 36 * hole + cell
    for n in range(9):
        change += tl.load(hints + ((9 * hole + n) * 32 + k) * 36 + cell).to(tl.int32) * tl.load(
            choices + 36 * n
        )
    logit = (
        (change >> 3) + 4 * tl.load(choices + 36 * (9 + k)) + tl.load(logits + 36 * own + cell).to(tl.int32)
    )
    weight = weight_of(tl.max(logit, 0)[None, :] - logit)
    # The first correction counts in full even with no gate.
    mass = tl.sum(weight, 0)[None, :]
    gates = tl.load(choices + 36 * (41 + k), k < 18, 0) + tl.where(k == 0, 64, 0)
    for pixel in range(16):
        at = _pixel(cell, pixel)
        mixed = 16 * tl.sum(weight * tl.load(patches + 576 * own + at).to(tl.int32), 0)[None, :] // mass
        added = tl.sum(gates * tl.load(made + 576 * (18 * hole + k) + at, k < 18, 0).to(tl.int32), 0)[None, :]
        tl.store(out + 576 * hole + at, clamp(mixed + ((added + 32) >> 6), 0, 4080), real)


def render(choices: Tensor, *evidence: Tensor) -> Tensor:
    """See :func:`framemend.learned.network.render.render`."""
    out = choices.new_empty(len(choices), 24, 24)
    render_kernel[(len(out),)](choices, *evidence, out)
    return out
