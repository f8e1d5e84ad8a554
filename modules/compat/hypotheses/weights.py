"""How far each candidate is trusted in each cell of 4x4 pixels.

Sums over cells and candidates add integers held in float64, so their order, and with it the batch, the
thread count and the device, cannot change them. The constants were fitted on augmented training clips.
"""

import torch
from torch import Tensor, nn

from framemend.compat.hypotheses.vectors import EARLIER, NEIGHBOURS, SEARCHED, Proposals
from framemend.conceal.multi_hypothesis.cells import CELLS

_UNIT = 1 << 14
"""Stands for 1 in integer kernels."""

_ORIGINS = (
    *((y, x) for y in (-3, 3) for x in (-3, -1, 1, 3)),
    *((y, x) for x in (-3, 3) for y in (-1, 1)),
    *((y, x) for y in (-1, 1) for x in (-1, 1)),
)
"""Where the neighbours' and the previous frame's vectors come from, in cells from the window's centre."""

_PRIORS = (0.8, *[1.0] * 4, *[1.3] * 4, *[1.75] * 8, *[0.9] * 4, *[1.1] * 4, 0.5, 0.5, 0.1)
"""For each candidate."""


def _falloff(origins: Tensor, width: float, power: float) -> Tensor:
    """Integer ``(origins, 36)``: the influence of each origin on each cell."""
    axis = torch.arange(CELLS, dtype=torch.float64) - (CELLS - 1) / 2
    squares = (origins[:, None] - torch.cartesian_prod(axis, axis)).square().sum(2)
    return (_UNIT * (1 + squares / width**2) ** -power).round()


class Weigher(nn.Module):
    """Scores candidates by ``ring error ** -2.9 * track error ** -1.2 * support ** 0.45 * prior``.

    The ring error is the mismatch with the received pixels near a cell. The track error is the mismatch, inside
    the hole too, between the last two frames along the candidate's path. Support is the share of nearby known
    vectors that resemble the candidate.
    """

    ring_kernel: Tensor
    track_kernel: Tensor
    support_kernel: Tensor
    priors: Tensor
    votes: Tensor

    def __init__(self) -> None:
        super().__init__()
        axis = torch.arange(CELLS, dtype=torch.float64) - (CELLS - 1) / 2
        cells = torch.cartesian_prod(axis, axis)
        buffers = {
            "ring_kernel": _falloff(cells, 1.4, 1.6),
            "track_kernel": _falloff(cells, 1.3, 2),
            "support_kernel": _falloff(torch.tensor(_ORIGINS), 1.0, 2),
            "priors": (100 * torch.tensor(_PRIORS)).round(),
            "votes": torch.tensor([256] * NEIGHBOURS + [128] * EARLIER),
        }
        for name, values in buffers.items():  # As integers, which `.half()` and `.float()` leave alone.
            self.register_buffer(name, values.long(), persistent=False)

    def forward(
        self, proposals: Proposals, ring_errors: Tensor, ring_mass: Tensor, track_errors: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Weigh the candidates.

        Args:
            proposals: The vectors.
            ring_errors: int32 ``(holes, candidates, 6, 6)``, weighted sums.
            ring_mass: int32 ``(holes, 6, 6)``, the sums of those weights.
            track_errors: As ``ring_errors``, with a weight of one at each pixel.

        Returns:
            Logits, and the mean ring error near each cell; both float64 ``(holes, candidates, 6, 6)``.
        """
        ring_kernel, track_kernel = self.ring_kernel.double(), self.track_kernel.double()
        mass = ring_mass.flatten(1).double()[:, None] @ ring_kernel
        ring = (ring_errors.flatten(2).double() @ ring_kernel).div_(mass.clamp(min=1))
        track = (track_errors.flatten(2).double() @ track_kernel).div_(16 * track_kernel.sum(0))
        logits = self._log_prior(proposals)
        logits -= (ring + 2.6).log_().mul_(2.9 * mass / (mass + 45 * _UNIT))
        logits -= track.add_(4).log_().mul_(1.2)
        return logits.view_as(ring_errors), ring.view_as(ring_errors)

    def _log_prior(self, proposals: Proposals) -> Tensor:
        y, x = proposals.vectors.double().unbind(2)
        squares = (y[:, :, None] - y[:, None]).square() + (x[:, :, None] - x[:, None]).square()
        alike = (3 * 1024 / (3 + squares)).round()
        found, voters = proposals.distance >= 0, slice(SEARCHED, SEARCHED + NEIGHBOURS + EARLIER)
        votes = (
            found[:, voters] * self.votes // (1 + 2 * proposals.distance[:, voters].clamp(min=0))
        ).double()
        influence = votes[:, :, None] * self.support_kernel
        support = (alike[:, :, voters] @ influence).div_(1024 * influence.sum(1, keepdim=True).clamp(min=1))
        # Near copies of one vector share most of their weight.
        prior = (self.priors * (1 + found)).double().log() - 0.88 * alike.sum(2).log()
        return support.add_(0.018).log_().mul_(0.45).add_(prior[..., None])
