"""A small network that weighs the candidates of a hole again, and corrects their blend."""

import torch
from torch import Tensor, nn

from framemend.conceal.multi_hypothesis.cells import CELLS
from framemend.learned.network.evidence import FIGURES, FREEDOM
from framemend.learned.network.features import UNIT
from framemend.learned.network.layers import ACTIVATION_STEPS, Dense, Mixer, snap
from framemend.learned.network.render import CHOICES, by_cells, render, render_smoothly
from framemend.learned.training.differentiable import passed_on

_LARGEST_CHOICE = 32 * ACTIVATION_STEPS
"""Up to this, the renderer's sums fit in int32."""

_CPU_TILE = 96
"""The states of so many holes stay in a CPU's cache."""

_RENDERED = "features", "logits", "patches", "corrections"


class Refiner(nn.Module):
    """Maps the evidence of a :class:`~framemend.learned.network.evidence.Describer` to a window of luma.

    It works on the 6x6 cells of a window. In each it chooses how to weigh the candidates, and how much of each of
    18 linear corrections to add. Untrained, it gives the classical result.

    Args:
        width: Channels in each cell, a multiple of 4.
        depth: Layers in which the cells hear of each other.

    Shape:
        - Output: int32 ``(holes, 24, 24)``, in sixteenths of a grey level.
    """

    def __init__(self, width: int = 48, depth: int = 2) -> None:
        super().__init__()
        self.position = nn.Parameter(0.1 * torch.randn(width, 1, CELLS**2))
        self.read, self.choose = Dense(FIGURES, width), Dense(width, sum(CHOICES))
        self.layers = nn.Sequential(*(Mixer(width) for _ in range(depth)))
        nn.init.zeros_(self.choose.weight), nn.init.zeros_(self.choose.bias)

    def forward(self, evidence: dict[str, Tensor]) -> Tensor:
        figures, freedom = evidence["figures"], evidence["freedom"]
        choices = torch.empty(len(figures), sum(CHOICES), CELLS**2, dtype=torch.int32, device=figures.device)
        tiles = -(-len(figures) // _CPU_TILE) if figures.is_cpu else 1
        for out, *part in zip(*(whole.chunk(tiles) for whole in (choices, figures, freedom)), strict=True):
            chosen = self._choices(*part, scale=ACTIVATION_STEPS)
            out.copy_(chosen.clamp_(-_LARGEST_CHOICE, _LARGEST_CHOICE).round_())
        return render(choices, *(evidence[name] for name in _RENDERED))

    def smoothly(self, examples: dict[str, Tensor]) -> Tensor:
        """The same in float grey levels and with gradients, from evidence that is made ready :func:`for_training`."""
        choices = self._choices(examples["figures"], examples["freedom"], scale=1)
        return render_smoothly(choices, *(examples[name] for name in _RENDERED))

    def training_luma(self, examples: dict[str, Tensor]) -> Tensor:
        """``(examples, 4, 24, 24)``: each target with the window's error, in its own frame and in the next three."""
        errors = (self.smoothly(examples) - examples["target"]) * ~examples["known"]
        return passed_on(errors, examples["phases"]) + examples["target"].unsqueeze(1)

    def _choices(self, figures: Tensor, freedom: Tensor, *, scale: int) -> Tensor:
        figures = figures.transpose(0, 1).contiguous().float().mul_(1 / UNIT)
        state = self.layers(self.read(figures) + snap(self.position + 0, self.training))
        return self.choose(state).transpose(0, 1) * (freedom * (scale / FREEDOM))


def for_training(evidence: dict[str, Tensor]) -> dict[str, Tensor]:
    """The evidence with its pictures in the order that is quickest to train on."""
    return evidence | {name: by_cells(evidence[name]) for name in ("patches", "corrections")}
