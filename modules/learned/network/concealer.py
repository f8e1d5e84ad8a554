"""Our own learned concealer."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from framemend.compat.names import first_release
from framemend.conceal.multi_hypothesis import MultiHypothesisConcealer
from framemend.conceal.multi_hypothesis.cells import PATCH
from framemend.conceal.multi_hypothesis.history import TrackedFrame
from framemend.conceal.multi_hypothesis.holes import Holes
from framemend.conceal.multi_hypothesis.repair import SecondLook
from framemend.conceal.multi_hypothesis.vectors import Candidates
from framemend.errors import InputError, check_choice, check_range
from framemend.io.limits import PathLike
from framemend.learned.adapters.weights import read_tensors, restore
from framemend.learned.network.evidence import Describer
from framemend.learned.network.examples import scene_examples
from framemend.learned.network.layers import snap_weights
from framemend.learned.network.refiner import Refiner
from framemend.learned.training.dataset import Pairs
from framemend.learned.training.losses import Criterion, SquaredError, pixel_losses
from framemend.types import MACROBLOCK, AnyConcealer, Frame

SHIPPED = Path(__file__).with_name("learned.safetensors")

_PRECISIONS = {"float64": torch.float64, "float32": torch.float32}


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

    def __init__(
        self,
        weights: PathLike | None = "shipped",
        width: int = 48,
        depth: int = 2,
        precision: str = "float64",
        spatial: AnyConcealer | None = None,
        version: int | None = None,
    ) -> None:
        super().__init__(spatial)
        check_choice("precision", precision, tuple(_PRECISIONS))
        check_choice("version", version, (None, 1, 2))
        check_range("width", width, 4, 1024, whole=True)
        check_range("depth", depth, 1, 64, whole=True)
        if width % 4:
            raise InputError(f"width is {width}. Give a multiple of 4.")
        path = SHIPPED if weights == "shipped" else weights
        stored = None if path is None else read_tensors(path)
        version = version or network_version(stored or {})
        kind = Refiner if version == 2 else first_release("network.blend:BlendNetwork")
        with torch.random.fork_rng([], enabled=stored is not None):
            self.network: Any = kind(width, depth)
        if stored is not None:
            restore(self.network, stored, path)
        self.network.eval()
        if version == 2:
            self.released, self.describer = None, Describer()
            snap_weights(self.network)
        else:
            self.released = first_release("network.pipeline:NetworkPipeline")(overlap=2.0)
            self.history = self.released.history
            self.network.to(_PRECISIONS[precision])
        self.criterion: Criterion = SquaredError()
        ramp = torch.sigmoid((MACROBLOCK / 2 - (torch.arange(PATCH) - (PATCH - 1) / 2).abs()) / 2)
        self.fade = nn.Buffer(ramp[:, None] * ramp, persistent=False)

    def worth_a_second_look(self, lost: Tensor, deep: Tensor) -> Tensor:
        return lost

    def in_motion(self, look: SecondLook, shown: Frame, better: Frame) -> Frame:
        """The classical blend. The network blurs where it is unsure, and its faint edges would lose to any repeat."""
        holes = self.windows.find(look.damaged.frame, look.damaged.lost, look.chosen)
        return shown if holes is None else self.fill(look.damaged, holes, shown, super().blend)

    def blend(self, damaged: TrackedFrame, holes: Holes, candidates: Candidates) -> Tensor:
        windows, evidence = self._evidence(damaged, holes, candidates)
        windows[:, :PATCH] = self.network(evidence)
        return windows

    def _evidence(
        self, damaged: TrackedFrame, holes: Holes, candidates: Candidates
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The classical windows, and what the network reads."""
        blend = self.blender(damaged, holes, candidates, detailed=True)
        closed = self.blender.close(blend, holes, candidates)
        return closed, self.describer(damaged, holes, candidates, blend, closed)

    @torch.no_grad()
    def examples(self, pairs: Pairs) -> dict[str, Tensor]:
        """Holes of a scene, each weighted by the number of frames in which the loop keeps its error in sight."""
        return self.released.examples(pairs) if self.released else scene_examples(self, self._evidence, pairs)

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        """Each example's weighted loss, over the pixels that its window gives to its frame and to the next three."""
        luma = self.network.training_luma(batch)
        target = batch["target"].unsqueeze(1).to(luma.dtype).expand_as(luma)
        losses = pixel_losses(self.criterion, *(part.flatten(0, 1).unsqueeze(1) for part in (luma, target)))
        return (losses.view_as(luma).mean(1) * (self.fade * ~batch["known"])).mean((1, 2)) * batch["weight"]
