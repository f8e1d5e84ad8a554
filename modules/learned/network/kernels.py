"""Numba kernels for the network's work on pixels and clues. Each passes once over a hole while it is in cache.

Their references, which say what they compute, are in :mod:`.corrections` and :mod:`.refiner`.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.ops.blend import CANDIDATES
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.fixed_point import FULL_WEIGHT, OCTAVE
from framemend.ops.lanes import ROW_LANES, load_cells, load_row, store_cells, store_row
from framemend.ops.patches import CELLS, PATCH
from framemend.ops.simd import maximum, minimum, splat, total

KNOWN = 4096
"""Stands for a received pixel in a picture of weights."""

LEAST_CONTRAST = 4 * 16
"""Four grey levels."""

_AREA, _GRID = PATCH * PATCH, CELLS * CELLS
_SOURCES = np.array([0, 0, 0, 1, 1, 1, 2, 3, 3, 3, 3, 3, 3, 3, 4])
"""Which picture each filter reads: the weights, the ring's error, the received pixels, the blend or its trend."""

_GRAIN = 16
f32 = np.float32


@inlined
def _in_1024ths(sums: Any) -> Any:
    """Rounded to the nearest, and a half to the even one."""
    return (sums + 511 + ((sums >> 10) & 1)) >> 10


@inlined
def _filter(source: Any, down: Any, across: Any, rows: Any, used: Any, out: Any) -> None:
    count = 0
    for i in range(PATCH):
        if total(maximum(load_row(source, i * PATCH), 0) | minimum(load_row(source, i * PATCH), 0) & 0xFFFF):
            sums = splat(0, np.int32, ROW_LANES)
            for j in range(PATCH):
                sums += load_row(across, j * PATCH) * source[np.uint64(i * PATCH + j)]
            store_row(rows, count * PATCH, _in_1024ths(sums))
            used[count] = i
            count += 1
    for i in range(PATCH):
        sums = splat(0, np.int32, ROW_LANES)
        for n in range(count):
            sums += load_row(rows, n * PATCH) * down[np.uint64(i), used[np.uint64(n)]]
        store_row(out, i * PATCH, _in_1024ths(sums))


@inlined
def _pool(values: Any, columns: Any, out: Any) -> None:
    for band in range(CELLS):
        for j in range(PATCH):
            at = np.uint64(4 * band * PATCH + j)
            columns[j] = (
                values[at]
                + values[at + np.uint64(24)]
                + values[at + np.uint64(48)]
                + values[at + np.uint64(72)]
            )
        for j in range(CELLS):
            out[np.uint64(band * CELLS + j)] = (
                columns[4 * j] + columns[4 * j + 1] + columns[4 * j + 2] + columns[4 * j + 3]
            )


