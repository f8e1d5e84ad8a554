"""Aligned guesses at each hole, with the evidence for them."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from framemend.compat.hypotheses.holes import Holes
from framemend.compat.hypotheses.vectors import Proposals, propose
from framemend.compat.hypotheses.weights import Weigher
from framemend.conceal.multi_hypothesis.cells import cell_errors
from framemend.conceal.multi_hypothesis.holes import DISTANCE
from framemend.types import DamagedFrame, Frame

_RING = (0, 16, 8, 4, 3)
"""The weight of a received pixel, by its distance from the hole."""


@dataclass(frozen=True)
class Hypotheses:
    """Windows of 24x24 luma pixels round each hole, and figures for their 6x6 cells.

    Attributes:
        proposals: The candidates' vectors.
        known: bool ``(holes, 24, 24)``, True where received.
        ring: uint8 ``(holes, 24, 24)``, the weight of each pixel in matching.
        spatial: uint8 ``(holes, 24, 24)``, the received pixels with the spatial fill between them.
        spatial_chroma: uint8 ``(2, holes, 12, 12)``.
        patches: uint8 ``(holes, candidates, 24, 24)``, from the previous frame.
        leaders: int64 ``(holes, 4)``, the candidates that weigh most in each quadrant.
        chroma: uint8 ``(2, holes, 4, 12, 12)``, for the leaders only.
        older: As ``patches``, one frame further back along each path; ``patches`` if there is no such frame.
        ring_errors: int32 ``(holes, candidates, 6, 6)``, sums of ``ring * |patches - spatial|``.
        track_errors: Likewise, of ``|patches - older|``.
        mismatch: float64, shaped likewise: the mean ring error near each cell.
        logits: float64, shaped likewise. A softmax over the candidates gives their weights.
    """

    proposals: Proposals
    known: Tensor
    ring: Tensor
    spatial: Tensor
    spatial_chroma: Tensor
    patches: Tensor
    leaders: Tensor
    chroma: Tensor
    older: Tensor
    ring_errors: Tensor
    track_errors: Tensor
    mismatch: Tensor
    logits: Tensor


class Aligner(nn.Module):
    """Makes :class:`Hypotheses` in two steps, as vectors pass between holes but the rest can be done in tiles."""

    def __init__(self) -> None:
        super().__init__()
        self.weigher = Weigher()
        self.ring = nn.Buffer(torch.tensor(_RING, dtype=torch.uint8)[DISTANCE], persistent=False)

    def propose(self, damaged: DamagedFrame, holes: Holes) -> Proposals:
        """Vectors for all the holes of a frame that has a past."""
        return propose(damaged, holes, holes.known(damaged.lost) * self.ring)

    def forward(self, damaged: DamagedFrame, filled: Frame, holes: Holes, proposals: Proposals) -> Hypotheses:
        """Align the candidates of any of the holes. ``filled`` is the frame after spatial concealment."""
        known, spatial = holes.known(damaged.lost), holes.luma(filled)
        ring, vectors = known * self.ring, proposals.vectors
        patches = older = holes.luma(damaged.past[0], vectors)
        if len(damaged.past) > 1:
            older = holes.luma(damaged.past[1], 2 * vectors - proposals.change)
        ones = torch.ones_like(ring)
        ring_errors, track_errors = cell_errors(patches, spatial, ring), cell_errors(patches, older, ones)
        mass = cell_errors(ones[:, None], torch.zeros_like(spatial), ring)[:, 0]
        logits, mismatch = self.weigher(proposals, ring_errors, mass, track_errors)
        leaders = logits[:, :, 1::3, 1::3].flatten(2).argmax(1)
        return Hypotheses(
            proposals=proposals,
            known=known,
            ring=ring,
            spatial=spatial[:, 0],
            spatial_chroma=holes.chroma(filled)[:, :, 0],
            patches=patches,
            leaders=leaders,
            chroma=holes.chroma(damaged.past[0], vectors.take_along_dim(leaders[..., None], 1)),
            older=older,
            ring_errors=ring_errors,
            track_errors=track_errors,
            mismatch=mismatch,
            logits=logits,
        )
