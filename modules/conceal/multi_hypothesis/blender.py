"""From candidate vectors to one estimate of each window."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from framemend.conceal.multi_hypothesis import fit
from framemend.conceal.multi_hypothesis.blend import CANDIDATES, blend_candidates
from framemend.conceal.multi_hypothesis.cells import CELLS, PATCH, mix_patches
from framemend.conceal.multi_hypothesis.fixed_point import OCTAVE
from framemend.conceal.multi_hypothesis.history import TrackedFrame, references
from framemend.conceal.multi_hypothesis.holes import Holes, cut_chroma, sheet_of, to_sheets
from framemend.conceal.multi_hypothesis.prediction import SLOTS
from framemend.conceal.multi_hypothesis.vectors import KINDS, SOFTNESS_LEVELS, Candidates
from framemend.conceal.multi_hypothesis.windows import close_windows


class Blend(NamedTuple):
    """The int32 windows ``(holes, 36, 24)``, and the other results of :func:`.blend.blend_candidates`."""

    windows: Tensor
    weights: Tensor
    mismatch: Tensor
    patches: Tensor
    older: Tensor
    features: Tensor


class Blender(nn.Module):
    """Weighs and mixes the candidates, and fits the mixture to the received pixels round it.

    Its tables are integers, which ``.half()`` and ``.float()`` leave alone.
    """

    kernels: Tensor
    priors: Tensor
    exponents: Tensor
    softness: Tensor
    blurs: Tensor
    down: Tensor
    across: Tensor
    constants: Tensor

    def __init__(self) -> None:
        super().__init__()
        axis = torch.arange(CELLS).double() - (CELLS - 1) / 2
        cells = torch.cartesian_prod(axis, axis)

        def near(origins: Tensor, falloff: tuple[float, float]) -> Tensor:
            return _falloff((origins[:, None] - cells).norm(dim=2), *falloff)

        boundary = near(cells, fit.BOUNDARY_FALLOFF)
        track, support = near(cells, fit.TRACK_FALLOFF), near(2 * SLOTS - 1, fit.SUPPORT_FALLOFF)
        gaps = (torch.arange(PATCH)[:, None] - torch.arange(PATCH)).abs().double()
        deviations = fit.BLUR[0] * torch.arange(SOFTNESS_LEVELS).double().view(-1, 1, 1) ** fit.BLUR[1] + 1e-3
        blurs = (256 * (-((gaps / deviations) ** 2) / 2).softmax(1).cumsum(1)).round()
        spreads = [_falloff(gaps, *fit.FILL_FALLOFF).clamp(min=1 / 64), torch.exp(-gaps / fit.SEAM_DECAY)]
        chroma = [spread[::2, ::2] for spread in spreads]
        gain, floor = fit.DOUBT
        tables = {
            "kernels": torch.cat([1024 * boundary, 256 * track / track.sum(0), *[1024 * support] * 2]),
            "priors": OCTAVE * torch.tensor([*fit.PREDICTED_PRIORS, fit.FOUND_PRIORS])[:, KINDS],
            "exponents": 64 * torch.tensor(fit.EXPONENTS),
            "softness": torch.tensor(fit.SOFTNESS),
            "blurs": blurs.diff(dim=1, prepend=torch.zeros_like(blurs[:, :1])),
            "down": 64 * torch.stack([torch.block_diag(*pair) for pair in zip(spreads, chroma, strict=True)]),
            "across": 64 * torch.stack([
                torch.stack([luma] * PATCH + [torch.block_diag(half, half)] * (PATCH // 2))
                for luma, half in zip(spreads, chroma, strict=True)
            ]),
            "constants": torch.tensor([16 * gain, 16 * floor, 64 * 64 * fit.SEAM_DAMPING, 64 / fit.SEAM_GAIN]),
        }  # fmt: skip
        for name, table in tables.items():
            self.register_buffer(name, table.round().int(), persistent=False)
        cell = torch.arange(PATCH) // 4
        self.cells = nn.Buffer(sheet_of(CELLS * cell[:, None] + cell), persistent=False)

    def forward(
        self, damaged: TrackedFrame, holes: Holes, candidates: Candidates, detailed: bool = False
    ) -> Blend:
        """Blend the candidates. ``detailed`` keeps them, and the evidence for each."""
        corners = older_corners = torch.add(holes.corner, candidates.vectors, alpha=2)
        # With one past frame there is no track to compare, and every candidate has an error of zero.
        if damaged.track is not None:
            step = candidates.vectors if damaged.interpolated else candidates.vectors - candidates.drift
            steps, per = damaged.track.as_integer_ratio()
            older_corners = corners + (4 * steps * step + per) // (2 * per)
        elif len(damaged.past) > 1:
            older_corners = torch.add(corners, candidates.vectors - candidates.drift, alpha=2)
        previous, older, source = references(damaged, holes.picture, candidates.missed)
        voters = torch.cat(
            [torch.add(holes.corner, candidates.voters, alpha=2).mT, candidates.votes[:, None]], 1
        )
        predicted, exponents = (
            table.index_select(0, candidates.situation) for table in (self.priors, self.exponents)
        )
        priors = torch.where(candidates.found, self.priors[-1], predicted)
        luma, weights, *evidence = blend_candidates(
            previous.y, older, source, corners, older_corners, holes.template[:, :PATCH], holes.boundary[:, :PATCH],
            voters.int(), priors, exponents, self.kernels, detailed,
        )  # fmt: skip
        # Chroma is blended from the leading candidate of each quadrant alone.
        weights = weights.unflatten(2, (CELLS, CELLS))
        leaders = weights[:, :, 1::3, 1::3].flatten(2).mT.contiguous().argmax(2)
        leaders += torch.arange(0, CANDIDATES * len(holes), CANDIDATES, device=leaders.device).unsqueeze(1)
        corners, shares = (
            part.flatten(0, 1).index_select(0, leaders.flatten()).unflatten(0, leaders.shape)
            for part in (corners, weights)
        )
        shares += 1
        chroma = (mix_patches(patches, shares) for patches in cut_chroma(previous, source, corners))
        return Blend(to_sheets(luma, *chroma), weights, *evidence)

    def close(self, blend: Blend, holes: Holes, candidates: Candidates) -> Tensor:
        """Blur as far as the motion is unsure, lean on the boundary where nothing fits it, and close the seam."""
        factors = self.softness.index_select(0, candidates.situation).unsqueeze(2)
        softness = ((candidates.unrest * factors).sum(1) >> 8).clamp_(max=SOFTNESS_LEVELS - 1)
        tables = self.blurs, self.down, self.across, self.cells, self.constants
        return close_windows(blend.windows, holes.template, holes.boundary, blend.mismatch, softness, *tables)


def _falloff(distances: Tensor, width: float, power: float) -> Tensor:
    return (1 + (distances / width) ** 2) ** -power