@kernel
def _correct(start: int, stop: int, pictures: Any, filters: Any, damping: Any, out: Any) -> None:
    (blend, classical, template, known), (down, across), (corrections, sums, pixels) = pictures, filters, out
    sources, filtered = np.zeros((5, _AREA), np.int32), np.empty((len(_SOURCES), _AREA), np.int32)
    rows, used = np.empty(_AREA, np.int32), np.empty(PATCH, np.uint64)
    made, term, columns = np.empty((len(corrections), _AREA), f32), np.empty(_AREA, f32), np.empty(PATCH, f32)
    at: Any
    for hole in range(start, stop):
        changed = hole == start
        for i in range(PATCH):
            for j in range(PATCH):
                at, weight, own = (
                    np.uint64(i * PATCH + j),
                    np.int32(known[i, hole, j]),
                    np.int32(blend[i, hole, j]),
                )
                changed |= sources[0, at] != weight * KNOWN
                sources[0, at], sources[2, at] = weight * KNOWN, np.int32(template[i, hole, j]) * weight
                sources[1, at], sources[3, at], sources[4, at] = (
                    sources[2, at] - own * weight,
                    own,
                    classical[2, i, hole, j],
                )
                made[0, at] = classical[1, i, hole, j] - classical[0, i, hole, j]
        for n in range(0 if changed else 3, len(_SOURCES)):  # Holes in a row have equal rings.
            _filter(sources[_SOURCES[n]], down[n], across[n], rows, used, filtered[n])
        for at in range(_AREA):
            made[1, at] = np.rint(f32(sources[4, at]) * f32(0.5))
            fill = f32(filtered[6, at]) / (f32(filtered[2, at]) + f32(1)) * f32(KNOWN) - f32(sources[3, at])
            made[5, at] = np.rint(fill) if filtered[2, at] else f32(0)
        for n in range(3):
            for at in range(_AREA):
                made[2 + n, at] = np.rint(
                    f32(filtered[3 + n, at]) * f32(KNOWN) / (f32(filtered[n, at]) + damping[n])
                )
        for n in range(6, len(made)):
            for at in range(_AREA):
                made[n, at] = f32(np.int32(filtered[n + 1, at] - sources[3, at] * (n < 11)))
        for n in range(len(made)):
            for i in range(PATCH):
                for j in range(PATCH):
                    corrections[n, i, hole, j] = made[n, np.uint64(i * PATCH + j)]
            for at in range(_AREA):
                term[at] = abs(made[n, at])
            _pool(term, columns, sums[0, n, hole])
            for at in range(_AREA):
                term[at] = made[n, at] * f32(min(max(sources[1, at], np.int32(-1)), np.int32(1)))
            _pool(term, columns, sums[1, n, hole])
        contrast = 0
        for at in range(_AREA):
            contrast += abs(filtered[9, at] - sources[3, at])
        scale = f32(contrast) / f32(512) + f32(LEAST_CONTRAST)
        for i in range(PATCH):
            for j in range(PATCH):
                at, pixel, cell = (
                    np.uint64(i * PATCH + j),
                    np.uint64(i % 4 * 4 + j % 4),
                    np.uint64(i // 4 * CELLS + j // 4),
                )
                pixels[0, pixel, hole, cell] = min(max(made[8, at] / scale, f32(-4)), f32(4))
                pixels[1, pixel, hole, cell] = min(max(f32(sources[1, at]) / scale, f32(-4)), f32(4))


def correct(*arguments: Any, **__: Any) -> list[Tensor]:
    *pictures, down, across, damping, _ = arguments
    holes, count = pictures[0].shape[1], len(down) - 1
    shapes = (count, PATCH, holes, PATCH), (2, count, holes, _GRID), (2, 16, holes, _GRID)
    out = [pictures[0].new_empty(shape) for shape in shapes]
    filters = [(1024 * table).int() for table in (down, across)]
    launch(_correct, holes, pictures, filters, damping.flatten(), out, grain=_GRAIN)
    return out


@kernel
def _gate(start: int, stop: int, gates: Any, corrections: Any, spreading: Any, out: Any) -> None:
    rows, sums = np.empty((CELLS, PATCH), f32), np.empty((PATCH, PATCH), f32)
    band: Any
    for hole in range(start, stop):
        sums[:] = 0
        for n in range(len(gates)):
            rows[:] = 0
            for band in range(CELLS):
                for cell in range(CELLS):
                    gate = gates[n, hole, band * CELLS + cell]
                    for j in range(PATCH):
                        rows[band, j] += gate * spreading[cell, j]
            for i in range(PATCH):
                band = np.uint64(
                    min(max((i - 2) // 4, 0), CELLS - 2)
                )  # A row lies between this band and the next.
                upper, lower = spreading[band, i], spreading[band + np.uint64(1), i]
                for j in range(PATCH):
                    sums[i, j] += np.rint(
                        (upper * rows[band, j] + lower * rows[band + np.uint64(1), j])
                        * corrections[n, i, hole, j]
                    )
        for i in range(PATCH):
            for j in range(PATCH):
                out[i, hole, j] = sums[i, j]


def gate(gates: Tensor, corrections: Tensor, spreading: Tensor, exact: bool) -> Tensor:
    out = corrections.new_empty(corrections.shape[1:])
    launch(_gate, gates.shape[1], gates, corrections, spreading, out, grain=4 * _GRAIN)
    return out


@kernel
def _scale(
    start: int, stop: int, clues: Any, deviation: Any, scales: Any, middles: Any, out: Any, least: Any
) -> None:
    offset = np.empty(_GRID, f32)
    for hole in range(start, stop):
        for n in range(len(scales)):
            scale, middle = scales[n], middles[n]
            offset[:] = 0
            if n in (2, 3):
                offset[:] = np.inf
                for k in range(CANDIDATES):
                    for cell in range(_GRID):
                        offset[cell] = min(offset[cell], f32(clues[hole, k, n - 1, cell]) * scale)
                least[n - 2, hole] = offset
            for k in range(CANDIDATES):
                for cell in range(_GRID):
                    value = (
                        f32(clues[hole, k, np.uint64(n - 1), cell] if n else deviation[hole, k, cell]) * scale
                    )
                    value = min(max(value - offset[cell] - middle, f32(-2)), f32(2))
                    out[n, k, hole, cell] = np.rint(value * f32(64)) * f32(1 / 64)


def scale_clues(
    clues: Tensor, deviation: Tensor, scales: Tensor, middles: Tensor, exact: bool
) -> list[Tensor]:
    out = scales.new_empty(len(scales), CANDIDATES, len(clues), _GRID), scales.new_empty(2, len(clues), _GRID)
    launch(_scale, len(clues), clues, deviation, scales.flatten(), middles.flatten(), *out, grain=4 * _GRAIN)
    return list(out)


@kernel
def _reweigh(start: int, stop: int, features: Any, heads: Any, unrest: Any, clues: Any, out: Any) -> None:
    change = np.empty(_GRID, f32)
    for hole in range(start, stop):
        for k in range(CANDIDATES):
            for cell in range(_GRID):
                change[cell] = heads[len(features) + k, hole, cell]
            for n in range(len(features)):
                for cell in range(_GRID):
                    change[cell] += features[n, k, hole, cell] * heads[n, hole, cell]
            for cell in range(_GRID):
                octaves = np.rint(change[cell] * f32(64)) * unrest[hole, cell]
                out[hole, k, cell] = np.int32(
                    np.floor(f32(clues[hole, k, 0, cell]) + octaves * f32(OCTAVE / 64))
                )
        first = hole * CANDIDATES * _GRID
        best = load_cells(out, first)
        for at in range(first, first + CANDIDATES * _GRID, _GRID):
            best = maximum(best, load_cells(out, at))
        for at in range(first, first + CANDIDATES * _GRID, _GRID):
            shortfall = best - load_cells(out, at)
            store_cells(out, at, ((shortfall & 255) * -4 + FULL_WEIGHT) >> minimum(shortfall >> 8, 15))


def reweigh(scaled: Tensor, heads: Tensor, unrest: Tensor, clues: Tensor) -> Tensor:
    out = torch.empty(len(clues), CANDIDATES, _GRID, dtype=torch.int32)
    launch(_reweigh, len(out), scaled, heads, unrest, clues, out, grain=4 * _GRAIN)
    return out
