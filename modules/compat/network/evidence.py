"""What the network is told about each hole. Nothing here is learned."""

import torch
from torch import Tensor

from framemend.compat.hypotheses.blend import integer_weights
from framemend.compat.hypotheses.holes import Holes
from framemend.compat.hypotheses.hypotheses import Hypotheses
from framemend.conceal.multi_hypothesis.cells import CELLS, PATCH, cell_errors, mix_patches
from framemend.types import MACROBLOCK, DamagedFrame

CLUES, SITE = 9, 28
"""Figures for each candidate in each cell, and for each cell."""


def gather_evidence(
    damaged: DamagedFrame, holes: Holes, hypotheses: Hypotheses, dtype: torch.dtype
) -> dict[str, Tensor]:
    """Describe the holes of a frame that has a past. Each tensor starts with the hole.

    Returns:
        ``patches``, ``known`` and ``spatial`` of the hypotheses; ``blend``, their classical blend, and
        ``trend``, its change since the frame before, both int16 ``(holes, 24, 24)`` in sixteenths; ``clues``
        ``(holes, candidates, 9, 36)``, of which the first is the classical log weight; ``site``
        ``(holes, 28, 36)``.
    """
    weights = integer_weights(hypotheses.logits)
    blend = mix_patches(hypotheses.patches, weights)
    logits = hypotheses.logits.flatten(2).to(dtype).log_softmax(1)
    shares, vectors = logits.exp(), hypotheses.proposals.vectors.to(dtype)
    mean_vector = vectors.mT @ shares
    scatter = (vectors.unsqueeze(3) - mean_vector.unsqueeze(1)).square_()
    ones = torch.ones_like(hypotheses.ring)
    mass = cell_errors(ones[:, None], torch.zeros_like(ones)[:, None], hypotheses.ring).clamp(min=1)
    centres = _cell_centres(holes)
    sources = centres[:, None] + hypotheses.proposals.vectors.unsqueeze(3) // 4
    size = damaged.frame.y.shape[1:]
    surprise, tracked = _surprise(damaged, holes, hypotheses, sources)
    figures = (
        hypotheses.mismatch,
        hypotheses.ring_errors / mass.to(dtype),
        hypotheses.track_errors.to(dtype) / 16,
        cell_errors(hypotheses.patches, (blend >> 4).byte()[:, None], ones).to(dtype) / 16,
        (scatter[:, :, 0] + scatter[:, :, 1]).sqrt_(),
        _beyond(sources, size, 3),
        surprise,
    )
    clues = logits.new_empty(*logits.shape[:2], CLUES, CELLS**2)
    clues[:, :, 0], clues[:, :, -1] = logits.clamp(min=-14), tracked
    for index, figure in enumerate(figures, 1):
        clues[:, :, index] = (figure.flatten(2).to(dtype) + 1).log_()
    weighted = clues * shares.unsqueeze(2)
    mean = weighted.sum(1)
    change = hypotheses.proposals.change[:, 0].abs()
    overall = torch.cat([change.to(dtype), hypotheses.proposals.misfit[:, None].to(dtype)], 1)
    site = (
        mean - 1,
        2 * (weighted.mul_(clues).sum(1) - mean.square()).clamp(min=0).add(1e-3).sqrt(),
        scatter.mul_(shares.unsqueeze(2)).sum(1).log1p() / 3,
        mean_vector.abs().log1p() / 2 - 1,
        overall.log1p().unsqueeze(2).expand(-1, -1, CELLS**2) - 1,
        hypotheses.known[:, None, ::4, ::4].flatten(2),
        (_beyond(centres[:, None], size, 0) > 0).flatten(2),
        _inter(damaged, holes),
    )
    return {
        "patches": hypotheses.patches,
        "known": hypotheses.known,
        "spatial": hypotheses.spatial,
        "blend": blend.short(),
        "trend": (blend - mix_patches(hypotheses.older, weights)).short(),
        "clues": clues,
        "site": torch.cat([part.to(dtype) for part in site], 1),
    }


def _cell_centres(holes: Holes) -> Tensor:
    """``(holes, 2, 6)``: the pixel rows and the pixel columns of the cells' centres."""
    steps = torch.arange(2, PATCH, 4, device=holes.row.device) - (PATCH - MACROBLOCK) // 2
    return MACROBLOCK * torch.stack([holes.row, holes.column], 1).unsqueeze(2) + steps


def _beyond(places: Tensor, size: torch.Size, margin: int) -> Tensor:
    """``(holes, n, 6, 6)``: how far ``(holes, n, 2, 6)`` places lie outside the picture less a margin."""
    down, across = (
        (torch.maximum(-axis, axis - side) + margin).clamp(min=0)
        for axis, side in zip(places.unbind(2), size, strict=True)
    )
    return down.unsqueeze(3) + across.unsqueeze(2)


def _surprise(
    damaged: DamagedFrame, holes: Holes, hypotheses: Hypotheses, sources: Tensor
) -> tuple[Tensor, Tensor]:
    """How far each vector is from the one that brought its source there, and whether that one is known."""
    motion = damaged.past_motion
    if motion is None:
        nothing = torch.zeros_like(hypotheses.ring_errors).flatten(2)
        return nothing + 4, nothing
    _, rows, columns = motion.inter.shape
    row, column = (sources[:, :, 0] >> 3).clamp(0, rows - 1), (sources[:, :, 1] >> 3).clamp(0, columns - 1)
    block = (
        ((holes.picture[:, None, None] * rows + row) * columns).unsqueeze(3) + column.unsqueeze(2)
    ).flatten(2)
    expected = (hypotheses.proposals.vectors - hypotheses.proposals.change).short()
    down, across = ((motion.vectors[..., a].take(block) - expected[..., a, None]).abs_() for a in (0, 1))
    tracked = motion.inter.take(block)
    return torch.where(tracked, down + across, 4), tracked


def _inter(damaged: DamagedFrame, holes: Holes) -> Tensor:
    """``(holes, 1, 36)``: whether each cell arrived with a vector."""
    if damaged.motion is None:
        return damaged.lost.new_zeros(len(holes), 1, CELLS**2)
    block = torch.arange(1, CELLS + 1, device=holes.row.device) // 2
    return holes.around(damaged.motion.inter, 1, 2)[:, block[:, None], block].flatten(1)[:, None]
