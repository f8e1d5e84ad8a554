"""From a damaged frame to hypotheses, and from estimated windows back to a frame."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from framemend.compat.hypotheses.blend import Blender
from framemend.compat.hypotheses.holes import Holes
from framemend.compat.hypotheses.hypotheses import Aligner, Hypotheses
from framemend.conceal.bilinear import BilinearConcealer
from framemend.conceal.multi_hypothesis.cells import PATCH
from framemend.types import MACROBLOCK, DamagedFrame, Frame

Estimate = Callable[[DamagedFrame, Holes, Hypotheses], tuple[Tensor, Tensor]]


class ReleasedPipeline(nn.Module):
    """Conceals a frame that has a past by any estimate of its windows."""

    def __init__(self, overlap: float) -> None:
        super().__init__()
        self.bilinear, self.aligner, self.blender = BilinearConcealer(), Aligner(), Blender()
        inside = MACROBLOCK / 2 - (torch.arange(PATCH).double() - (PATCH - 1) / 2).abs()
        ramp = torch.sigmoid(inside / overlap)
        self.taper = nn.Buffer((4000 * ramp[:, None] * ramp).round().int(), persistent=False)

    def forward(self, damaged: DamagedFrame, estimate: Estimate) -> Frame:
        holes = Holes.find(damaged.lost)
        if not holes:
            return damaged.frame
        filled, proposals = self.bilinear(damaged), self.aligner.propose(damaged, holes)
        windows = [
            estimate(damaged, holes[tile], self.aligner(damaged, filled, holes[tile], proposals[tile]))
            for tile in holes.tiles()
        ]
        luma, chroma = zip(*windows, strict=True)
        return holes.fill(damaged.frame, torch.cat(luma), torch.cat(chroma, 1), self.taper)

    def estimate(
        self, concealer: nn.Module, damaged: DamagedFrame, holes: Holes, hypotheses: Hypotheses
    ) -> tuple[Tensor, Tensor]:
        """What the ``estimate`` of ``concealer`` gives unless it is overridden: the fixed blend."""
        return self.blender(hypotheses)
