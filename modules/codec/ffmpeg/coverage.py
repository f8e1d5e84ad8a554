"""Which macroblocks of a picture the data that arrived can give.

A slice's header says where it starts, but not where it ends. Where the next slice is missing, or the slice
itself is cut, a new decoder decodes that slice alone, and its picture shows how far the data reaches.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from framemend.codec.ffmpeg.decoder import Arrival, Decoder, Planes, copy_planes, planes_of
from framemend.codec.ffmpeg.syntax import Layout, ParameterSets, Slice, Syntax
from framemend.errors import InputError
from framemend.rtp.payload import Unit
from framemend.types import MACROBLOCK

_NOISE = 64, 192
"""The range of the noise that such a decoder predicts from. It is far from clipping, and from zero."""
_TO_THE_END = 1 << 30
"""The end of a picture's last slice, whatever the picture's size."""


class Piece(NamedTuple):
    """A slice, or its beginning if it is not ``whole``. ``end`` is the address after it, where that is known."""

    data: bytes
    header: Slice
    end: int | None
    whole: bool = True


def read_units(
    syntax: Syntax, sets: ParameterSets, units: Sequence[Unit | None]
) -> tuple[ParameterSets, list[Piece]]:
    """The parameter sets in force after one picture's units, and its slices. What cannot be parsed is lost."""
    pieces: list[Piece] = []
    adjoins = False
    for unit in units:
        try:
            header = None if unit is None else syntax.parse(unit.data, sets)
            if unit is not None and unit.whole and header is None:
                sets = syntax.remember(sets, unit.data)
                continue
        except InputError:
            header = None
        if unit is None or header is None:
            adjoins = False
            continue
        if adjoins:
            pieces[-1] = pieces[-1]._replace(end=header.start)
        pieces.append(Piece(unit.data, header, None, unit.whole))
        adjoins = unit.whole
    if adjoins:
        pieces[-1] = pieces[-1]._replace(end=_TO_THE_END)
    return sets, pieces


def assemble(
    syntax: Syntax,
    sets: ParameterSets,
    layout: Layout,
    pieces: Sequence[Piece],
    conceals: bool = False,
    keep_vectors: bool = False,
) -> Arrival:
    """Keep the pieces that can be decoded, and mark the macroblocks that they leave out.

    ``conceals`` says whether they are for a decoder in which FFmpeg conceals by itself. With ``keep_vectors``,
    the macroblocks of a cut slice that lack only their residual are marked too.
    """
    arrived = np.zeros(layout.end, bool)
    slices: list[bytes] = []
    run: list[Piece] = []
    first = reached = moved = None
    for piece in pieces:
        data, header, end, whole = piece
        endings = (data,) if whole else syntax.continuations(header, data, layout)
        if not endings or header.start >= layout.end or (header.dependent and reached != header.start):
            continue
        if not header.dependent:
            run = []
        pictures = []
        if end is None:
            start = Arrival(layout, sets, tuple(own.data for own in run), (*run, piece)[0].header, arrived)
            pictures = [_decode_alone(syntax, start, ending) for ending in endings]
        reached = _reach(syntax, layout, pictures, header.start) if end is None else end
        if reached <= header.start and not syntax.adapts:
            continue
        if whole:
            slices.append(data)
        elif conceals:
            slices += syntax.for_ffmpeg(data, endings[-1])
        else:
            slices += [endings[-1], *syntax.after_cut(header, reached)]
            if keep_vectors and pictures and (bare := syntax.without_residual(header, data, layout)):
                moved = _only_moved(pictures[-1], _decode_alone(syntax, start, bare), layout.grid)
        arrived[header.start : reached], first = True, first or header
        run.append(piece)
        reached = reached if whole else None
    return Arrival(
        layout, sets, tuple(slices), first if slices else None, ~arrived[layout.addresses()], moved=moved
    )


def _reach(syntax: Syntax, layout: Layout, pictures: Sequence[Planes], start: int) -> int:
    """The first address that a slice does not give, or gives differently in its ``pictures`` with two endings."""
    grid, addresses = layout.grid, layout.addresses()
    picture, *others = pictures
    bad = ~any_in_macroblock(picture, grid)
    for other in others:
        differences = [a ^ b for a, b in zip(picture, other, strict=True)]
        for plane, scale in zip(differences, (1, 2, 2), strict=True) if syntax.filter_reach else ():
            side = layout.block // scale
            rows, columns = (np.arange(size) % side >= side - syntax.filter_reach for size in plane.shape)
            plane[rows], plane[:, columns] = 0, 0
        bad |= any_in_macroblock(differences, grid)
    end = int(addresses[bad & (addresses >= start)].min(initial=layout.end))
    # If the very first macroblock of a block differs, the cut may lie in the filtered rim of the block before.
    return end - bool(syntax.filter_reach and end > start and bad[addresses == end][:1].all())


def _only_moved(picture: Planes, bare: Planes, grid: tuple[int, int]) -> np.ndarray:
    """The macroblocks that are predicted along their own vectors, with nothing added. ``bare`` has no residual at all.

    The junk after a cut soon dies out. An intra block is of no use without its residual. It shows in the chroma, where
    each of its pixels is the sum of a term for the row and one for the column, as the noise is not.
    """
    blocks = bare[1].reshape(grid[0], MACROBLOCK // 2, grid[1], -1).astype(np.int16)
    is_intra = (np.diff(np.diff(blocks, axis=1), axis=3) == 0).mean((1, 3)) > 0.5
    return ~is_intra & ~any_in_macroblock([a ^ b for a, b in zip(picture, bare, strict=True)], grid)


def _decode_alone(syntax: Syntax, run: Arrival, data: bytes) -> Planes:
    """What a new decoder makes of a slice, after those of ``run``, on which it depends.

    The rest is zero, which as a colour is a green that no camera gives.
    """
    noise, decoder = noise_picture(run.layout.grid), Decoder(syntax, conceals=False, skip_loop_filter="all")
    decoder.show(noise)
    planes = [np.zeros_like(plane) for plane in noise]
    if (picture := decoder.decode(dataclasses.replace(run, slices=(*run.slices, data)))) is not None:
        copy_planes(planes, planes_of(picture))
    return planes


def any_in_macroblock(planes: Planes, grid: tuple[int, int]) -> np.ndarray:
    rows, columns = grid
    words = (plane.view(np.uint64).reshape(rows, len(plane) // rows, columns, -1) for plane in planes)
    return np.any([np.bitwise_or.reduce(plane, 1).any(2) for plane in words], 0)


@functools.lru_cache(2)
def noise_picture(grid: tuple[int, int]) -> Planes:
    """A reference on which every wrong vector shows."""
    generator = np.random.default_rng(0)
    sides = MACROBLOCK, MACROBLOCK // 2, MACROBLOCK // 2
    return [generator.integers(*_NOISE, (side * grid[0], side * grid[1]), np.uint8) for side in sides]
