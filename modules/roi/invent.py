"""Many faces from a few, for fitting the robust tracker's templates."""

import torch
from torch import Tensor
from torch.nn import functional

CONTEXT, DETAIL = 1.75, 70
"""Faces are warped in squares of this many times their side, and of this many pixels."""
BATCH = 500


class Draws:
    """Seeded random numbers."""

    def __init__(self, seed: int) -> None:
        self.generator = torch.Generator().manual_seed(seed)

    def uniform(self, spread: float, *shape: int) -> Tensor:
        return (2 * torch.rand(shape, generator=self.generator) - 1) * spread

    def pick(self, items: Tensor, count: int = BATCH) -> Tensor:
        return items[torch.randint(len(items), (count,), generator=self.generator)]

    def field(self, spread: float, cells: int, channels: int = 1) -> Tensor:
        """A batch of smooth noise."""
        coarse = self.uniform(spread, BATCH, channels, cells, cells)
        return functional.interpolate(coarse, DETAIL, mode="bilinear", align_corners=True)


def _dress(patches: Tensor, scenes: Tensor, draws: Draws) -> Tensor:
    """Give some faces spectacles, a hat or fringe, a beard or lined skin. A face spans -1 to 1."""
    each = BATCH, 1, 1, 1
    axis = torch.linspace(-CONTEXT, CONTEXT, DETAIL)
    x, y = axis.abs(), axis[:, None]
    skin = patches[..., 30:45, 25:45].mean((2, 3), keepdim=True)

    def about(middle: float, spread: float) -> Tensor:
        return middle + draws.uniform(spread, *each)

    def cover(chance: float, depth: Tensor, tone: Tensor) -> Tensor:
        return patches.lerp(tone, (depth * 20).clamp(0, 1) * (about(0.5, 0.5) < chance))

    lines = draws.pick(scenes)
    lines = lines - functional.avg_pool2d(lines, 5, 1, 2, count_include_pad=False)
    patches = patches + skin * (lines * about(0.5, 1.5).clamp_min(0) + draws.field(0.15, 30) * about(0, 1))
    patches = cover(0.15, y + 0.4 * x**2 - about(0.5, 0.2), patches * about(0.6, 0.25))
    brim = about(-0.7, 0.25) + about(0.1, 0.2) * x**2 + draws.field(0.1, 5) - y
    patches = cover(0.35, brim, draws.pick(scenes) * about(0.8, 0.8) ** 2)
    lens = ((x - about(0.38, 0.03)) / about(0.3, 0.05)) ** 2 + (
        (y + about(0.18, 0.05)) / about(0.22, 0.06)
    ) ** 2
    rim = about(0.04, 0.02) - (lens.sqrt() - 1).abs() * 0.25
    arms = (about(0.04, 0.02) - (y + 0.27).abs()) * (lens > 1) * (x < 0.85)
    return cover(0.35, rim.maximum(arms), skin * about(0.5, 0.5)).clamp(0, 1)


def invent_faces(faces: Tensor, scenes: Tensor, draws: Draws) -> Tensor:
    """Make a batch of new people: blend two, dress them, change the scenery, warp and relight.

    Takes float ``(n, 1, DETAIL, DETAIL)`` from 0 to 1, twice, and gives uint8 ``(BATCH, DETAIL, DETAIL)``.
    """
    each = BATCH, 1, 1, 1
    patches = draws.pick(faces).lerp(draws.pick(faces), draws.uniform(0.7, *each).clamp_min(0))
    inner = patches[..., 20:50, 22:48]
    mean, spread = inner.mean((2, 3), keepdim=True), inner.std((2, 3), keepdim=True)
    contrast = (0.13 + draws.uniform(0.05, *each)) / spread
    patches = ((patches - mean) * contrast.clamp_max(3) + 0.55).clamp(0, 1)
    patches = _dress(patches, scenes, draws)
    axis = torch.linspace(-CONTEXT, CONTEXT, DETAIL)
    radius = ((axis[:, None] / 1.15) ** 2 + (axis / 0.85) ** 2).sqrt()
    outside = ((radius - 1 + draws.field(0.2, 4)) * 8).clamp(0, 1) * (draws.uniform(1, *each) > -0.3)
    patches = patches.lerp(draws.pick(scenes), outside)

    angle, tall = draws.uniform(0.25, BATCH), draws.uniform(0.14, BATCH).exp()
    wide = tall * draws.uniform(0.12, BATCH).exp()
    dx, dy = draws.uniform(0.04, 2, BATCH)
    affine = torch.stack(
        [wide * angle.cos(), -wide * angle.sin(), dx, tall * angle.sin(), tall * angle.cos(), dy], 1
    )
    grid = functional.affine_grid(affine.view(-1, 2, 3), list(patches.shape), align_corners=False)
    grid += draws.field(0.05, 6, 2).permute(0, 2, 3, 1)
    patches = functional.grid_sample(patches, grid, padding_mode="border", align_corners=False)

    from_one_side = draws.uniform(1, *each) * draws.uniform(0.6, *each) * (3 * axis).tanh()
    light = from_one_side + draws.field(0.35, 3) + draws.field(0.1, 12) + draws.uniform(0.4, *each) - 0.2
    return (patches ** draws.uniform(0.4, *each).exp() * light.exp() * 255).clamp(0, 255)[:, 0].byte()
