"""Vectors for Numba kernels that hold a row of a window, or one figure for each of its cells.

LLVM takes a vector apart wherever it crosses a branch, unless its length is a power of two. So these are padded
with zeros when they are loaded, and cut when they are stored. The work on unused registers is compiled away.
"""

from typing import Any

from llvmlite import ir
from numba import types

from framemend.ops.cpu import inlined
from framemend.ops.simd import intrinsic, load, store

ROW_LANES, CELL_LANES = 32, 64
"""They hold 24 pixels, and 36 cells."""


def _pick(vector: Any, lanes: list[int]) -> tuple[Any, Any]:
    """The type of a vector made of these lanes of another, and the code for it. Lanes past the end are zero."""
    kind = type(vector)(vector.dtype, len(lanes))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = ir.Constant(
            ir.VectorType(ir.IntType(32), len(lanes)), [min(lane, vector.lanes) for lane in lanes]
        )
        return builder.shuffle_vector(arguments[0], ir.Constant(vector.llvm, None), mask)

    return kind, emit


@intrinsic(prefer_literal=True)
def resize(_: Any, vector: Any, lanes: Any) -> Any:
    """Cut a vector to ``lanes`` (a constant), or pad it with zeros."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind, emit = _pick(vector, list(range(lanes.literal_value)))
    return kind(vector, lanes), emit


@intrinsic
def over_band(_: Any, cells: Any) -> Any:
    """Spread six cells over their 96 pixels, in raster order and padded to 128 lanes."""
    kind, emit = _pick(cells, [lane // 4 % 6 if lane < 96 else cells.lanes for lane in range(128)])
    return kind(cells), emit


@intrinsic
def over_chroma_band(_: Any, cells: Any) -> Any:
    """Spread six cells over their two rows of 12 chroma samples."""
    kind, emit = _pick(cells, [lane // 2 % 6 if lane < 24 else cells.lanes for lane in range(ROW_LANES)])
    return kind(cells), emit


@inlined
def load_row(array: Any, at: int) -> Any:
    return resize(load(array, at, 24), ROW_LANES)


@inlined
def store_row(array: Any, at: int, row: Any) -> None:
    store(array, at, resize(row, 24))


@inlined
def load_cells(array: Any, at: int) -> Any:
    return resize(load(array, at, 36), CELL_LANES)


@inlined
def store_cells(array: Any, at: int, cells: Any) -> None:
    store(array, at, resize(cells, 36))
