"""Spatial concealment by multi-directional interpolation (MDI)."""

import math

import torch
from torch import Tensor, nn

from framemend.conceal.bilinear import BilinearConcealer
from framemend.contracts import Concealer
from framemend.errors import check_range
from framemend.ops.blocks import from_blocks, to_blocks
from framemend.types import DamagedFrame, Frame

_BAND = 6
"""How many pixels around a lost block vote on its edges."""

_SMOOTH_VOTES = 400
"""The votes that the bilinear fill always has, so that it decides where there are no edges."""


def _line_weights(size: int, angles: Tensor) -> tuple[Tensor, Tensor]:
    """The one-pixel ring around a block, as flat indices into ``(size + 2)`` squared; and how each pixel is
    interpolated from it along each direction, as whole numbers ``(ring, directions * size * size)``.
    """
    places = torch.cartesian_prod(*[torch.arange(-1.0, size + 1, dtype=torch.float64)] * 2)
    on_ring = ((places < 0) | (places == size)).any(1)
    ring, pixels = places[on_ring], places[~on_ring]
    weights = torch.zeros(len(angles), len(ring), len(pixels), dtype=torch.float64)
    ahead = torch.stack([angles.sin(), angles.cos()], 1).unsqueeze(1)
    reaches = [
        (((size + 1) / 2 + (pixels - (size - 1) / 2) * -h.sign()) / h.abs()).amin(2) for h in (ahead, -ahead)
    ]
    for heading, reach, other in zip((ahead, -ahead), reaches, reversed(reaches), strict=True):
        ends = pixels + heading * reach.unsqueeze(2)
        nearness = (1 - (ends.unsqueeze(1) - ring.unsqueeze(1)).abs().sum(3)).clamp_min(0)
        weights += nearness * (other / (reach + other)).unsqueeze(1)
    return on_ring.nonzero().squeeze(1), (256 * weights).round().transpose(0, 1).flatten(1).short()


class _Lines(nn.Module):
    """Mixes the interpolations of blocks of one size. All numbers are whole, and small enough for float32."""

    def __init__(self, size: int, angles: Tensor) -> None:
        super().__init__()
        self.size = size
        self.ring, self.weights = (
            nn.Buffer(table, persistent=False) for table in _line_weights(size, angles)
        )

    def forward(self, plane: Tensor, lost: Tensor, places: tuple[Tensor, ...], votes: Tensor) -> Tensor:
        """Redo the blocks at ``places`` of a plane that holds a smooth fill there."""
        pixels, known = (part.flatten(1)[:, self.ring] for part in _windows(plane, lost, places, 1))
        lines = torch.stack([pixels * known, known]).float() @ self.weights.float()
        lines = lines.view(2, *votes.shape, self.size**2).long()
        (sums, weights), smooth = (lines * votes.unsqueeze(2)).sum(2), 256 * _SMOOTH_VOTES
        blocks = to_blocks(plane, self.size).clone()
        sums, weights = sums + smooth * blocks[places].flatten(1).long(), weights + smooth
        quotient = sums // weights
        mixed = quotient + (2 * (sums % weights) + (quotient & 1) > weights)  # A half goes to the even side.
        blocks[places] = mixed.to(torch.uint8).view(-1, self.size, self.size)
        return from_blocks(blocks)


def _windows(plane: Tensor, lost: Tensor, places: tuple[Tensor, ...], margin: int) -> tuple[Tensor, Tensor]:
    """The blocks at ``places`` with a margin, and which of those pixels arrived."""
    size = plane.shape[1] // lost.shape[1]
    pixels = nn.functional.pad(plane, (margin,) * 4).unfold(1, size + 2 * margin, size)
    arrived = nn.functional.pad(~lost, (1,) * 4).unfold(1, 3, 1).unfold(2, 3, 1)[places]
    cell = torch.arange(size - margin, 2 * size + margin, device=lost.device) // size
    return pixels.unfold(2, size + 2 * margin, size)[places], arrived.index_select(2, cell).index_select(
        1, cell
    )


class MultiDirectionalConcealer(Concealer):
    """Carries the edges around a lost block through it.

    Each received pixel near the block votes, with its Sobel magnitude, for the direction of its edge if that
    line would cross the block. The block is interpolated along each direction with at least half the votes of
    the strongest, and the results are mixed by their votes. Chroma follows the directions of luma.

    Args:
        directions: How many directions share the half circle.
    """

    history = 1

    def __init__(self, directions: int = 8) -> None:
        super().__init__()
        check_range("directions", directions, 2, 32, whole=True)
        angles = torch.arange(directions, dtype=torch.float64) * math.pi / directions
        self.smooth, self.luma, self.chroma = BilinearConcealer(), _Lines(16, angles), _Lines(8, angles)
        normals = torch.stack([angles.cos(), -angles.sin()])
        offsets = torch.cartesian_prod(*[torch.arange(16.0 + 2 * _BAND - 2) - (6.5 + _BAND)] * 2).double()
        band = (offsets.abs().amax(1) > 9).nonzero().squeeze(1)
        crosses = (offsets[band] @ normals).abs() <= 8 * normals.abs().sum(0)
        self.normals = (256 * normals.T).round().int().tolist()
        self.band = nn.Buffer(band, persistent=False)
        self.crosses = nn.Buffer(crosses.T.contiguous(), persistent=False)

    def forward(self, damaged: DamagedFrame) -> Frame:
        smooth, places = self.smooth(damaged), damaged.lost.nonzero(as_tuple=True)
        votes = self._votes(*_windows(damaged.frame.y, damaged.lost, places, _BAND))
        stages = zip((self.luma, self.chroma, self.chroma), smooth.planes, strict=True)
        return Frame(*(lines(plane, damaged.lost, places, votes) for lines, plane in stages))

    def _votes(self, pixels: Tensor, known: Tensor) -> Tensor:
        rows, columns = pixels.int()[:, 2:] - pixels[:, :-2], pixels.int()[..., 2:] - pixels[..., :-2]
        down = (rows[..., :-2] + 2 * rows[..., 1:-1] + rows[..., 2:]).flatten(1)
        across = (columns[:, :-2] + 2 * columns[:, 1:-1] + columns[:, 2:]).flatten(1)
        whole = (known[:, :-2, :-2] & known[:, :-2, 2:] & known[:, 2:, :-2] & known[:, 2:, 2:]).flatten(1)
        down, across, whole = (part.index_select(1, self.band) for part in (down, across, whole))
        # The gradient is largest along the normal of its edge, and there it is the Sobel magnitude. The
        # direction rides in the lowest five bits, so that no tensor holds all directions at once.
        best = torch.zeros_like(down)
        for direction, (dy, dx) in enumerate(self.normals):
            best = torch.maximum(best, (down * (32 * dy)).add_(across, alpha=32 * dx).abs_().add_(direction))
        directions = (best & 31).long()
        counted = whole & self.crosses.gather(0, directions)
        votes = best.new_zeros(len(pixels), len(self.normals)).scatter_add_(
            1, directions, (best >> 13) * counted
        )
        return votes * (2 * votes >= votes.amax(1, keepdim=True))
