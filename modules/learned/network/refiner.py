"""A small network that weighs the candidates of a hole again, and then corrects their blend."""

import math

import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_range
from framemend.learned.network import kernels
from framemend.learned.network.corrections import CORRECTIONS, FIGURES, Corrector, loudness
from framemend.learned.network.evidence import SUMMARY
from framemend.learned.network.layers import Dense, Mixer, snap
from framemend.ops.blend import CANDIDATES
from framemend.ops.dispatch import FastOp
from framemend.ops.fixed_point import OCTAVE, softmax_weights
from framemend.ops.patches import CELLS, PATCH, mix_patches

_CLUES, _SITE = 5, 8

_SCALES, _MIDDLES = (1 / 2, 1 / 4, 1, 1, 1 / 2), (1, -1, 0, 0, 3)
"""These bring the deviation, and the kernel's weight, ring error, track error and support, near zero."""

_RING_FLOOR, _TRACK_FLOOR = 21 / 16, 2.0
"""The clues of a candidate that fits perfectly, in octaves."""


class Refiner(nn.Module):
    """Maps the evidence of :func:`~framemend.learned.network.evidence.gather_evidence` to a window of luma.

    It works on the 6x6 cells of a window. Its first layer changes each candidate's weight in each cell. The other
    layers gate 14 linear corrections of the new blend, and add a residual. Untrained, it gives the classical result.

    Args:
        width: Channels in each cell, a multiple of 4.
        depth: Layers after the blend.

    Shape:
        - Output: float32 ``(holes, 24, 24)``, in sixteenths of a grey level.
    """

    scales: Tensor
    middles: Tensor

    def __init__(self, width: int = 48, depth: int = 2) -> None:
        super().__init__()
        check_range("width", width, 4, 1024, whole=True)
        check_range("depth", depth, 1, 64, whole=True)
        if width % 4:
            raise InputError(f"width is {width}. Give a multiple of 4.")
        self.position = nn.Parameter(0.1 * torch.randn(width, 1, CELLS**2))
        self.read_summary, self.read_cells = Dense(SUMMARY, width), Dense(_SITE, width)
        self.read_clues, self.read_blend = Dense((_CLUES - 1) * CANDIDATES, width), Dense(FIGURES, width)
        self.judge, self.refine = Mixer(width), nn.Sequential(*(Mixer(width) for _ in range(depth)))
        self.reweigh, self.correct = Dense(width, _CLUES + CANDIDATES), Dense(width, CORRECTIONS + 16)
        for head in self.reweigh, self.correct:
            nn.init.zeros_(head.weight), nn.init.zeros_(head.bias)
        self.corrector = Corrector()
        for name, values in (
            ("scales", torch.tensor(_SCALES) / OCTAVE),
            ("middles", torch.tensor(_MIDDLES).float()),
        ):
            self.register_buffer(name, values.view(-1, 1, 1, 1), persistent=False)

    def forward(self, evidence: dict[str, Tensor]) -> Tensor:
        exact = torch.autocast(self.position.device.type, enabled=False)  # Pixels need more than 8 bits.
        with torch.no_grad(), exact:
            classical = (
                evidence["pictures"]
                .permute(1, 2, 0, 3)
                .to(torch.float32, memory_format=torch.contiguous_format)
            )
            template, known = (
                evidence[name].transpose(0, 1).contiguous().float() for name in ("template", "known")
            )
            template *= 16
            clues, site, unrest = self._describe(evidence, classical, template, known)
            summary = snap(evidence["summary"].T / OCTAVE, self.training)
        state = self.read_clues(clues[:-1].flatten(0, 1)) + self.read_cells(site)
        state = self.judge(
            state + self.read_summary(summary).unsqueeze(2) + snap(self.position + 0, self.training)
        )
        blend = self._mix(evidence, clues, self.reweigh(state), unrest)
        with torch.no_grad(), exact:
            corrections, figures = self.corrector(blend.detach(), classical, template, known)
        state = self.refine(state + self.read_blend(snap(figures, self.training)))
        gates, residual = snap(self.correct(state) * unrest, self.training).split([CORRECTIONS, 16])
        with exact:
            gated = self.corrector.gated(gates, corrections)
        residual = residual.view(4, 4, -1, CELLS, CELLS).permute(3, 0, 2, 4, 1).reshape_as(blend)
        luma = blend + corrections[0] + gated + 64 * residual
        return luma.transpose(0, 1)

    def _describe(
        self, evidence: dict[str, Tensor], classical: Tensor, template: Tensor, known: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The clues ``(5, 32, holes, 36)``, the figures of each cell, and how far the network may act there."""
        scale = _scale_clues.reference if self.training else _scale_clues
        clues, least = scale(
            evidence["clues"], evidence["deviation"], self.scales, self.middles, not self.training
        )
        blend, _, trend = classical
        steps = blend.diff(dim=0, prepend=blend[:1]), blend.diff(dim=2, prepend=blend[..., :1])
        sums = self.corrector.pool(torch.stack([*steps, trend, (template - blend) * known, known]).abs_())
        mismatch = evidence["mismatch"] / OCTAVE
        site = torch.cat([loudness(sums[:4]), sums[4:] / 16, least / 2 - 1, mismatch[None] / 2 - 1])
        # A still scene keeps an error until the next key frame, so there the network's own noise would pile up.
        excess = (mismatch - _RING_FLOOR).clamp_(min=0) + (least[1] - _TRACK_FLOOR) + sums[2] / 512
        unrest = (excess.clamp_(0, 1) * 16).floor_() / 16
        return clues, snap(site, self.training), unrest

    def _mix(self, evidence: dict[str, Tensor], clues: Tensor, heads: Tensor, unrest: Tensor) -> Tensor:
        """Blend the candidates to ``(24, holes, 24)``, by their new weights."""
        if not self.training:
            weights = _reweigh(clues, heads, unrest, evidence["clues"]).unflatten(2, (CELLS, CELLS))
            return mix_patches(evidence["patches"], weights).transpose(0, 1).contiguous().float()
        logits = _logits(clues, heads, unrest, evidence["clues"], training=True)
        shares = (logits * (math.log(2) / OCTAVE)).softmax(1).clamp(min=1e-9)  # Subnormal numbers are slow.
        pixels = (evidence["cells"].float() * shares.unsqueeze(2)).sum(1)
        return 16 * pixels.view(-1, 4, 4, CELLS, CELLS).permute(3, 1, 0, 4, 2).reshape(PATCH, -1, PATCH)


@FastOp
def _scale_clues(
    clues: Tensor, deviation: Tensor, scales: Tensor, middles: Tensor, exact: bool
) -> list[Tensor]:
    """The clues as the network reads them, and in each cell the least ring error and track error."""
    scaled = scales.new_empty(_CLUES, CANDIDATES, len(clues), CELLS**2)
    scaled[0], scaled[1:] = deviation.transpose(0, 1), clues.permute(2, 1, 0, 3)
    least = scaled.mul_(scales)[2:4].amin(1)
    scaled[2:4] -= least.unsqueeze(1)
    return [snap(scaled.sub_(middles).clamp_(-2, 2), not exact), least]


def _logits(scaled: Tensor, heads: Tensor, unrest: Tensor, clues: Tensor, training: bool) -> Tensor:
    """``(holes, 32, 36)``. The heads say how far to trust each clue, and what to add for each candidate."""
    trust, priors = heads.split([_CLUES, CANDIDATES])
    octaves = snap((scaled * trust.unsqueeze(1)).sum(0) + priors, training) * unrest
    return torch.add(clues[:, :, 0], octaves.transpose(0, 1), alpha=OCTAVE)


@FastOp
def _reweigh(scaled: Tensor, heads: Tensor, unrest: Tensor, clues: Tensor) -> Tensor:
    return softmax_weights(_logits(scaled, heads, unrest, clues, training=False).floor_().int())


_scale_clues.cpu(kernels.scale_clues)
_reweigh.cpu(kernels.reweigh)


def for_training(evidence: dict[str, Tensor]) -> dict[str, Tensor]:
    """The evidence with its patches as ``cells`` ``(holes, 32, 16, 36)``, which a softmax can mix quickly."""
    cells = evidence["patches"].view(-1, CANDIDATES, CELLS, 4, CELLS, 4).permute(0, 1, 3, 5, 2, 4)
    rest = {name: part for name, part in evidence.items() if name != "patches"}
    return {**rest, "cells": cells.reshape(-1, CANDIDATES, 16, CELLS**2)}
