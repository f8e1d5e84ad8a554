"""Finding the slices that are missing or cut short in a stream that tells of no gap."""

from collections.abc import Sequence

import numpy as np

from framemend.codec.ffmpeg.coverage import Piece, any_in_macroblock, assemble, noise_picture
from framemend.codec.ffmpeg.decoder import Arrival, Decoder, copy_planes, planes_of
from framemend.codec.ffmpeg.syntax import Layout, ParameterSets, Syntax
from framemend.types import GREY, MACROBLOCK

_MARKS = range(1, 64)
"""More than a decoder has buffers, and all darker than the noise."""


def in_doubt(piece: Piece) -> Piece:
    """A slice that may be cut, and whose end must be found by decoding it."""
    return piece._replace(end=None, whole=False)


class Screening:
    """Decodes each picture twice, once with junk after each slice. Only a slice that is cut reads the junk.

    Every picture is then overwritten with noise, on which wrong vectors show, and with a mark of its own in each
    macroblock. FFmpeg uses its buffers again, so a macroblock that still has its buffer's old mark was not decoded.
    """

    def __init__(self, syntax: Syntax) -> None:
        self._syntax, self._count = syntax, 0
        self._decoders = [Decoder(syntax, conceals=False, skip_loop_filter="all") for _ in range(2)]
        self._marks: dict[int, int] = {}

    def doubts(self, sets: ParameterSets, pieces: Sequence[Piece]) -> frozenset[int]:
        """The places of the slices after whose start something of a picture is missing."""
        layout = pieces[0].header.layout
        assert layout is not None
        suspects = layout.addresses()[self._suspects(layout, sets, pieces)]
        owners = np.searchsorted([piece.header.start for piece in pieces], suspects, side="right") - 1
        places = frozenset(owners[owners >= 0].tolist())
        tried = [in_doubt(piece) if place in places else piece for place, piece in enumerate(pieces)]
        return places if places and assemble(self._syntax, sets, layout, tried).lost.any() else frozenset()

    def _suspects(self, layout: Layout, sets: ParameterSets, pieces: Sequence[Piece]) -> np.ndarray:
        grid, first = layout.grid, pieces[0].header
        plain = tuple(piece.data for piece in pieces)
        junk = tuple(self._syntax.with_junk(piece.header, piece.data) for piece in pieces)
        pictures = [
            decoder.decode(Arrival(layout, sets, slices, first, np.zeros(grid, bool)))
            for decoder, slices in zip(self._decoders, (plain, junk), strict=True)
        ]
        if pictures[0] is None or pictures[1] is None:
            return np.ones(grid, bool)
        own, other = [noise_picture(grid)[0].copy()], [noise_picture(grid)[0].copy()]
        for planes, picture in zip((own, other), pictures, strict=True):
            copy_planes(planes, planes_of(picture)[:1] if picture else ())
        buffer = pictures[0].planes[0].buffer_ptr
        # A new buffer holds zeros, and one that stood in for a missing reference is grey.
        corners = _corners(own[0])
        stale = np.isin(corners[..., 0], [self._marks.get(buffer, 0), 0, GREY]) & (
            corners == corners[..., :1]
        ).all(2)
        self._count += 1
        self._marks[buffer] = mark = _MARKS[self._count % len(_MARKS)]
        paint = [noise_picture(grid)[0].copy(), *noise_picture(grid)[1:]]
        _corners(paint[0])[:] = mark
        for decoder in self._decoders:
            decoder.show(paint)
        return stale | any_in_macroblock([own[0] ^ other[0]], grid)


def _corners(luma: np.ndarray) -> np.ndarray:
    """A view of the first eight pixels of each macroblock, which lie inside even a cropped picture."""
    return luma[::MACROBLOCK].reshape(len(luma) // MACROBLOCK, -1, MACROBLOCK)[..., :8]
