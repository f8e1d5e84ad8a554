"""From hypotheses to one estimate of each window. As in :mod:`.weights`, every sum is one of integers."""

import torch
from torch import Tensor, nn

from framemend.compat.hypotheses.hypotheses import Hypotheses
from framemend.conceal.multi_hypothesis.cells import PATCH, mix_patches
from framemend.ops.blocks import enlarge

_UNIT = 1 << 11
"""Stands for 1 in integer weights."""


def integer_weights(logits: Tensor) -> Tensor:
    """An int32 softmax over the candidates of ``(holes, candidates, 6, 6)``, not yet divided by its sum."""
    return (logits - logits.amax(1, keepdim=True)).exp_().mul_(_UNIT).round_().int()


class Blender(nn.Module):
    """Averages the candidates, leans towards the spatial fill where they fit badly, and closes the seam."""

    def __init__(self) -> None:
        super().__init__()
        distances = (torch.arange(PATCH)[:, None] - torch.arange(PATCH)).abs().double()
        self.decay = nn.Buffer((_UNIT * torch.exp(-distances / 2.3)).round().long(), persistent=False)

    def forward(self, hypotheses: Hypotheses) -> tuple[Tensor, Tensor]:
        """Luma ``(holes, 24, 24)`` and chroma ``(2, holes, 12, 12)``, as float64 in grey levels."""
        weights = integer_weights(hypotheses.logits)
        spatial, ring = hypotheses.spatial.double(), hypotheses.ring.double()
        smooth = self.spread(spatial) / self.spread(torch.ones_like(spatial[:1]))
        doubt = self._doubt(hypotheses, weights, (spatial - smooth).abs())
        luma = mix_patches(hypotheses.patches, weights).double() / 16
        luma += enlarge(doubt, 4) * (smooth - luma)
        luma += 1.25 * self.seam(spatial - luma, ring)
        return luma, self.chroma(hypotheses, enlarge(doubt, 2))

    def chroma(self, hypotheses: Hypotheses, doubt: Tensor) -> Tensor:
        """Blend U and V from the leading candidates, with a share ``doubt`` ``(holes, 12, 12)`` of the spatial fill."""
        weights = integer_weights(hypotheses.logits.take_along_dim(hypotheses.leaders[..., None, None], 1))
        chroma = torch.stack([mix_patches(patches, weights) for patches in hypotheses.chroma]).double() / 16
        chroma += doubt * (hypotheses.spatial_chroma - chroma)
        ring = hypotheses.ring.double()
        ring = torch.maximum(ring[:, ::2, ::2], ring[:, 1::2, 1::2])
        return chroma + self.seam(hypotheses.spatial_chroma - chroma, ring)

    def spread(self, windows: Tensor) -> Tensor:
        """Sums of float64 luma or chroma windows under a kernel that falls by ``e`` in 2.3 luma pixels."""
        step = PATCH // windows.shape[-1]
        decay = self.decay[::step, ::step].double()
        return ((windows @ decay).mT.contiguous() @ decay).mT.contiguous()

    def seam(self, residual: Tensor, ring: Tensor) -> Tensor:
        """Carry the residual at the ring into the hole, where it fades."""
        return self.spread((16 * residual).round() * ring) / (16 * (self.spread(ring) + 7 * _UNIT**2))

    @staticmethod
    def _doubt(hypotheses: Hypotheses, weights: Tensor, detail: Tensor) -> Tensor:
        """``(holes, 6, 6)`` in [0, 1): high where the mismatch exceeds the detail that a spatial fill would miss."""
        mismatch = (16 * hypotheses.mismatch).round_().mul_(weights).sum(1) / (16 * weights.sum(1))
        mass = hypotheses.ring.sum((1, 2), keepdim=True)
        detail = ((16 * detail).round() * hypotheses.ring).sum((1, 2), keepdim=True) / (
            16 * mass.clamp(min=1)
        )
        # Deep in a wide hole, only the fit at the rims can tell of a scene cut.
        cut = (hypotheses.proposals.misfit / 16).square().square()[:, None, None]
        odds = torch.where(mass > 0, (mismatch / (3.7 * detail + 3)).square(), cut)
        return odds / (1 + odds)
