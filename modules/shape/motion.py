"""The global motion of a video object, estimated at the receiver.

A similarity is float64 ``(batch, 4)``: the ``c1, c2, c3, c4`` of ``x' = c1 x + c2 y + c3`` and
``y' = -c2 x + c1 y + c4``, which lead from a pixel of the previous plane to its place in the current one.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.errors import InputError, check_range
from framemend.ops.dispatch import tiles
from framemend.ops.motion import compensate
from framemend.ops.sad import SadMatcher
from framemend.shape.patches import contour, grow, opaque_counts, patches, windows
from framemend.shape.records import ConcealedShape, DamagedShape
from framemend.types import MACROBLOCK, Frame

_HALF = MACROBLOCK // 2
_OUTLIER_SCALES = (8.0, 6.0, 4.0, 3.0)
"""In pixels, for each round of the robust fit: a point that errs by so much has a quarter of the weight."""


def fit_similarity(before: Tensor, after: Tensor, plane: Tensor, weight: Tensor, batch: int) -> Tensor:
    """The least-squares similarity of each plane: a shift where its points coincide, none where it has none.

    Args:
        before: float64 ``(points, 2)`` as (y, x), in the previous planes.
        after: The same points in the current planes.
        plane: int64 ``(points,)``.
        weight: float64 ``(points,)``.
        batch: How many planes there are.
    """

    def total(values: Tensor) -> Tensor:
        return values.new_zeros(batch, values.shape[1]).index_add_(0, plane, values * weight[:, None])

    both = torch.cat([before, after], 1)
    mean = total(both) / total(torch.ones_like(both[:, :1])).clamp(min=1e-12)
    y, x, y1, x1 = (both - mean[plane]).unbind(1)
    spread, along, across = total(torch.stack([x * x + y * y, x * x1 + y * y1, y * x1 - x * y1], 1)).unbind(1)
    sound = (spread > 1e-6) & (along > 1e-6)
    c1, c2 = torch.where(sound, along / spread, 1), torch.where(sound, across / spread, 0)
    y, x, y1, x1 = mean.unbind(1)
    return torch.stack([c1, c2, x1 - c1 * x - c2 * y, y1 + c2 * x - c1 * y], 1)


def trace_back(similarity: Tensor, points: Tensor) -> Tensor:
    """Where ``(..., 2)`` points of the current plane were before, each under its own ``(..., 4)`` similarity."""
    c1, c2, c3, c4 = similarity.unbind(-1)
    y, x = points[..., 0] - c4, points[..., 1] - c3
    return torch.stack([c2 * x + c1 * y, c1 * x - c2 * y], -1) / (c1 * c1 + c2 * c2)[..., None]


def warp_blocks(alpha: Tensor, similarity: Tensor, blocks: Tensor) -> Tensor:
    """The listed macroblocks of the compensated planes. Warping backwards leaves no holes under zoom."""
    steps = torch.arange(MACROBLOCK, device=blocks.device)
    pixels = blocks[:, None, 1:] * MACROBLOCK + torch.cartesian_prod(steps, steps)
    y, x = (trace_back(similarity[blocks[:, 0], None], pixels) + 0.5 + 1e-6).floor().long().unbind(-1)
    source = alpha[blocks[:, :1], y.clamp(0, alpha.shape[1] - 1), x.clamp(0, alpha.shape[2] - 1)]
    return source.view(-1, MACROBLOCK, MACROBLOCK)


def block_vectors(similarity: Tensor, blocks: Tensor) -> Tensor:
    """The motion at the centres of the listed macroblocks, float64 ``(blocks, 2)``."""
    centre = blocks[:, 1:] * MACROBLOCK + _HALF - 0.5
    return trace_back(similarity[blocks[:, 0]], centre) - centre + 1e-6


def textures(damaged: DamagedShape, past: ConcealedShape) -> tuple[Frame, Frame]:
    """The current and the previous texture, without which there is no motion."""
    if damaged.texture is None or past.texture is None:
        raise InputError(
            "This shape concealer matches texture, and none is sent. Use experiment=shape_temporal."
        )
    return damaged.texture, past.texture


def move_texture(damaged: DamagedShape, past: ConcealedShape, blocks: Tensor, vectors: Tensor) -> Frame:
    """Fill the lost macroblocks, listed in ``blocks``, from the previous texture by vectors in pixels."""
    current, previous = textures(damaged, past)
    grid = torch.zeros(*damaged.lost.shape, 2, dtype=torch.int16, device=blocks.device)
    grid[blocks.unbind(1)] = (4 * vectors).round().clamp(-8192, 8192).short()
    return compensate(previous, grid, current, damaged.lost)


def object_lumas(damaged: DamagedShape, past: ConcealedShape) -> tuple[Tensor, Tensor]:
    """The current and the previous luma, zero outside the object, of which a receiver has no picture."""
    current, previous = textures(damaged, past)
    return current.y * damaged.alpha.view(torch.uint8), previous.y * past.alpha.view(torch.uint8)


def match_blocks(
    matcher: SadMatcher, current: Tensor, previous: Tensor, plane: Tensor, corner: Tensor
) -> Tensor:
    """The int64 ``(n, 2)`` vectors of 16x16 blocks with these top left pixels."""
    reach = matcher.search_range
    side = MACROBLOCK + 2 * reach
    vectors = [
        matcher.locate(
            windows(current, plane[part], corner[part], MACROBLOCK),
            windows(previous, plane[part], corner[part] - reach, side),
        ).vectors
        for part in tiles(len(plane), 128 * side**2)
    ]
    return torch.cat(vectors).long()


class GlobalMotion(nn.Module):
    """Matches the luma round received contour points in the previous plane, and fits a similarity.

    Args:
        search_range: Largest displacement along each axis.
        step: Match every ``step``-th point. Neighbours share nearly all of their 16x16 context.
        most: Take longer steps where a plane would have more points than this.
        robust: Start from the most popular vector and give outliers ever less weight.
    """

    def __init__(
        self, search_range: int = 16, step: int = 4, most: int = 10**6, robust: bool = False
    ) -> None:
        super().__init__()
        check_range("step", step, 1, 256, whole=True)
        check_range("points", most, 1, 10**6, whole=True)
        self.matcher = SadMatcher(MACROBLOCK, search_range)
        self.step = step
        self.most = most
        self.robust = robust

    def forward(self, alpha: Tensor, lost: Tensor, current: Tensor, previous: Tensor) -> Tensor:
        """Map received shape, losses and two uint8 pictures, as from :func:`object_lumas`, to similarities."""
        plane, after = self._points(alpha, lost)
        vectors = match_blocks(self.matcher, current, previous, plane, after - _HALF)
        pairs = (after + vectors).double(), after.double(), plane
        if not self.robust:
            return fit_similarity(*pairs, torch.ones_like(plane, dtype=torch.float64), len(lost))
        residual = vectors - self._commonest(vectors, plane, len(lost))[plane]
        for scale in _OUTLIER_SCALES:
            weight = (1 + residual.double().square().sum(1) / scale**2) ** -2
            similarity = fit_similarity(*pairs, weight, len(lost))
            residual = pairs[0] - trace_back(similarity[plane], after)
        return similarity

    def _points(self, alpha: Tensor, lost: Tensor) -> tuple[Tensor, Tensor]:
        """Opaque contour pixels whose whole context arrived."""
        counts = opaque_counts(alpha)
        blocks = ((counts > 0) & grow(counts < MACROBLOCK**2)).nonzero()
        around = patches(alpha, blocks, 1)
        found = (contour(around) & around)[:, 1:-1, 1:-1].nonzero()
        plane, points = blocks[found[:, 0], 0], blocks[found[:, 0], 1:] * MACROBLOCK + found[:, 1:]
        last = points.new_tensor(lost.shape[1:]) - 1
        cells = torch.stack([points - _HALF, points + _HALF - 1], 1).div(MACROBLOCK, rounding_mode="floor")
        rows, columns = cells.clamp(min=0).minimum(last).unbind(2)
        sound = ~lost[plane[:, None, None], rows[:, :, None], columns[:, None]].flatten(1).any(1)
        plane, points = plane[sound], points[sound]
        first, end = (torch.searchsorted(plane, plane, right=right) for right in (False, True))
        step = ((end - first - 1) // self.most + 1).clamp(min=self.step)
        chosen = (torch.arange(len(plane), device=plane.device) - first) % step == 0
        return plane[chosen], points[chosen]

    def _commonest(self, vectors: Tensor, plane: Tensor, batch: int) -> Tensor:
        """The vector of each plane with the most others within four pixels of it."""
        reach = self.matcher.search_range
        votes = torch.zeros(batch, 2 * reach + 1, 2 * reach + 1, device=plane.device)
        votes.index_put_((plane, *(vectors + reach).unbind(1)), votes.new_ones(()), accumulate=True)
        support = functional.avg_pool2d(votes, 9, 1, 4, divisor_override=1) + votes
        return self.matcher.best(len(plane) * 2 - support.long()).vectors
