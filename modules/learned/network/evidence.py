"""What the network is told about each hole. Nothing here is learned, and all of it is in integers."""

import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis.blender import Blend
from framemend.conceal.multi_hypothesis.holes import Holes
from framemend.conceal.multi_hypothesis.vectors import Candidates
from framemend.ops.blend import CANDIDATES
from framemend.ops.fixed_point import OCTAVE, log2
from framemend.ops.patches import PATCH, cell_errors, mix_patches

SUMMARY = 3 * CANDIDATES + 15
"""Figures that hold for a whole hole."""

_PIXELS_LOG = 4 * OCTAVE
"""The logarithm of the 16 pixels of a cell."""


def gather_evidence(
    grid: tuple[int, int], holes: Holes, candidates: Candidates, blend: Blend, closed: Tensor
) -> dict[str, Tensor]:
    """Describe holes. Each tensor starts with the hole, and logarithms are in 256ths of an octave.

    Args:
        grid: The rows and columns of macroblocks in the picture.
        holes: The holes.
        candidates: Their vectors.
        blend: Their classical blend, in detail.
        closed: That blend as the classical concealer finishes it.

    Returns:
        ``patches``, ``clues`` and ``mismatch`` of the blend; ``deviation`` ``(holes, 32, 36)``, the logarithm of
        each candidate's distance from the blend; ``template`` and ``known``, the received luma; ``pictures``
        ``(holes, 3, 24, 24)``, in sixteenths of a grey level: the blend, the closed blend, and the blend's change
        since the frame before; and ``summary`` ``(holes, 111)``, in 256ths.
    """
    luma, known = blend.windows[:, :PATCH], holes.ring[:, :PATCH] > 0
    ones = torch.ones_like(known, dtype=torch.uint8)
    deviation = cell_errors(blend.patches, (luma >> 4).byte().unsqueeze(1), ones).flatten(2)
    trend = luma - mix_patches(blend.older, blend.weights)
    centre = candidates.vectors.sort(1).values[:, CANDIDATES // 2].unsqueeze(1)
    lengths = candidates.vectors - centre, centre, candidates.drift, candidates.unrest >> 3
    edges = [holes.place == 0, *(holes.place[:, axis, None] == side - 1 for axis, side in enumerate(grid))]
    # Content enters at the picture's edge when the vectors there point outwards.
    outwards = (torch.cat(edges, 1) * torch.cat([-centre, centre], 2)[:, 0]).clamp_(min=0)
    sizes = log2(torch.cat([torch.cat(lengths, 1).flatten(1).abs_(), outwards], 1).add_(1)) >> 2
    flags = torch.stack([holes.deep, candidates.situation >> 1, candidates.missed], 1)
    return {
        "patches": blend.patches,
        "clues": blend.clues,
        "deviation": (log2(deviation.add_(16)) - _PIXELS_LOG).short(),
        "mismatch": blend.mismatch,
        "template": holes.template[:, :PATCH],
        "known": known,
        "pictures": torch.stack([luma, closed[:, :PATCH], trend], 1).short(),
        "summary": torch.cat([sizes, OCTAVE * flags, OCTAVE * candidates.found], 1),
    }
