"""Training a user's own picture model."""

import torch
from torch import Tensor, nn

from framemend.learned.adapters.concealers import ModelConcealer
from framemend.learned.training.dataset import Pairs
from framemend.ops.blocks import enlarge
from framemend.types import MACROBLOCK, Frame


class ModelLearner(ModelConcealer):
    """A :class:`ModelConcealer` that learns from whole frames, by the squared error of their lost pixels."""

    @property
    def network(self) -> nn.Module:
        return self.adapter.model

    def examples(self, pairs: Pairs) -> dict[str, Tensor]:
        """The frames that lost something. Each plane has the clean frame, then the model's inputs."""
        damaged, hit = pairs.damaged, pairs.damaged.lost.flatten(1).any(1)
        if not hit.any():
            return {}
        frames = pairs.clean, self.spatial(damaged), *damaged.past[: self.history]
        planes = {name: torch.stack([getattr(frame, name) for frame in frames], 1)[hit] for name in "yuv"}
        return {**planes, "lost": damaged.lost[hit]}

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        """The mean for each frame, in squared grey levels."""
        frames = map(Frame, *(batch[name].unbind(1) for name in "yuv"))
        clean, *inputs = map(self._channels, frames)
        errors = (255 * (self.adapter(inputs, batch["lost"]) - clean)).square().mean(1)
        lost = enlarge(batch["lost"], MACROBLOCK)
        return (errors * lost).sum((1, 2)) / lost.sum((1, 2))
