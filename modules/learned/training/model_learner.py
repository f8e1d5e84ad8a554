"""Training a user's own picture model."""

from typing import Any

import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_range
from framemend.learned.adapters.concealers import ModelConcealer, context
from framemend.learned.training.dataset import Pairs
from framemend.learned.training.differentiable import redecode
from framemend.learned.training.losses import Criterion, SquaredError, pixel_losses
from framemend.ops.blocks import enlarge
from framemend.types import MACROBLOCK, Frame, Motion


class ModelLearner(ModelConcealer):
    """A :class:`ModelConcealer` that learns from whole frames.

    Args:
        unroll: The frames of an example. The model's output for each is the reference of the next, so gradients
            see its errors spread into received blocks and into its own later inputs.

    Attributes:
        criterion: The loss of each pixel.
    """

    def __init__(self, *arguments: Any, unroll: int = 1, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        check_range("unroll", unroll, 1, 100, whole=True)
        self.unroll, self.example_history = unroll, max(self.history, int(unroll > 1))
        self.criterion: Criterion = SquaredError()

    @property
    def network(self) -> nn.Module:
        return self.adapter.model

    def examples(self, pairs: Pairs) -> dict[str, Tensor]:
        """The runs of frames whose first lost something, as ``(examples, unroll, ...)``.

        Within each frame, the planes have the clean picture, the bilinear concealment, the past and the future.
        """
        damaged, trials = pairs.damaged, len(pairs.steps[0].lost) if pairs.steps else 1
        starts = len(damaged.lost) - trials * (self.unroll - 1)
        if starts <= 0:
            raise InputError(
                f"unroll is {self.unroll}, which is more than a scene gives. Raise scenes.frames."
            )
        runs = damaged.lost[:starts].flatten(1).any(1).nonzero() + trials * torch.arange(self.unroll)
        if not len(runs):
            return {}
        if self.unroll > 1 and any(step.past_distances for step in pairs.steps):
            raise InputError(
                "unroll follows errors from each frame to the next, which B frames do not. Set unroll=1."
            )
        past, future = self.example_history, self.adapter.rules.future
        around = [context(step, self.spatial(step), past, future) for step in pairs.steps or [damaged]]
        frames = (
            pairs.clean,
            *(Frame.cat([frame for _, frame in place]) for place in zip(*around, strict=True)),
        )
        parts = {name: torch.stack([getattr(frame, name) for frame in frames], 1) for name in "yuv"}
        parts |= {"lost": damaged.lost} | (vars(damaged.motion) if self.unroll > 1 else {})
        if self.adapter.rules.distances:
            offsets = torch.tensor([[offset for offset, _ in step] for step in around])
            offsets = offsets.repeat_interleave(len(damaged.lost) // len(around), 0)
            parts["offsets"] = torch.cat([offsets[:, : 1 + self.history], offsets[:, 1 + past :]], 1)
        return {name: part[runs] for name, part in parts.items()}

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        """The criterion in grey levels, summed over each example and divided by its lost pixels.

        Of the received pixels it counts only the difference that the model makes to the baseline's decoding.
        """
        dtype = next(self.network.parameters()).dtype
        own: list[Tensor] = []
        total = count = batch["lost"].new_zeros((), dtype=dtype)
        for time, lost in enumerate(batch["lost"].unbind(1)):
            frames = map(Frame, *(batch[name][:, time].unbind(1) for name in "yuv"))
            clean, decoded, *past = (self.channels.of(frame).to(dtype) for frame in frames)
            holes, current = enlarge(lost, MACROBLOCK), decoded
            if own:  # The scene was decoded with the baseline's pictures as references. Put the model's in their place.
                current = redecode(
                    decoded, own[0] - past[0], Motion(batch["vectors"][:, time], batch["inter"][:, time])
                )
            past, future = [*own, *past[len(own) :]][: self.history], past[self.example_history :]
            offsets = batch["offsets"][:, time] if "offsets" in batch else None
            filled = self.adapter([current, *past, *future], lost, offsets)
            own.insert(0, torch.where(holes.unsqueeze(1), filled, current))
            untouched = torch.where(holes.unsqueeze(1), clean, decoded)
            losses, floor = (pixel_losses(self.criterion, 255 * x, 255 * clean) for x in (own[0], untouched))
            total, count = total + (losses - floor).sum((1, 2)), count + holes.sum((1, 2))
        return total / count
