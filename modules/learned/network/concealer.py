"""Our own learned concealer, and how it learns."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn

from framemend.conceal.multi_hypothesis import Hypotheses, MultiHypothesisConcealer
from framemend.conceal.multi_hypothesis.history import TrackedFrame, tracked
from framemend.conceal.multi_hypothesis.holes import MARGIN, Holes
from framemend.conceal.multi_hypothesis.released.holes import Holes as ReleasedHoles
from framemend.conceal.multi_hypothesis.repair import SecondLook
from framemend.conceal.multi_hypothesis.vectors import Candidates
from framemend.errors import check_choice
from framemend.io.limits import PathLike
from framemend.learned.adapters.weights import read_tensors, restore
from framemend.learned.network.evidence import Describer
from framemend.learned.network.layers import snap_weights
from framemend.learned.network.refiner import Refiner, for_training
from framemend.learned.network.released import estimator
from framemend.learned.network.released.blend import BlendNetwork
from framemend.learned.network.sampling import draw_holes
from framemend.learned.training.dataset import Pairs
from framemend.learned.training.differentiable import error_reach, onward_phases, passed_on
from framemend.learned.training.losses import Criterion, SquaredError, pixel_losses
from framemend.ops.patches import PATCH, cut_patches
from framemend.types import MACROBLOCK, Concealer, DamagedFrame

SHIPPED = Path(__file__).with_name("learned.safetensors")

_PRECISIONS = {"float64": torch.float64, "float32": torch.float32}
_HOLE = slice(MARGIN, MARGIN + MACROBLOCK)


_FRAMES_ON = 3
"""The loss follows a window's error through so many predictions."""

_AIM = 0.8
"""The network aims so far from the classical estimate towards the truth. Where losses pile up, its own bias adds
up in amplitude but chance errors only in energy. Aiming short costs 4% of the gain on a single hole."""

_FIRST_LOOK_REACH = 1.5
"""A first estimate that will be replaced is shown once, and informs the second."""


class _Concealment(NamedTuple):
    """One time that the loop conceals: the frame and its holes, and a row for each hole."""

    damaged: TrackedFrame
    holes: Holes
    errors: Tensor
    reach: Tensor
    facts: dict[str, Tensor]


def network_version(names: Iterable[str]) -> int:
    """1 for the names of the tensors that release 0.1 trained, and else 2."""
    return 1 if any(name.endswith("read_site.weight") for name in names) else 2


class LearnedConcealer(MultiHypothesisConcealer):
    """``multi_hypothesis`` with a network that improves the luma of its blend.

    In a decoder's loop it conceals every hole a second time when the next frame has arrived, and so corrects the
    damage that has spread into that frame's received blocks.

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
            self.released, self.describer = None, Describer()
            snap_weights(self.network)
        else:
            self.history = estimator.HISTORY
            self.network.to(_PRECISIONS[precision])
        self.criterion: Criterion = SquaredError()
        ramp = torch.sigmoid((MACROBLOCK / 2 - (torch.arange(PATCH) - (PATCH - 1) / 2).abs()) / 2)
        self.register_buffer("fade", ramp[:, None] * ramp, persistent=False)

    def worth_a_second_look(self, lost: Tensor, deep: Tensor) -> Tensor:
        return lost

    def blend(self, damaged: TrackedFrame, holes: Holes, candidates: Candidates) -> Tensor:
        windows, evidence = self._evidence(damaged, holes, candidates)
        windows[:, :PATCH] = self.network(evidence)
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
        return closed, self.describer(damaged, holes, candidates, blend, closed)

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
        errors, reach = torch.cat([part.errors for part in parts]), torch.cat([part.reach for part in parts])
        kept, weights = draw_holes(errors, reach, pairs)
        chosen = torch.zeros_like(errors, dtype=torch.bool).index_fill_(0, kept, True)
        found = []
        for (damaged, holes, *_, facts), own in zip(
            parts, chosen.split([len(p.holes) for p in parts]), strict=True
        ):
            if own.any():
                classical, evidence = self._evidence(damaged, holes[own], self.proposer(damaged, holes)[own])
                found.append(for_training(evidence) | {name: fact[own] for name, fact in facts.items()})
                found[-1]["target"] = torch.lerp(classical[:, :PATCH] / 16, found[-1]["target"].float(), _AIM)
        return (
            {name: torch.cat([part[name] for part in found]) for name in found[0]} | weights if found else {}
        )

    def _concealments(self, pairs: Pairs) -> Iterator[_Concealment]:
        steps, reach = [tracked(step) for step in pairs.steps], error_reach(pairs.steps)
        for time, step in enumerate(steps):
            looks, phases = [(step, step.lost, reach[time])], onward_phases(pairs.steps[time:], _FRAMES_ON)
            for later in (pairs.arrivals or pairs.steps)[time + 1 : time + 2]:
                if look := SecondLook.of(step, step.lost & ~later.lost, later):
                    looks = [
                        (step, step.lost, reach[time].masked_fill(look.chosen, _FIRST_LOOK_REACH)),
                        (look.damaged, look.chosen, reach[time]),
                    ]
            for damaged, chosen, seen in looks:
                if (holes := self.windows.find(step.frame, step.lost, chosen)) is not None:
                    pictures = holes.picture + time * len(step.lost)
                    target, before = (
                        cut_patches(frames.y, pictures, holes.corner, PATCH)[:, 0]
                        for frames in (pairs.lossless, pairs.concealed)
                    )
                    errors = (before.float() - target)[:, _HOLE, _HOLE].square().mean((1, 2))
                    facts = {"target": target, "known": holes.ring[:, :PATCH] > 0, "phases": phases[chosen]}
                    yield _Concealment(damaged, holes, errors, seen[chosen], facts)

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        """Each example's weighted loss, over the pixels that its window gives to its frame and to the next three."""
        if isinstance(self.network, Refiner):
            errors = passed_on(
                (self.network.smoothly(batch) - batch["target"]) * ~batch["known"], batch["phases"]
            )
            luma = errors + batch["target"].unsqueeze(1)
        else:
            luma = self.network(batch).luma.unsqueeze(1)
        target = batch["target"].unsqueeze(1).to(luma.dtype).expand_as(luma)
        losses = pixel_losses(self.criterion, *(part.flatten(0, 1).unsqueeze(1) for part in (luma, target)))
        return (losses.view_as(luma).mean(1) * (self.fade * ~batch["known"])).mean((1, 2)) * batch["weight"]
