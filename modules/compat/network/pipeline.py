"""How that network conceals, and what it learns from."""

import dataclasses
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from framemend.compat.hypotheses.holes import Holes
from framemend.compat.hypotheses.hypotheses import Hypotheses
from framemend.compat.hypotheses.pipeline import ReleasedPipeline
from framemend.compat.network.evidence import gather_evidence
from framemend.learned.network.examples import draw_holes
from framemend.learned.training.dataset import Pairs
from framemend.types import MACROBLOCK, DamagedFrame


class NetworkPipeline(ReleasedPipeline):
    """What a :class:`~framemend.learned.LearnedConcealer` does with the network of release 0.1.

    Attributes:
        history: The past frames that the network reads. With fewer, the classical blend stands.
    """

    history = 2

    def estimate(
        self, concealer: Any, damaged: DamagedFrame, holes: Holes, hypotheses: Hypotheses
    ) -> tuple[Tensor, Tensor]:
        """Luma from the concealer's network, and chroma by its weights."""
        if len(damaged.past) < self.history:
            return self.blender(hypotheses)
        network = concealer.network
        refined = network(gather_evidence(damaged, holes, hypotheses, network.place.dtype))
        hypotheses = dataclasses.replace(hypotheses, logits=refined.logits.view_as(hypotheses.logits))
        doubt = functional.avg_pool2d(refined.doubt, 2).clamp(0, 1)
        return refined.luma, self.blender.chroma(hypotheses, doubt)

    def examples(self, pairs: Pairs) -> dict[str, Tensor]:
        """The evidence and the target of some of a scene's holes."""
        damaged, holes = pairs.damaged, Holes.find(pairs.damaged.lost)
        if not holes:
            return {}
        aim, before = (
            holes.luma(frame, size=MACROBLOCK).float() for frame in (pairs.lossless, pairs.concealed)
        )
        kept, weights = draw_holes((before - aim).square().mean((1, 2, 3)), torch.ones(len(holes)), pairs)
        if not len(kept):
            return {}
        proposals, holes = self.aligner.propose(damaged, holes)[kept], holes[kept]
        hypotheses = self.aligner(damaged, self.bilinear(damaged), holes, proposals)
        evidence = gather_evidence(damaged, holes, hypotheses, torch.float32)
        evidence = {
            name: part.half() if part.is_floating_point() else part for name, part in evidence.items()
        }
        return {**evidence, "target": holes.luma(pairs.lossless)[:, 0], **weights}
