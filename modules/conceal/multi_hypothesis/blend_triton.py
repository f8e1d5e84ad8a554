"""Blending candidates, and closing their windows, on CUDA. This is imported on the first CUDA call."""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from framemend.conceal.multi_hypothesis import blend as reference
from framemend.conceal.multi_hypothesis.cells import PATCH
from framemend.ops.patches_triton import clamp, cut_patches

BOUNDARY_FLOOR, BOUNDARY_MASS = tl.constexpr(reference.BOUNDARY_FLOOR), tl.constexpr(reference.BOUNDARY_MASS)
TRACK_FLOOR, SUPPORT_FLOOR = tl.constexpr(reference.TRACK_FLOOR), tl.constexpr(reference.SUPPORT_FLOOR)
KINSHIP = tl.constexpr(reference.KINSHIP)


@triton.jit
def log2(value):
    return (value.to(tl.float32).to(tl.int32, bitcast=True) >> 15) - 127 * 256


@triton.jit
def weight_of(shortfall):
    return (2048 - 4 * (shortfall & 255)) >> tl.minimum(shortfall >> 8, 15)


@triton.jit
def _spread(values, table, cell):
    """Multiply ``(n, 64)`` by a matrix of 36x36. The lanes from 36 on repeat the last cell."""
    sums = tl.zeros_like(values)
    for source in range(36):
        column = tl.sum(tl.where(tl.arange(0, 64)[None, :] == source, values, 0), 1)
        sums += column[:, None] * tl.load(table + source * 36 + cell)
    return sums


@triton.jit
def _kinship(down, across):
    down, across = clamp(down, -1024, 1024), clamp(across, -1024, 1024)
    return 256 * KINSHIP // (down * down + across * across + KINSHIP)


