"""A small network that weighs aligned candidates again, and then filters their blend.

It works on the 6x6 cells of a window and is made of matrix products alone, so it runs in float64 too.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.compat.hypotheses.vectors import CANDIDATES
from framemend.compat.network.evidence import CLUES, SITE
from framemend.conceal.multi_hypothesis.cells import CELLS, PATCH
from framemend.ops.blocks import from_blocks, to_blocks

_CORRECTIONS, _PICTURES = 14, 4
_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1))


class Refined(NamedTuple):
    """The network's answer.

    Attributes:
        luma: ``(holes, 24, 24)`` in grey levels.
        logits: ``(holes, candidates, 36)``, the new weights.
        doubt: ``(holes, 24, 24)``, the share of the spatial fill; not bounded.
    """

    luma: Tensor
    logits: Tensor
    doubt: Tensor


class _Mixer(nn.Module):
    """A residual layer over ``(36, holes, width)``. Each quarter of the channels looks at other cells its own way."""

    def __init__(self, width: int) -> None:
        super().__init__()
        cells = torch.cartesian_prod(torch.arange(CELLS), torch.arange(CELLS))
        offsets = cells[:, None] - cells - torch.tensor(_SIDES)[:, None, None]
        self.looks = nn.Parameter((-offsets.square().sum(3) / 2).softmax(2))
        self.norm = nn.LayerNorm(width)
        self.widen, self.narrow = nn.Linear(2 * width, 2 * width), nn.Linear(2 * width, width)

    def forward(self, state: Tensor) -> Tensor:
        own = self.norm(state)
        groups = own.unflatten(2, (len(_SIDES), -1)).permute(2, 0, 1, 3)
        seen = (self.looks @ groups.flatten(2)).view(groups.shape).permute(1, 2, 0, 3).flatten(2)
        return state + self.narrow(self.widen(torch.cat([own, seen], 2)).relu_())


class BlendNetwork(nn.Module):
    """Maps the evidence of :func:`~framemend.compat.network.evidence.gather_evidence` to a window of luma.

    The first layer sets, for each cell, how much each clue counts; a softmax then blends the candidates. The
    other layers gate 14 linear corrections of that blend, pixel by pixel, and add a residual. Untrained, it
    gives the classical blend with its seam closed.

    Args:
        width: Channels in each cell, a multiple of 4.
        depth: Layers after the blend.
    """

    smooth: Tensor
    blurs: Tensor
    fades: Tensor

    def __init__(self, width: int = 48, depth: int = 2) -> None:
        super().__init__()
        self.place = nn.Parameter(0.1 * torch.randn(CELLS**2, 1, width))
        self.priors = nn.Parameter(torch.zeros(CANDIDATES, CELLS**2))
        self.read_site, self.judge = nn.Linear(SITE + 2, width), _Mixer(width)
        self.read_blend = nn.Linear(16 * _PICTURES + 2 * _CORRECTIONS + CLUES, width)
        self.refine = nn.Sequential(*(_Mixer(width) for _ in range(depth)))
        self.trust, self.gates, self.residual = (nn.Linear(width, n) for n in (CLUES, _CORRECTIONS, 16))
        for head in self.trust, self.gates, self.residual:
            nn.init.zeros_(head.weight), nn.init.zeros_(head.bias)
        nn.init.constant_(self.gates.bias[1], 1.2)
        gaps = (torch.arange(PATCH)[:, None] - torch.arange(PATCH)).abs()
        constants = {
            "smooth": functional.interpolate(
                torch.eye(CELLS**2).view(1, -1, CELLS, CELLS), PATCH, mode="bilinear"
            ),
            "blurs": (-((gaps / torch.tensor([0.7, 1.5, 3.5])[:, None, None]) ** 2) / 2).softmax(1),
            "fades": (-gaps / torch.tensor([0.7, 2.3, 6])[:, None, None]).exp(),
        }
        for name, values in constants.items():  # Rounded, as subnormal tails would slow every product.
            self.register_buffer(name, (values * 2**16).round() / 2**16, persistent=False)

    def forward(self, evidence: dict[str, Tensor]) -> Refined:
        names = "clues", "site", "known", "spatial", "blend", "trend"
        clues, site, known, spatial, prior, trend = (evidence[name].to(self.place.dtype) for name in names)
        prior, trend = prior / 16, trend / 16
        activity = _pool(torch.stack([prior - _filter(prior, self.blurs[1]), trend], 1).abs_()).log1p() - 1.5
        state = self.judge(self.read_site(torch.cat([site, activity], 1).permute(2, 0, 1)) + self.place)
        unrest = _unrest(site)
        trust = (self.trust(state).permute(1, 2, 0) * unrest).contiguous()
        logits = (clues * trust[:, None]).sum(2) + clues[:, :, 0] + self.priors * unrest
        shares = logits.softmax(1).clamp(min=1e-9)
        offsets = evidence["patches"].to(prior.dtype).sub_(prior[:, None])
        weighted = self._enlarge(shares) * offsets
        shift = weighted.sum(1)
        blend = prior + shift
        with torch.no_grad():
            spread = ((weighted * offsets).sum(1) - shift.square()).clamp(min=0).add_(0.01).sqrt_()
            corrections, figures = self._corrections(blend, spread, spatial, known, trend)
            figures = torch.cat([figures, (clues * shares.unsqueeze(2)).sum(1).permute(2, 0, 1) / 2], 2)
        state = self.refine(state + self.read_blend(figures))
        gates = self._enlarge((self.gates(state).permute(1, 2, 0) * unrest).contiguous())
        residual = from_blocks(
            (self.residual(state).transpose(0, 1) * unrest.mT).reshape(-1, CELLS, CELLS, 4, 4)
        )
        luma = blend + (gates * corrections).sum(1) + residual * (spread.mean((1, 2), keepdim=True) + 1) / 2
        return Refined(luma, logits, gates[:, 0])

    def training_luma(self, examples: dict[str, Tensor]) -> Tensor:
        """``(examples, 1, 24, 24)``, as this network's loss looks at no later frame."""
        return self(examples).luma.unsqueeze(1)

    def _enlarge(self, cells: Tensor) -> Tensor:
        """``(..., 36)`` to ``(..., 24, 24)``, bilinearly."""
        return (cells @ self.smooth.view(CELLS**2, -1)).unflatten(-1, (PATCH, PATCH))

    def _corrections(
        self, blend: Tensor, spread: Tensor, spatial: Tensor, known: Tensor, trend: Tensor
    ) -> tuple[Tensor, Tensor]:
        """``(holes, 14, 24, 24)`` ways to change the blend, and ``(36, holes, n)`` figures to choose them by."""
        fine, medium, coarse = (_filter(blend, blur) - blend for blur in self.blurs)
        towards_spatial, miss = _filter(spatial, self.blurs[1]) - blend, (spatial - blend) * known
        discord, rim = spread / (spread + 8), torch.stack([miss, known])

        def seam(down: int, across: int, damping: float) -> Tensor:
            total, mass = _filter(rim, self.fades[down], self.fades[across])
            return total / (mass + damping)

        corrections = torch.stack(
            [
                towards_spatial,
                seam(1, 1, 1.5),
                seam(0, 0, 0.3),
                seam(2, 2, 6),
                (seam(1, 0, 0.5) + seam(0, 1, 0.5)) / 2,
                fine,
                medium * discord,
                coarse * discord,
                ((blend.mT @ self.blurs[1]).mT - blend) / 2,
                (blend @ self.blurs[1] - blend) / 2,
                trend / 2,
                _filter(trend, self.blurs[1]),
                *(slope / 2 for slope in torch.gradient(blend, dim=(1, 2))),
            ],
            1,
        )
        energy = _pool(corrections.square()) + 1
        agreement = _pool(corrections * miss[:, None]) / (energy * (_pool(miss.square()[:, None]) + 1)).sqrt()
        contrast = coarse.abs().mean((1, 2), keepdim=True) + 4
        pictures = torch.stack(
            [coarse / contrast, miss / contrast, towards_spatial / (2 * contrast), 2 * discord], 1
        )
        pictures = pictures / (1 + pictures.abs() / 3)
        pixels = to_blocks(pictures.flatten(0, 1), 4).reshape(-1, _PICTURES, CELLS**2, 16).permute(2, 0, 1, 3)
        figures = torch.cat([energy.log() / 3 - 1, 2 * agreement], 1).permute(2, 0, 1)
        return corrections, torch.cat([pixels.flatten(2), figures], 2)


def _unrest(site: Tensor) -> Tensor:
    """``(holes, 1, 36)``, which scales all that is learned: near 0 where the classical blend fits ring and past.

    A still scene keeps an error until the next intra frame, so there the network's own noise would pile up.
    """
    errors = (site[:, 1:2] + 1).expm1() + (site[:, 3:4] + 1).expm1()
    return errors.square() / (errors.square() + 4)


def _filter(windows: Tensor, down: Tensor, across: Tensor | None = None) -> Tensor:
    """A separable filter, given as ``(24, 24)`` matrices, as two large products and not many small ones."""
    return ((windows @ (down if across is None else across)).mT.contiguous() @ down).mT


def _pool(windows: Tensor) -> Tensor:
    """The means ``(holes, n, 36)`` of the cells of ``(holes, n, 24, 24)``."""
    rows = windows.unflatten(2, (CELLS, 4))
    rows = (rows[:, :, :, 0] + rows[:, :, :, 1] + rows[:, :, :, 2] + rows[:, :, :, 3]).flatten(2)
    return (rows[..., 0::4] + rows[..., 1::4] + rows[..., 2::4] + rows[..., 3::4]) / 16
