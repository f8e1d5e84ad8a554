"""Cutting motion-compensated candidates for a window, weighing them in each cell, and blending them.

All of it is in integers. Logarithms are those of :mod:`framemend.ops.fixed_point`.
"""

from typing import Any

import torch
from torch import Tensor

from framemend.ops import blend_cpu
from framemend.ops.blend_cpu import (
    CANDIDATES,
    CLUES,
    KINSHIP,
    RING_FLOOR,
    RING_MASS,
    SUPPORT_FLOOR,
    TRACK_FLOOR,
    VOTERS,
)
from framemend.ops.dispatch import FastOp, draws, lazily
from framemend.ops.fixed_point import OCTAVE, log2, softmax_weights
from framemend.ops.patches import CELLS, PATCH, cell_errors, cut_patches, mix_patches

__all__ = ["CANDIDATES", "CLUES", "VOTERS", "blend_candidates"]


@FastOp
def blend_candidates(
    previous: Tensor,
    older: Tensor,
    picture: Tensor,
    corners: Tensor,
    older_corners: Tensor,
    templates: Tensor,
    rings: Tensor,
    voters: Tensor,
    priors: Tensor,
    exponents: Tensor,
    kernels: Tensor,
    detailed: bool,
) -> list[Tensor]:
    """Blend by the weights ``prior * ring ** -a * track ** -b * support ** c * crowd ** -d``.

    The ring error is a candidate's mismatch with the received pixels near a cell. The track error is the
    mismatch between the last two frames along its path. Support is the share of the voters near the cell that
    resemble it, and the crowd is the number of candidates that do.

    Args:
        previous: uint8 ``(batch, height, width)``, the luma of the previous frame.
        older: That of the frame before it.
        picture: int64 ``(holes,)``, indices into the batch.
        corners: int64 ``(holes, 32, 2)``, each candidate's first pixel in ``previous``, in eighths of a pixel.
        older_corners: The same in ``older``. Candidates with equal ``corners`` must be equal here too.
        templates: uint8 ``(holes, 24, 24)``, the received pixels.
        rings: uint8 ``(holes, 24, 24)``, their weights, at most 16.
        voters: int32 ``(holes, 3, 32)``: the two coordinates of each voter's corner, and its vote up to 256.
        priors: int32 ``(holes, 32)``, as logarithms.
        exponents: int32 ``(holes, 4)``: a, b, c and d in 64ths.
        kernels: int32 ``(104, 36)``: the influence on each cell of each cell's ring error, up to 1024; of each
            cell's track error, adding up to 256; and of each voter, up to 1024.
        detailed: Whether to fill the last three results, which are empty otherwise.

    Returns:
        The int32 blend ``(holes, 24, 24)`` in sixteenths of a grey level; the int32 weights ``(holes, 32, 36)``;
        the int32 weighted mean logarithm of the ring error ``(holes, 36)``; the uint8 candidates
        ``(holes, 32, 24, 24)`` from ``previous`` and from ``older``; and int16 ``(holes, 32, 4, 36)``, the
        logarithms of the weight, the ring error, the track error and the support.
    """
    patches, earlier = (
        cut_patches(plane, picture, places, PATCH)
        for plane, places in ((previous, corners), (older, older_corners))
    )
    ring_kernel, track_kernel, support_kernel = kernels.split([CELLS**2, CELLS**2, VOTERS])
    ring_power, track_power, support_power, crowd_power = exponents[:, :, None, None].unbind(1)
    mass = _spread(
        rings.view(-1, 1, CELLS, 4, CELLS, 4).sum((3, 5), dtype=torch.int32).flatten(2), ring_kernel
    )
    ring = _spread(cell_errors(patches, templates[:, None], rings).flatten(2), ring_kernel)
    ring = log2(ring + ((mass * RING_FLOOR >> 4) + 1)) - log2(mass + 1)
    track = _spread(cell_errors(patches, earlier, torch.ones_like(rings)).flatten(2), track_kernel)
    track = log2(track + TRACK_FLOOR) - 12 * OCTAVE
    places, influence = corners.int(), voters[:, 2, :, None] * support_kernel >> 8
    electorate = influence.sum(1, keepdim=True, dtype=torch.int32) + 1
    support = _spread(_kinship(places, voters[:, :2]), influence[:, None])
    support = log2(support.add_(electorate, alpha=SUPPORT_FLOOR)) - log2(electorate)
    crowd = log2(_kinship(places, places.mT).sum(2, keepdim=True))
    ring_power = ring_power * mass // (mass + RING_MASS)
    score = support * support_power - ring * ring_power - track * track_power - crowd * crowd_power
    logits = (score >> 6) + priors.unsqueeze(2)
    weights = softmax_weights(logits)
    mismatch = (weights * ring).sum(1, dtype=torch.int32) // weights.sum(1, dtype=torch.int32)
    blend = mix_patches(patches, weights.unflatten(2, (CELLS, CELLS)))
    if not detailed:
        nothing = patches.new_empty(0, CANDIDATES, PATCH, PATCH)
        return [
            blend,
            weights,
            mismatch,
            nothing,
            nothing.clone(),
            blend.new_empty(0, CANDIDATES, CLUES, CELLS**2, dtype=torch.int16),
        ]
    clues = torch.stack([logits - logits.amax(1, keepdim=True), ring, track, support], 2)
    return [blend, weights, mismatch, patches, earlier, clues.short()]


def _spread(values: Tensor, kernel: Tensor) -> Tensor:
    """The matrix product, which CUDA lacks for integers."""
    return (values.unsqueeze(3) * kernel).sum(2, dtype=torch.int32)


def _kinship(places: Tensor, others: Tensor) -> Tensor:
    """How much each of ``(holes, n, 2)`` places resembles each of ``(holes, 2, m)``: 256 where they are equal."""
    squares = (
        (places.unsqueeze(3) - others.unsqueeze(1)).clamp_(-1024, 1024).square_().sum(2, dtype=torch.int32)
    )
    return 256 * KINSHIP // squares.add_(KINSHIP)


blend_candidates.cpu(blend_cpu.blend_candidates)


def sample(seed: int = 0, detailed: bool = True) -> tuple[Any, ...]:
    """Arguments for :func:`blend_candidates`: two random holes at the border, of which the second has no ring."""
    draw = draws(seed)
    planes, corners = draw(256, 2, 2, 48, 64).byte(), 2 * draw(7, 2, CANDIDATES, 2) + 10
    templates, rings = (draw(top, 2, PATCH, PATCH).byte() for top in (256, 17))
    rings[1] = 0
    voters = torch.cat([draw(24, 2, 2, VOTERS), draw(257, 2, 1, VOTERS)], 1)
    kernels = torch.cat(
        [draw(top, n, CELLS**2) for top, n in ((200, CELLS**2), (14, CELLS**2), (1025, VOTERS))]
    )
    settings = *(t.int() for t in (voters, draw(500, 2, CANDIDATES), draw(200, 2, 4), kernels)), detailed
    return *planes, torch.tensor([1, 0]), corners, 2 * corners - 9, templates, rings, *settings


blend_candidates.cuda(lazily("framemend.ops.blend_triton", "blend_candidates"), sample)