@triton.jit
def blend_kernel(
    patches, earlier, corners, templates, boundaries, voters, priors, exponents, kernels,
    blend, weights, mismatch, features, detailed: tl.constexpr,
):  # fmt: skip
    """One program weighs and mixes the 32 candidates of one hole. Rows are candidates, and columns are cells."""
    hole = tl.program_id(0).to(tl.int64)
    candidate, cell = hole * 32 + tl.arange(0, 32)[:, None], tl.minimum(tl.arange(0, 64), 35)[None, :]
    real, corner = tl.arange(0, 64)[None, :] < 36, cell // 6 * 96 + cell % 6 * 4
    boundary = tl.zeros((32, 64), tl.int32)
    track = tl.zeros((32, 64), tl.int32)
    mass = tl.zeros((1, 64), tl.int32)
    for pixel in range(16):
        at = corner + pixel // 4 * 24 + pixel % 4
        values = tl.load(patches + candidate * 576 + at).to(tl.int32)
        counted = tl.load(boundaries + hole * 576 + at).to(tl.int32)
        boundary += counted * tl.abs(values - tl.load(templates + hole * 576 + at).to(tl.int32))
        track += tl.abs(values - tl.load(earlier + candidate * 576 + at).to(tl.int32))
        mass += counted
    mass = _spread(mass, kernels, cell)
    boundary = log2(_spread(boundary, kernels, cell) + (mass * BOUNDARY_FLOOR >> 4) + 1) - log2(mass + 1)
    track = log2(_spread(track, kernels + 36 * 36, cell) + TRACK_FLOOR) - 12 * 256

    y, x = tl.load(corners + 2 * candidate).to(tl.int32), tl.load(corners + 2 * candidate + 1).to(tl.int32)
    support, electorate, crowd = tl.zeros((32, 64), tl.int32), tl.full((1, 64), 1, tl.int32), tl.zeros_like(y)
    for j in range(32):
        voter, other = voters + hole * 96 + j, corners + 2 * (hole * 32 + j)
        influence = tl.load(kernels + (72 + j) * 36 + cell) * tl.load(voter + 64) >> 8
        support += _kinship(y - tl.load(voter), x - tl.load(voter + 32)) * influence
        electorate += influence
        crowd += _kinship(y - tl.load(other).to(tl.int32), x - tl.load(other + 1).to(tl.int32))
    support = log2(support + electorate * SUPPORT_FLOOR) - log2(electorate)

    powers = exponents + 4 * hole
    score = support * tl.load(powers + 2) - boundary * (tl.load(powers) * mass // (mass + BOUNDARY_MASS))
    score -= track * tl.load(powers + 1) + log2(crowd) * tl.load(powers + 3)
    logits = (score >> 6) + tl.load(priors + candidate)
    shortfall = tl.max(logits, 0)[None, :] - logits
    weight = weight_of(shortfall)
    total = tl.sum(weight, 0)[None, :]
    tl.store(weights + candidate * 36 + cell, weight, real)
    tl.store(mismatch + hole * 36 + cell, tl.sum(weight * boundary, 0)[None, :] // total, real)
    for pixel in range(16):
        at = corner + pixel // 4 * 24 + pixel % 4
        mixed = tl.sum(weight * tl.load(patches + candidate * 576 + at).to(tl.int32), 0)[None, :]
        tl.store(blend + hole * 576 + at, 16 * mixed // total, real)
    if detailed:
        features += candidate * 4 * 36 + cell
        tl.store(features, (-shortfall).to(tl.int16), real)
        tl.store(features + 36, boundary.to(tl.int16), real)
        tl.store(features + 72, track.to(tl.int16), real)
        tl.store(features + 108, support.to(tl.int16), real)


def blend_candidates(*arguments: Any) -> list[Tensor]:
    """See :func:`framemend.conceal.multi_hypothesis.blend.blend_candidates`."""
    previous, older, picture, corners, older_corners, *others, detailed = arguments
    blend, weights, mismatch, *nothing, _ = out = reference.blend_results(picture, False)
    patches = (
        cut_patches(previous, picture, corners, PATCH),
        cut_patches(older, picture, older_corners, PATCH),
    )
    features = out[5].new_empty(len(picture) * detailed, *out[5].shape[1:])
    blend_kernel[(len(picture),)](*patches, corners, *others, blend, weights, mismatch, features, detailed)
    return [blend, weights, mismatch, *(patches if detailed else nothing), features]


@triton.jit
def _filter(sheet, down, across, count: tl.constexpr, step: tl.constexpr):
    """Filter ``count`` rows of a ``(64, 32)`` sheet. ``step`` is the distance between the rows' own matrices."""
    row, column = tl.arange(0, 64)[:, None], tl.arange(0, 32)[None, :]
    rows, sums = tl.zeros_like(sheet), tl.zeros_like(sheet)
    for j in range(24):
        factors = tl.load(across + row * step + j * 24 + column, (row < count) & (column < 24), 0)
        rows += tl.sum(tl.where(column == j, sheet, 0), 1)[:, None] * factors
    for i in range(count):
        sums += tl.sum(tl.where(row == i, rows, 0), 0)[None, :] * tl.load(
            down + i * count + row, row < count, 0
        )
    return sums


@triton.jit
def close_kernel(
    estimates, templates, boundaries, mismatch, softness, blurs, down, across, cells, constants, out
):
    """One program closes one window."""
    hole, row, column = tl.program_id(0).to(tl.int64), tl.arange(0, 64)[:, None], tl.arange(0, 32)[None, :]
    real, sample = (row < 36) & (column < 24), row * 24 + column
    at = hole * 864 + sample
    values = tl.load(estimates + at, real, 0)
    template = tl.load(templates + at, real, 0).to(tl.int32)
    boundary = tl.load(boundaries + at, real, 0).to(tl.int32)
    upright = blurs + 576 * tl.load(softness + 2 * hole)
    level = blurs + 576 * tl.load(softness + 2 * hole + 1)
    values = tl.where(row < 24, (_filter(values, upright, level, 24, 0) + 32768) >> 16, values)

    mass = _filter(boundary, down, across, 36, 576)
    fill = (_filter(boundary * template, down, across, 36, 576) + (mass >> 1)) // tl.maximum(mass, 1)
    counted = tl.where(row < 24, boundary, 0)
    errors, weights = tl.sum(tl.abs(template - fill) * counted), tl.sum(counted)
    detail = log2(errors * tl.load(constants) // tl.maximum(weights, 1) + tl.load(constants + 1)) - 4 * 256
    misfit = tl.load(mismatch + hole * 36 + tl.load(cells + sample, real, 0))
    shortfall = clamp(3 * (detail - misfit) + 1280, 0, 2560)
    odds = weight_of(shortfall)
    values += (tl.where(weights > 0, 256 * (odds - 2) // (odds + 64), 0) * (16 * fill - values) + 128) >> 8

    down, across = down + 36 * 36, across + 36 * 576
    divisor = (_filter(boundary, down, across, 36, 576) + tl.load(constants + 2)) * tl.load(
        constants + 3
    ) >> 8
    values += _filter(((16 * template - values + 2) >> 2) * boundary, down, across, 36, 576) // divisor
    tl.store(out + at, clamp(values, 0, 16 * 255), real)


def close_windows(*arguments: Tensor) -> Tensor:
    """See :func:`framemend.conceal.multi_hypothesis.windows.close_windows`."""
    out = torch.empty_like(arguments[0])
    close_kernel[(len(out),)](*arguments, out)
    return out
