"""From hypotheses to one estimate of each window. As in :mod:`.weights`, every sum is one of integers."""

import torch
from torch import Tensor, nn

from framemend.conceal.multi_hypothesis.hypotheses import Hypotheses
from framemend.ops.blocks import enlarge
from framemend.ops.patches import CELLS, mix_patches
from framemend.ops.ring import TEMPLATE

_UNIT = 1 << 11
"""Stands for 1 in integer weights."""


def integer_weights(logits: Tensor) -> Tensor:
    """An int32 softmax over the candidates of ``(holes, candidates, 8, 8)``, not yet divided by its sum."""
    return (logits - logits.amax(1, keepdim=True)).exp_().mul_(_UNIT).round_().int()


def weighted_mean(patches: Tensor, weights: Tensor) -> Tensor:
    """float64 ``(holes, size, size)``, from uint8 ``(holes, candidates, size, size)`` and integer weights."""
    total = enlarge(weights.sum(1, dtype=torch.int32), patches.shape[-1] // CELLS)
    return mix_patches(patches, weights).double() / total


class Blender(nn.Module):
    """Averages the candidates, leans towards the spatial fill where they fit badly, and closes the seam."""

    decay: Tensor

    def __init__(self) -> None:
        super().__init__()
        distances = (torch.arange(TEMPLATE)[:, None] - torch.arange(TEMPLATE)).abs().double()
        self.register_buffer("decay", (_UNIT * torch.exp(-distances / 2.3)).round().long(), persistent=False)

    def forward(self, hypotheses: Hypotheses) -> tuple[Tensor, Tensor]:
        """Luma ``(holes, 32, 32)`` and chroma ``(2, holes, 16, 16)``, as float64 in grey levels."""
        weights = integer_weights(hypotheses.logits)
        spatial, ring = hypotheses.spatial.double(), hypotheses.ring.double()
        smooth = self.spread(spatial) / self.spread(torch.ones_like(spatial[:1]))
        doubt = self._doubt(hypotheses, weights, (spatial - smooth).abs())
        luma = weighted_mean(hypotheses.patches, weights)
        luma += enlarge(doubt, 4) * (smooth - luma)
        luma += 1.25 * self.seam(spatial - luma, ring)
        return luma, self.chroma(hypotheses, weights, enlarge(doubt, 2))

    def chroma(self, hypotheses: Hypotheses, weights: Tensor, doubt: Tensor) -> Tensor:
        """Blend U and V by integer ``weights``, with a share ``doubt`` ``(holes, 16, 16)`` of the spatial fill."""
        chroma = torch.stack([weighted_mean(patches, weights) for patches in hypotheses.chroma])
        chroma += doubt * (hypotheses.spatial_chroma - chroma)
        ring = hypotheses.ring.double()
        ring = torch.maximum(ring[:, ::2, ::2], ring[:, 1::2, 1::2])
        return chroma + self.seam(hypotheses.spatial_chroma - chroma, ring)

    def spread(self, windows: Tensor) -> Tensor:
        """Sums of float64 luma or chroma windows under a kernel that falls by ``e`` in 2.3 luma pixels."""
        step = TEMPLATE // windows.shape[-1]
        decay = self.decay[::step, ::step].double()
        return decay @ windows @ decay

    def seam(self, residual: Tensor, ring: Tensor) -> Tensor:
        """Carry the residual at the ring into the hole, where it fades."""
        return self.spread((16 * residual).round() * ring) / (16 * (self.spread(ring) + 7 * _UNIT**2))

    @staticmethod
    def _doubt(hypotheses: Hypotheses, weights: Tensor, detail: Tensor) -> Tensor:
        """``(holes, 8, 8)`` in [0, 1): high where the mismatch exceeds the detail that a spatial fill would miss."""
        mismatch = (16 * hypotheses.mismatch).round_().mul_(weights).sum(1) / (16 * weights.sum(1))
        mass = hypotheses.ring.sum((1, 2), keepdim=True)
        detail = ((16 * detail).round() * hypotheses.ring).sum((1, 2), keepdim=True) / (
            16 * mass.clamp(min=1)
        )
        # Deep in a wide hole, only the fit at the rims can tell of a scene cut.
        cut = (hypotheses.proposals.misfit / 16).square().square()[:, None, None]
        odds = torch.where(mass > 0, (mismatch / (3.7 * detail + 3)).square(), cut)
        return odds / (1 + odds)
