"""Our own learned concealer, and how it learns."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor, nn

from framemend.conceal.multi_hypothesis import Hypotheses, MultiHypothesisConcealer
from framemend.conceal.multi_hypothesis.history import TrackedFrame, deep_holes, tracked
from framemend.conceal.multi_hypothesis.holes import MARGIN, Holes
from framemend.conceal.multi_hypothesis.released.holes import Holes as ReleasedHoles
from framemend.conceal.multi_hypothesis.vectors import Candidates
from framemend.errors import check_choice
from framemend.io.limits import PathLike
from framemend.learned.adapters.weights import read_tensors, restore
from framemend.learned.network.evidence import gather_evidence
from framemend.learned.network.layers import snap_weights
from framemend.learned.network.refiner import Refiner, for_training
from framemend.learned.network.released import estimator
from framemend.learned.network.released.blend import BlendNetwork
from framemend.learned.network.sampling import draw_holes
from framemend.learned.training.dataset import Pairs
from framemend.learned.training.differentiable import error_reach
from framemend.learned.training.losses import Criterion, SquaredError, pixel_losses
from framemend.ops.patches import PATCH, cut_patches
from framemend.types import MACROBLOCK, Concealer, DamagedFrame

SHIPPED = Path(__file__).with_name("learned.safetensors")

_PRECISIONS = {"float64": torch.float64, "float32": torch.float32}
_HOLE = slice(MARGIN, MARGIN + MACROBLOCK)


def network_version(names: Iterable[str]) -> int:
    """1 for the names of the tensors that release 0.1 trained, and else 2."""
    return 1 if any(name.endswith("read_site.weight") for name in names) else 2


class LearnedConcealer(MultiHypothesisConcealer):
    """``multi_hypothesis`` with a network that improves the luma of its blend.

    Args:
        weights: ``shipped``, a file from ``framemend-train``, or None for an untrained network.
        width: See :class:`~framemend.learned.network.refiner.Refiner`, as for ``depth``.
        precision: Only for version 1, which is faster in ``float32`` but then not exact in every batch.
        spatial: Conceals a frame that has no past, in place of bilinear interpolation.
        version: 2 is today's network, and 1 that of release 0.1. By default the weights tell.

    Attributes:
        criterion: The loss of each pixel in training.
    """

    example_history = 2
    fade: Tensor

    def __init__(
        self,
        weights: PathLike | None = "shipped",
        width: int = 48,
        depth: int = 2,
        precision: str = "float64",
        spatial: Concealer | None = None,
        version: int | None = None,
    ) -> None:
        super().__init__(spatial)
        check_choice("precision", precision, tuple(_PRECISIONS))
        check_choice("version", version, (None, 1, 2))
        path = SHIPPED if weights == "shipped" else weights
        stored = None if path is None else read_tensors(path)
        version = version or network_version(stored or {})
        with torch.random.fork_rng([], enabled=stored is not None):
            self.network: nn.Module = (Refiner if version == 2 else BlendNetwork)(width, depth)
        if stored is not None:
            restore(self.network, stored, path)
        self.network.eval()
        if version == 2:
            self.released = None
            snap_weights(self.network)
        else:
            self.history = estimator.HISTORY
            self.network.to(_PRECISIONS[precision])
        self.criterion: Criterion = SquaredError()
        ramp = torch.sigmoid((MACROBLOCK / 2 - (torch.arange(PATCH) - (PATCH - 1) / 2).abs()) / 2)
        self.register_buffer("fade", ramp[:, None] * ramp, persistent=False)

    def blend(self, damaged: TrackedFrame, holes: Holes, candidates: Candidates) -> Tensor:
        windows, evidence = self._evidence(damaged, holes, candidates)
        windows[:, :PATCH] = self.network(evidence).round_().clamp_(0, 16 * 255)
        return windows

    def estimate(
        self, damaged: DamagedFrame, holes: ReleasedHoles, hypotheses: Hypotheses
    ) -> tuple[Tensor, Tensor]:
        assert self.released and isinstance(self.network, BlendNetwork)
        return estimator.estimate(self.network, self.released, damaged, holes, hypotheses)

    def _evidence(
        self, damaged: TrackedFrame, holes: Holes, candidates: Candidates
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The classical windows, and what the network reads."""
        blend = self.blender(damaged, holes, candidates, detailed=True)
        closed = self.blender.close(blend, holes, candidates)
        return closed, gather_evidence(damaged.frame.grid, holes, candidates, blend, closed)

    @torch.no_grad()
    def examples(self, pairs: Pairs) -> dict[str, Tensor]:
        """Holes of a scene, each weighted by the number of frames in which the loop keeps its error in sight.

        The target is the loss-free decoding. Aimed at the source, the network learns to filter coding noise,
        and in a still scene filters the same pixels again at every loss.
        """
        if self.released:
            return estimator.examples(self.released, pairs)
        parts = list(self._concealments(pairs))
        if not parts:
            return {}
        errors, reach = torch.cat([part[3] for part in parts]), torch.cat([part[4] for part in parts])
        kept, weights = draw_holes(errors, reach, pairs)
        chosen = torch.zeros_like(errors, dtype=torch.bool).index_fill_(0, kept, True)
        found = []
        for (damaged, holes, target, *_), own in zip(
            parts, chosen.split([len(p[1]) for p in parts]), strict=True
        ):
            if own.any():
                evidence = self._evidence(damaged, holes[own], self.proposer(damaged, holes)[own])[1]
                found.append({**for_training(evidence), "target": target[own]})
        return (
            {name: torch.cat([part[name] for part in found]) for name in found[0]} | weights if found else {}
        )

    def _concealments(self, pairs: Pairs) -> Iterator[tuple[TrackedFrame, Holes, Tensor, Tensor, Tensor]]:
        """Each time that the loop conceals: the frame, its holes, and their targets, errors and reach."""
        steps, reach = [tracked(step) for step in pairs.steps], error_reach(pairs.steps)
        for time, step in enumerate(steps):
            later = steps[time + 1] if time + 1 < len(steps) else None
            passes = [(step, step.lost, reach[time])]
            if later and later.motion:
                again = deep_holes(step.lost) & ~later.lost
                # What is concealed again is seen once, and its second estimate is what later frames inherit.
                passes = [(step, step.lost, reach[time].masked_fill(again, 1))]
                passes += [(replace(step, next_motion=later.motion), again, reach[time])]
            for damaged, chosen, seen in passes:
                if (holes := self.windows.find(step.frame, step.lost, chosen)) is not None:
                    pictures = holes.picture + time * len(step.lost)
                    target, before = (
                        cut_patches(frames.y, pictures, holes.corner, PATCH)[:, 0]
                        for frames in (pairs.lossless, pairs.concealed)
                    )
                    errors = (before.float() - target)[:, _HOLE, _HOLE].square().mean((1, 2))
                    yield damaged, holes, target, errors, seen[chosen]

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        """Each example's weighted loss, over the pixels that its window gives to the picture."""
        luma = self.network(batch).luma if self.released else self.network(batch) / 16
        losses = pixel_losses(self.criterion, luma.unsqueeze(1), batch["target"].unsqueeze(1).to(luma.dtype))
        return (losses * (self.fade * ~batch["known"])).mean((1, 2)) * batch["weight"]
