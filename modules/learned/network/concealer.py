"""Our own learned concealer, and how it learns."""

import dataclasses
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from framemend.conceal.multi_hypothesis import Hypotheses, MultiHypothesisConcealer
from framemend.conceal.multi_hypothesis.released.holes import Holes
from framemend.errors import check_choice
from framemend.io.limits import PathLike
from framemend.learned.adapters.loading import load_model
from framemend.learned.network.blend import BlendNetwork
from framemend.learned.network.evidence import gather_evidence
from framemend.learned.training.dataset import Pairs
from framemend.types import MACROBLOCK, Concealer, DamagedFrame

SHIPPED = Path(__file__).with_name("learned.safetensors")

_PRECISIONS = {"float64": torch.float64, "float32": torch.float32}
_KEPT = 0.45
"""About this share of the holes become examples."""


class LearnedConcealer(MultiHypothesisConcealer):
    """``multi_hypothesis`` with a network in place of its fixed blend, from the third frame of a clip on.

    Args:
        weights: ``shipped``, a file from ``framemend-train``, or None for an untrained network.
        width: See :class:`~framemend.learned.network.blend.BlendNetwork`, as for ``depth``.
        precision: ``float32`` is faster, but a few pixels may then change by one level with the batch, the
            thread count or the device.
        spatial: Conceals a frame that has no past, in place of bilinear interpolation.
    """

    history = 2

    def __init__(
        self,
        weights: PathLike | None = "shipped",
        width: int = 48,
        depth: int = 2,
        precision: str = "float64",
        spatial: Concealer | None = None,
    ) -> None:
        super().__init__(spatial)
        check_choice("precision", precision, tuple(_PRECISIONS))
        with torch.random.fork_rng([], enabled=weights is not None):
            self.network = BlendNetwork(width, depth)
        load_model(self.network, SHIPPED if weights == "shipped" else weights)
        self.network.to(_PRECISIONS[precision])

    def estimate(self, damaged: DamagedFrame, holes: Holes, hypotheses: Hypotheses) -> tuple[Tensor, Tensor]:
        if len(damaged.past) < self.history:
            return super().estimate(damaged, holes, hypotheses)
        refined = self.network(gather_evidence(damaged, holes, hypotheses, self.network.place.dtype))
        hypotheses = dataclasses.replace(hypotheses, logits=refined.logits.view_as(hypotheses.logits))
        doubt = functional.avg_pool2d(refined.doubt, 2).clamp(0, 1)
        return refined.luma, self.released.blender.chroma(hypotheses, doubt)

    @torch.no_grad()
    def examples(self, pairs: Pairs) -> dict[str, Tensor]:
        """Draw holes from a scene, the badly concealed ones more often, with weights that make up for it.

        PSNR counts relative errors, so a hole's weight falls with its scene's error. It falls a little with
        its own error too: the largest come from content that no past frame shows, and the smallest last longest.

        The target is the loss-free decoding. Aimed at the source, the network learns to filter coding noise,
        and in a still scene filters the same pixels again at every loss.
        """
        damaged, holes = pairs.damaged, Holes.find(pairs.damaged.lost)
        if not holes:
            return {}
        aim, before = (
            holes.luma(frame, size=MACROBLOCK).float() for frame in (pairs.lossless, pairs.concealed)
        )
        error = (before - aim).square().mean((1, 2, 3))
        chance = ((error + 0.1).sqrt() * _KEPT / (error + 0.1).sqrt().mean()).clamp(0.02, 1)
        scene_error = (pairs.concealed.y.float() - pairs.clean.y).square().mean()
        weight = ((error + 2) / 100) ** -0.2 / (scene_error + 10) / chance
        kept = (torch.rand_like(chance) < chance).nonzero()[:, 0]
        if not len(kept):
            return {}
        proposals, holes = self.released.aligner.propose(damaged, holes)[kept], holes[kept]
        hypotheses = self.released.aligner(damaged, self.bilinear(damaged), holes, proposals)
        evidence = gather_evidence(damaged, holes, hypotheses, torch.float32)
        return {
            **{name: part.half() if part.is_floating_point() else part for name, part in evidence.items()},
            "target": holes.luma(pairs.lossless)[:, 0],
            "weight": weight[kept],
            "importance": (weight * (error + 5))[kept] ** 0.8,
        }

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        """Each example's weighted squared error, over the pixels that its window gives to the picture."""
        errors = (self.network(batch).luma - batch["target"]).square()
        return (errors * (self.released.taper / self.released.taper.max() * ~batch["known"])).mean(
            (1, 2)
        ) * batch["weight"]
