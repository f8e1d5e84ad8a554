"""How that network conceals, and what it learns from."""

import dataclasses

import torch
from torch import Tensor
from torch.nn import functional

from framemend.conceal.multi_hypothesis.released.holes import Holes
from framemend.conceal.multi_hypothesis.released.hypotheses import Hypotheses
from framemend.conceal.multi_hypothesis.released.pipeline import ReleasedPipeline
from framemend.learned.network.released.blend import BlendNetwork
from framemend.learned.network.released.evidence import gather_evidence
from framemend.learned.network.sampling import draw_holes
from framemend.learned.training.dataset import Pairs
from framemend.types import MACROBLOCK, DamagedFrame

HISTORY = 2
"""The past frames that it reads. With fewer, the classical blend stands."""


def estimate(
    network: BlendNetwork,
    pipeline: ReleasedPipeline,
    damaged: DamagedFrame,
    holes: Holes,
    hypotheses: Hypotheses,
) -> tuple[Tensor, Tensor]:
    """Luma from the network, and chroma by its weights."""
    if len(damaged.past) < HISTORY:
        return pipeline.blender(hypotheses)
    refined = network(gather_evidence(damaged, holes, hypotheses, network.place.dtype))
    hypotheses = dataclasses.replace(hypotheses, logits=refined.logits.view_as(hypotheses.logits))
    doubt = functional.avg_pool2d(refined.doubt, 2).clamp(0, 1)
    return refined.luma, pipeline.blender.chroma(hypotheses, doubt)


def examples(pipeline: ReleasedPipeline, pairs: Pairs) -> dict[str, Tensor]:
    """The evidence and the target of some of a scene's holes."""
    damaged, holes = pairs.damaged, Holes.find(pairs.damaged.lost)
    if not holes:
        return {}
    aim, before = (holes.luma(frame, size=MACROBLOCK).float() for frame in (pairs.lossless, pairs.concealed))
    kept, weights = draw_holes((before - aim).square().mean((1, 2, 3)), torch.ones(len(holes)), pairs)
    if not len(kept):
        return {}
    proposals, holes = pipeline.aligner.propose(damaged, holes)[kept], holes[kept]
    hypotheses = pipeline.aligner(damaged, pipeline.bilinear(damaged), holes, proposals)
    evidence = gather_evidence(damaged, holes, hypotheses, torch.float32)
    evidence = {name: part.half() if part.is_floating_point() else part for name, part in evidence.items()}
    return {**evidence, "target": holes.luma(pairs.lossless)[:, 0], **weights}
