"""The baselines that work on pixels: nearest, median and maximum a posteriori."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.errors import check_choice, check_range
from framemend.ops.blocks import pad_edges, shift_grid, to_blocks
from framemend.shape.distance import fill_nearest
from framemend.shape.patches import contour, grow, patches, put, received_pixels, windows
from framemend.shape.records import ConcealedShape, DamagedShape, HostShapeConcealer
from framemend.types import MACROBLOCK

# One pixel in each of eight directions, about 22.5 degrees apart; with their opposites, the 16 neighbours.
_DIRECTIONS = ((0, 1), (1, 2), (1, 1), (2, 1), (1, 0), (2, -1), (1, -1), (1, -2))


class NearestShapeConcealer(nn.Module):
    """Each lost pixel takes the value of the nearest received one."""

    def forward(self, damaged: DamagedShape) -> ConcealedShape:
        return ConcealedShape(fill_nearest(damaged.alpha, damaged.lost, damaged.lost))


def prefill(alpha: Tensor, lost: Tensor) -> tuple[Tensor, Tensor]:
    """Fill lost macroblocks that have three or four known sides, all of one value, until none is left.

    Returns:
        The planes, and the macroblocks that are still lost.
    """
    tiles = to_blocks(alpha, MACROBLOCK)
    steps = (-1, 0), (1, 0), (0, -1), (0, 1)
    facing = torch.stack([tiles[..., -1, :], tiles[..., 0, :], tiles[..., -1], tiles[..., 0]]).sum(-1)
    solid, clear, remaining = facing == MACROBLOCK, (facing == 0) & ~lost, lost

    def sides(marks: Tensor) -> Tensor:
        return torch.stack([shift_grid(mark, *step) for mark, step in zip(marks, steps, strict=True)]).sum(0)

    while True:
        known = sides(~remaining.expand(4, -1, -1, -1))
        ready = remaining & (known >= 3)
        opaque, transparent = ready & (sides(solid) == known), ready & (sides(clear) == known)
        if not (opaque | transparent).any():
            break
        solid, clear, remaining = solid | opaque, clear | transparent, remaining & ~(opaque | transparent)
    blocks = (solid[0] & lost).nonzero()
    return put(alpha.clone(), blocks, alpha.new_ones(len(blocks), MACROBLOCK, MACROBLOCK)), remaining


class MedianShapeConcealer(HostShapeConcealer):
    """After :func:`prefill`, a lost pixel turns opaque where 8 of its 16 neighbours are, until nothing changes.

    Args:
        start: What the lost pixels hold at first: ``nearest`` received values, or ``transparent``.
        ties: What an even vote gives: ``opaque``, as published, or ``keep``, the pixel's own value.
    """

    def __init__(self, start: str = "nearest", ties: str = "opaque") -> None:
        super().__init__()
        check_choice("start", start, ("nearest", "transparent"))
        check_choice("ties", ties, ("opaque", "keep"))
        self.start, self.ties = start, ties

    def weights(self, damaged: DamagedShape, blocks: Tensor) -> Tensor | None:
        """Whole weights ``(blocks, 8)`` of the directions, or None where all are equal."""
        return None

    def conceal(self, damaged: DamagedShape) -> ConcealedShape:
        alpha, lost = prefill(damaged.alpha, damaged.lost)
        if self.start == "nearest":
            alpha = fill_nearest(alpha, lost, lost)
        blocks = lost.nonzero()
        weights = self.weights(damaged, blocks)
        # A margin of one macroblock keeps every patch inside the plane, so that cutting it copies nothing else.
        canvas, places = pad_edges(alpha.view(torch.uint8), MACROBLOCK), blocks + blocks.new_tensor([0, 1, 1])
        active = torch.arange(len(blocks), device=lost.device)
        # Blocks that weigh their directions differently could circle for ever. No front needs more steps.
        for _ in range(sum(alpha.shape[1:])):
            if not len(active):
                break
            chosen = places[active]
            before = patches(canvas, chosen)
            # A symmetric vote ends at rest or swinging between two states, so two rounds are one step.
            for _ in range(2):
                after = _vote(
                    patches(canvas, chosen, 2), None if weights is None else weights[active], self.ties
                )
                put(canvas, chosen, after)
            changed = torch.zeros_like(lost)
            changed[blocks[active].unbind(1)] = (after ^ before).flatten(1).amax(1) > 0
            active = grow(changed)[blocks.unbind(1)].nonzero()[:, 0]
        return ConcealedShape(put(alpha, blocks, patches(canvas, places).view(torch.bool)))


def _vote(patch: Tensor, weights: Tensor | None, ties: str) -> Tensor:
    # With the blocks last, each addition runs over long rows.
    patch = patch.permute(1, 2, 0).contiguous()

    def shifted(dy: int, dx: int) -> Tensor:
        return patch[2 + dy : 2 + dy + MACROBLOCK, 2 + dx : 2 + dx + MACROBLOCK]

    pairs = torch.stack([shifted(dy, dx) + shifted(-dy, -dx) for dy, dx in _DIRECTIONS])
    own = shifted(0, 0) if ties == "keep" else 1
    if weights is None:
        opaque = pairs.sum(0, dtype=torch.uint8) + own > len(_DIRECTIONS)
    else:
        opaque = (pairs * weights.T[:, None, None]).sum(0, dtype=weights.dtype) + own > weights.sum(1)
    return opaque.view(torch.uint8).permute(2, 0, 1)


class MapShapeConcealer(MedianShapeConcealer):
    """The median weighted by direction, which is the most probable shape under a Markov random field.

    A direction weighs as much as there are contour pixels in the four neighbouring macroblocks that run along
    it and, prolonged, enter the lost one.

    Args:
        start: As for the median.
        ties: As for the median.
        floor: The weight that every direction has besides, in contour pixels.
    """

    def __init__(self, start: str = "nearest", ties: str = "opaque", floor: int = 1) -> None:
        super().__init__(start, ties)
        check_range("floor", floor, 1, 256, whole=True)
        self.floor = floor
        smooth, slope = torch.tensor([[1, 4, 6, 4, 1], [-1, -2, 0, 2, 1]])
        normals = [[dx / math.hypot(dy, dx), -dy / math.hypot(dy, dx)] for dy, dx in _DIRECTIONS]
        self.slopes = nn.Buffer(torch.stack([slope.outer(smooth), smooth.outer(slope)]), persistent=False)
        self.normals = nn.Buffer(torch.tensor(normals), persistent=False)

    def weights(self, damaged: DamagedShape, blocks: Tensor) -> Tensor:
        around = patches(damaged.alpha, blocks, MACROBLOCK)
        # The 5x5 gradient must see received pixels only.
        sound = received_pixels(damaged.lost, blocks, MACROBLOCK).view(torch.uint8)
        sound = sound.unfold(1, 5, 1).amin(-1).unfold(2, 5, 1).amin(-1).view(torch.bool)
        block, *corner = (contour(around)[:, 2:-2, 2:-2] & sound).nonzero().unbind(1)
        place = torch.stack(corner, 1)
        gradient = (windows(around, block, place, 5)[:, None] * self.slopes).sum((2, 3))
        direction = (gradient[:, None] * self.normals).sum(2).abs().argmax(1)
        offset, normal = place + 2.5 - 1.5 * MACROBLOCK, self.normals[direction]
        enters = (offset * normal).sum(1).abs() <= MACROBLOCK / 2 * normal.abs().sum(1)
        counts = enters & (offset.abs().amin(1) < MACROBLOCK / 2) & gradient.any(1)
        votes = functional.one_hot(direction, len(_DIRECTIONS)) * counts[:, None]
        return votes.new_full((len(blocks), len(_DIRECTIONS)), self.floor).index_add_(0, block, votes).short()
