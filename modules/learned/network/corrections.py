"""Fixed linear corrections of a blend, among which the network chooses.

Pictures are ``(n, 24 rows, holes, 24 columns)``, so that a separable filter is two large matrix products. They
hold whole sixteenths of a grey level and the filters whole 1024ths, which keeps every sum exact in float32.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.learned.network import kernels
from framemend.learned.network.kernels import KNOWN, LEAST_CONTRAST
from framemend.ops.dispatch import FastOp
from framemend.ops.fixed_point import OCTAVE, log2
from framemend.ops.patches import CELLS, PATCH

CORRECTIONS = 14
FIGURES = 2 * CORRECTIONS + 2 * 16
"""For each cell: the size of each correction, its agreement with the ring, and two pictures of 4x4 pixels."""

_SEAMS, _DAMPING = (0.7, 2.3, 6.0), (0.11, 0.07, 0.04)
"""Over how many pixels an error at the ring fades by ``e``, and the weight of no error at all."""

_BLURS = 0.7, 1.5, 3.5
"""Deviations of Gaussians, in pixels."""


class Corrector(nn.Module):
    """Makes the corrections, describes them for each cell, and spreads figures of cells over pixels."""

    down: Tensor
    across: Tensor
    damping: Tensor
    pooling: Tensor
    spreading: Tensor

    def __init__(self) -> None:
        super().__init__()
        same, gaps = torch.eye(PATCH), (torch.arange(PATCH)[:, None] - torch.arange(PATCH)).abs()
        fades = [(-gaps / length).exp() / (-gaps[PATCH // 2] / length).exp().sum() for length in _SEAMS]
        blurs = [(-((gaps / deviation) ** 2) / 2).softmax(0) for deviation in _BLURS]
        slope = torch.gradient(same, dim=1)[0] / 2
        # In turn for the received weights, the ring's error, the received pixels, the blend and its trend.
        both = [*fades, *fades, fades[-1], *blurs]
        down, across = (
            [*both, blurs[1], same, slope, same, blurs[1]],
            [*both, same, blurs[1], same, slope, blurs[1]],
        )
        tables = {
            "down": torch.stack(down).mT,
            "across": torch.stack(across),
            "damping": torch.tensor(_DAMPING).view(-1, 1, 1, 1) * KNOWN,
            "pooling": torch.eye(CELLS).repeat_interleave(PATCH // CELLS, 1),
            "spreading": functional.interpolate(torch.eye(CELLS)[None], PATCH, mode="linear")[0],
        }
        for name, table in tables.items():
            self.register_buffer(name, (1024 * table).round().contiguous() / 1024, persistent=False)

    def forward(
        self, blend: Tensor, classical: Tensor, template: Tensor, known: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The 14 corrections, and the figures ``(60, holes, 36)`` to choose them by.

        Args:
            blend: The network's blend ``(24, holes, 24)``. Only in training may it hold fractions.
            classical: The three pictures of the evidence.
            template: The received pixels, shaped like ``blend``.
            known: 1 where there is one, and else 0.
        """
        tables = self.down, self.across, self.damping, self.pooling
        correct = _correct.reference if self.training else _correct
        corrections, (sizes, agreement), pixels = correct(blend, classical, template, known, *tables)
        return corrections, torch.cat([loudness(sizes), agreement / (sizes + 16), pixels.flatten(0, 1)])

    def pool(self, pictures: Tensor) -> Tensor:
        """The sums ``(n, holes, 36)`` over cells."""
        return _pool(pictures, self.pooling)

    def gated(self, gates: Tensor, corrections: Tensor) -> Tensor:
        """The sum of the corrections, each times its ``(holes, 36)`` gates, which are interpolated bilinearly."""
        return (_gate.reference if self.training else _gate)(
            gates, corrections, self.spreading, not self.training
        )


@FastOp
def _correct(
    blend: Tensor,
    classical: Tensor,
    template: Tensor,
    known: Tensor,
    down: Tensor,
    across: Tensor,
    damping: Tensor,
    pooling: Tensor,
) -> list[Tensor]:
    """The corrections; the sums over cells of their sizes and of their agreement with the ring; and two pictures."""
    miss = (template - blend) * known
    sources = torch.stack([*[known * KNOWN] * 3, *[miss] * 3, template * known, *[blend] * 7, classical[2]])
    filtered = (sources.flatten(1, 2) @ across).round_().view(len(sources), PATCH, -1)
    filtered = (down @ filtered).round_().view_as(sources)
    mass, seams, fill, blurred, _ = filtered.split([3, 3, 1, 5, 3])
    fill.div_(mass[-1] + 1).mul_(KNOWN).sub_(blend).mul_(mass[-1].sign())
    seams.mul_(KNOWN).div_(mass.add_(damping))
    blurred.sub_(blend)
    corrections = filtered[1:]  # Two of the weights give their room to the corrections that need no filter.
    torch.sub(classical[1], classical[0], out=corrections[0])
    torch.mul(classical[2], 0.5, out=corrections[1])
    corrections[1:6].round_()
    sums = torch.stack([_pool(corrections.abs(), pooling), _pool(corrections * miss.sign(), pooling)])
    contrast = blurred[2].abs().sum((0, 2), keepdim=True) / 512 + LEAST_CONTRAST
    pictures = (torch.stack([blurred[2], miss]) / contrast).clamp_(-4, 4).view(2, CELLS, 4, -1, CELLS, 4)
    return [corrections, sums, pictures.permute(0, 2, 5, 3, 1, 4).reshape(2, 16, -1, CELLS**2)]


@FastOp
def _gate(gates: Tensor, corrections: Tensor, spreading: Tensor, exact: bool) -> Tensor:
    rows = gates.unflatten(2, (CELLS, CELLS)).transpose(1, 2) @ spreading
    terms = (spreading.T @ rows.flatten(2)).view_as(corrections) * corrections
    return (terms.round_() if exact else terms).sum(0)


_correct.cpu(kernels.correct)
_gate.cpu(kernels.gate)


def _pool(pictures: Tensor, pooling: Tensor) -> Tensor:
    rows = pooling @ pictures.flatten(2)
    return (rows.view(len(pictures), CELLS, -1, PATCH) @ pooling.T).transpose(1, 2).flatten(2)


def loudness(sums: Tensor) -> Tensor:
    """A cell's sum of absolute sixteenths on a logarithmic scale: -1 for none, and 0 for three grey levels."""
    return log2(sums + 16 * 16) / (2 * OCTAVE) - 5
