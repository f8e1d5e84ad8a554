"""Temporal concealment from many weighted guesses."""

import torch
from torch import Tensor, nn

from framemend.conceal.bilinear import BilinearConcealer
from framemend.conceal.multi_hypothesis.blend import Blender
from framemend.conceal.multi_hypothesis.holes import Holes
from framemend.conceal.multi_hypothesis.hypotheses import Aligner, Hypotheses
from framemend.errors import InputError, check_range
from framemend.ops.patches import PATCH
from framemend.types import MACROBLOCK, Concealer, DamagedFrame, Frame


class MultiHypothesisConcealer(nn.Module):
    """Fills each lost macroblock with a blend of 28 motion-compensated candidates, weighed for each 4x4 pixels.

    Args:
        spatial: Conceals a frame that has no past, in place of bilinear interpolation.
        overlap: How softly the estimates of neighbouring holes merge, in pixels from 0 to 4.
    """

    history = 2
    taper: Tensor

    def __init__(self, spatial: Concealer | None = None, overlap: float = 2.0) -> None:
        super().__init__()
        check_range("overlap", overlap, 0, 4)
        if spatial is not None and not callable(spatial):
            raise InputError(
                f"spatial is {spatial!r}. Give a concealer's config, with its _target_, or null."
            )
        self.bilinear, self.spatial, self.aligner = BilinearConcealer(), spatial, Aligner()
        self.blender = Blender()
        inside = MACROBLOCK / 2 - (torch.arange(PATCH).double() - (PATCH - 1) / 2).abs()
        ramp = torch.sigmoid(inside / overlap)
        self.register_buffer("taper", (4000 * ramp[:, None] * ramp).round().int(), persistent=False)

    @torch.no_grad()
    def forward(self, damaged: DamagedFrame) -> Frame:
        if not damaged.past:
            return (self.spatial or self.bilinear)(damaged)
        holes = Holes.find(damaged.lost)
        if not holes:
            return damaged.frame
        filled, proposals = self.bilinear(damaged), self.aligner.propose(damaged, holes)
        windows = [
            self.estimate(damaged, holes[tile], self.aligner(damaged, filled, holes[tile], proposals[tile]))
            for tile in holes.tiles()
        ]
        luma, chroma = zip(*windows, strict=True)
        return holes.fill(damaged.frame, torch.cat(luma), torch.cat(chroma, 1), self.taper)

    def estimate(self, damaged: DamagedFrame, holes: Holes, hypotheses: Hypotheses) -> tuple[Tensor, Tensor]:
        """Float luma ``(holes, 24, 24)`` and chroma ``(2, holes, 12, 12)``. A learned concealer overrides this."""
        return self.blender(hypotheses)
