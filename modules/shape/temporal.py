"""Shape concealment from the previous plane: copied, or moved as Soares and Pereira describe."""

import torch
from torch import Tensor

from framemend.errors import check_range
from framemend.shape.hermite import HermiteShapeConcealer
from framemend.shape.motion import (
    GlobalMotion,
    block_vectors,
    match_blocks,
    move_texture,
    object_lumas,
    warp_blocks,
)
from framemend.shape.patches import grow, opaque_counts, patches, put
from framemend.shape.records import ConcealedShape, DamagedShape, HostShapeConcealer
from framemend.shape.refinement import refine
from framemend.types import MACROBLOCK


class TemporalShapeConcealer(HostShapeConcealer):
    """Calls :meth:`from_past`, or draws Hermite splines in a clip's first plane, which has no past."""

    def __init__(self, spatial: HermiteShapeConcealer | None = None) -> None:
        super().__init__()
        self.spatial = spatial or HermiteShapeConcealer()

    def conceal(self, damaged: DamagedShape) -> ConcealedShape:
        if damaged.past is None:
            return ConcealedShape(self.spatial(damaged).alpha)
        return self.from_past(damaged, damaged.past, damaged.lost.nonzero())

    def from_past(self, damaged: DamagedShape, past: ConcealedShape, blocks: Tensor) -> ConcealedShape:
        """Conceal the lost macroblocks, which ``blocks`` lists as plane, row and column."""
        raise NotImplementedError


class CopyShapeConcealer(TemporalShapeConcealer):
    """Each lost macroblock keeps its shape from the previous plane."""

    def from_past(self, damaged: DamagedShape, past: ConcealedShape, blocks: Tensor) -> ConcealedShape:
        return ConcealedShape(put(damaged.alpha.clone(), blocks, patches(past.alpha, blocks)))


class GlobalShapeConcealer(TemporalShapeConcealer):
    """Lost shape and texture come from the previous object, moved by one zoom, turn and shift.

    Args:
        search_range: Largest displacement of a contour point along each axis.
        step: Match every ``step``-th contour point.
    """

    def __init__(self, search_range: int = 16, step: int = 4) -> None:
        super().__init__()
        self.motion = GlobalMotion(search_range, step)

    def from_past(self, damaged: DamagedShape, past: ConcealedShape, blocks: Tensor) -> ConcealedShape:
        similarity = self.motion(damaged.alpha, damaged.lost, *object_lumas(damaged, past))
        alpha = put(damaged.alpha.clone(), blocks, warp_blocks(past.alpha, similarity, blocks))
        return ConcealedShape(alpha, move_texture(damaged, past, blocks, block_vectors(similarity, blocks)))


class GlobalLocalShapeConcealer(GlobalShapeConcealer):
    """Global motion; where it fails on a block's neighbours, their vector that best continues the shape.

    The share ``refined_rate`` counts the lost macroblocks that got a local vector.

    Args:
        search_range: Largest displacement along each axis, of contour points and of neighbours.
        step: Match every ``step``-th contour point.
        total_limit: Global motion is adequate if it gets at most this many pixels wrong in all neighbours,
        block_limit: and at most this many in any one.
    """

    def __init__(
        self, search_range: int = 16, step: int = 4, total_limit: int = 90, block_limit: int = 30
    ) -> None:
        super().__init__(search_range, step)
        check_range("total_limit", total_limit, 0, 8 * MACROBLOCK**2, whole=True)
        check_range("block_limit", block_limit, 0, MACROBLOCK**2, whole=True)
        self.limits = total_limit, block_limit

    def from_past(self, damaged: DamagedShape, past: ConcealedShape, blocks: Tensor) -> ConcealedShape:
        lost, lumas = damaged.lost, object_lumas(damaged, past)
        similarity = self.motion(damaged.alpha, lost, *lumas)
        alpha = put(damaged.alpha.clone(), blocks, warp_blocks(past.alpha, similarity, blocks))

        beside = grow(lost) & ~lost
        neighbours, mismatch = beside.nonzero(), torch.zeros_like(lost, dtype=torch.int64)
        mismatch[beside] = (warp_blocks(past.alpha, similarity, neighbours) ^ patches(alpha, neighbours)).sum(
            (1, 2)
        )
        matched = beside & (opaque_counts(damaged.alpha) > 0)
        sources, vectors = matched.nonzero(), mismatch.new_zeros(*lost.shape, 2)
        vectors[matched] = match_blocks(
            self.motion.matcher, *lumas, sources[:, 0], sources[:, 1:] * MACROBLOCK
        )

        alpha, refined, vectors = refine(alpha, past.alpha, lost, matched, mismatch, vectors, self.limits)
        final = torch.where(refined[lost][:, None], vectors[lost], block_vectors(similarity, blocks))
        shares = {"refined_rate": (refined.sum((1, 2)), lost.sum((1, 2)))}
        return ConcealedShape(alpha, move_texture(damaged, past, blocks, final), shares)
