"""Shape concealment that bends the past to fit the present, and draws splines where it does not fit."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.ops.dispatch import tiles
from framemend.ops.sad import SadMatcher
from framemend.shape.bending import MARGIN, ContourBlend, inner
from framemend.shape.distance import signed_distance
from framemend.shape.hermite import HermiteShapeConcealer
from framemend.shape.motion import GlobalMotion, block_vectors, move_texture, textures
from framemend.shape.patches import grow, opaque_counts, patches, put, received_pixels, windows
from framemend.shape.records import ConcealedShape, DamagedShape
from framemend.shape.temporal import TemporalShapeConcealer
from framemend.types import MACROBLOCK

_REACH = 3
"""How many macroblocks away a received one still has a say in the motion of a lost one."""

_VIEWS = ((0, 0), (-0.6, 0), (0.6, 0), (0, -0.6), (0, 0.6))
_BEST_OF_EACH = 2

_PULL = 0.15
"""What each pixel of departure from the global motion costs, in mean absolute error."""

_OPAQUE = 96
"""Added to half the luma of the object, so that even a black one stands out from the empty plane."""


class LocalMotion(nn.Module):
    """Proposes vectors for lost macroblocks, from the summed matching costs of received ones near them.

    Five views weigh these neighbours by their distance from the block's middle, top, bottom, left and right,
    and each gives its two best vectors.

    Args:
        search_range: Largest departure from the global motion along each axis.
    """

    def __init__(self, search_range: int) -> None:
        super().__init__()
        self.matcher = SadMatcher(MACROBLOCK, search_range)
        cells, steps = (torch.arange(-reach, reach + 1) for reach in (_REACH, search_range))
        distance = torch.cartesian_prod(cells, cells) - torch.tensor(_VIEWS)[:, None]
        self.views = nn.Buffer(distance.norm(dim=2).clamp(min=0.4) ** -3, persistent=False)
        self.offsets = nn.Buffer(torch.cartesian_prod(steps, steps), persistent=False)

    def forward(
        self, current: Tensor, previous: Tensor, similarity: Tensor, sources: Tensor, blocks: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Match the macroblocks marked in bool ``sources`` on behalf of the listed ``blocks``.

        Returns:
            int64 ``(blocks, 10, 2)`` vectors, the best of the middle view first, and their mean errors.
        """
        listed, reach = sources.nonzero(), self.matcher.search_range
        corner = listed[:, 1:] * MACROBLOCK + block_vectors(similarity, listed).round().long() - reach
        searched = windows(previous, listed[:, 0], corner, MACROBLOCK + 2 * reach)
        volumes = self.matcher.volume(patches(current, listed), searched).flatten(1) / MACROBLOCK**2
        # Row zero stands for every macroblock that is no source.
        number = functional.pad(sources.flatten().cumsum(0).view_as(sources) * sources, (_REACH,) * 4)
        around = windows(number, blocks[:, 0], blocks[:, 1:], 2 * _REACH + 1).flatten(1)
        weights = self.views * (around > 0)[:, None]
        weights = weights / weights.sum(2, keepdim=True).clamp(min=1e-6)
        used = (around > 0)[:, None].expand_as(weights)
        counts = used.sum(2).flatten()
        costs = functional.embedding_bag(
            around[:, None].expand_as(weights)[used],
            functional.pad(volumes, (0, 0, 1, 0)),
            counts.cumsum(0) - counts,
            mode="sum",
            per_sample_weights=weights[used],
        )
        costs += _PULL * self.offsets.float().norm(dim=1)
        cost, best = costs.topk(min(_BEST_OF_EACH, costs.shape[1]), largest=False)
        shape = len(blocks), len(_VIEWS) * best.shape[1]
        centre = block_vectors(similarity, blocks).round().long()
        return centre[:, None] + self.offsets[best.view(shape)], cost.view(shape)


class HybridShapeConcealer(TemporalShapeConcealer):
    """Blends the Hermite splines with moved copies of the previous contour, each bent to meet the received one.

    Args:
        search_range: Largest displacement of the whole object along each axis. Outliers do not sway it.
        local_range: How far a part of the object may depart from that.
        points: The most contour points that are matched for the motion of the whole.
        spatial: Draws the splines; by default with the settings of ``hermite``.
    """

    def __init__(
        self,
        search_range: int = 32,
        local_range: int = 16,
        points: int = 48,
        spatial: HermiteShapeConcealer | None = None,
    ) -> None:
        super().__init__(spatial)
        self.motion, self.local = GlobalMotion(search_range, 2, points, robust=True), LocalMotion(local_range)
        self.blend = ContourBlend()

    def from_past(self, damaged: DamagedShape, past: ConcealedShape, blocks: Tensor) -> ConcealedShape:
        lost, drawn = damaged.lost, self.spatial(damaged)
        pairs = zip(textures(damaged, past), (damaged.alpha, past.alpha), strict=True)
        lumas = [((frame.y >> 1) + _OPAQUE) * alpha.view(torch.uint8) for frame, alpha in pairs]
        similarity = self.motion(damaged.alpha, lost, *lumas)
        vectors = block_vectors(similarity, blocks)

        near = grow(opaque_counts(drawn.alpha | past.alpha) > 0)
        sources = grow(lost) & ~lost & grow(opaque_counts(damaged.alpha) > 0)
        active = near[lost].nonzero()[:, 0]
        moves, costs = self.local(*lumas, similarity, sources, blocks[active])
        vectors[active] = moves[:, 0].double()

        now, before = signed_distance(drawn.alpha, grow(lost)), signed_distance(past.alpha, near)
        alpha, side = drawn.alpha.clone(), MACROBLOCK + 2 * MARGIN
        for part in tiles(len(active), 64 * moves.shape[1] * side**2):
            places = blocks[active[part]]
            corners = places[:, None, 1:] * MACROBLOCK + moves[part] - MARGIN
            planes = places[:, 0].repeat_interleave(moves.shape[1])
            moved = windows(before, planes, corners.flatten(0, 1), side).unflatten(0, corners.shape[:2])
            spline = patches(now, places, MARGIN)
            # Only where some copy disagrees with the spline is there anything to weigh.
            disputed = ((inner(moved) > 0) != (inner(spline) > 0)[:, None]).flatten(1).any(1)
            received = received_pixels(lost, places[disputed], MARGIN)
            field = self.blend(spline[disputed], moved[disputed], received, costs[part][disputed])
            put(alpha, places[disputed], field > 0)
        return ConcealedShape(alpha, move_texture(damaged, past, blocks, vectors), drawn.shares)
