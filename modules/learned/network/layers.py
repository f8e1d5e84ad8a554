"""Layers that give the same bits in every batch and on every device.

Outside training, activations are rounded to 64ths and weights to 512ths. Every product is then a multiple of
``2 ** -15``, and float32 holds their sums exactly, in any order, while they stay below 512.
States are ``(channels, holes, 36)``, so that no layer has to move data before its matrix product.
"""

import torch
from torch import Tensor, nn

from framemend.conceal.multi_hypothesis.cells import CELLS

ACTIVATION_STEPS, WEIGHT_STEPS = 64, 512

_ROUNDER = 1.5 * 2**23 / ACTIVATION_STEPS
"""Near this, float32 has no finer steps than the activations, so adding it and taking it away rounds."""

_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1))


def snap(values: Tensor, training: bool) -> Tensor:
    """Round activations, in place, unless they are for training."""
    return values if training else values.add_(_ROUNDER).sub_(_ROUNDER)


@torch.no_grad()
def snap_weights(network: nn.Module) -> None:
    """Round all parameters, in place."""
    for parameter in network.parameters():
        parameter.mul_(WEIGHT_STEPS).round_().div_(WEIGHT_STEPS)


class Dense(nn.Linear):
    """A linear layer over the first dimension."""

    def forward(self, state: Tensor) -> Tensor:
        out = torch.addmm(self.bias.unsqueeze(1), self.weight, state.flatten(1)).float()
        return snap(out, self.training).view(-1, *state.shape[1:])


class Mixer(nn.Module):
    """A residual layer in which each quarter of the channels looks at the other cells in its own way."""

    def __init__(self, width: int) -> None:
        super().__init__()
        cells = torch.cartesian_prod(torch.arange(CELLS), torch.arange(CELLS))
        offsets = cells[:, None] - cells - torch.tensor(_SIDES)[:, None, None]
        self.looks = nn.Parameter((-offsets.square().sum(3) / 2).softmax(1))
        self.widen, self.narrow = Dense(2 * width, width), Dense(width, width)

    def forward(self, state: Tensor) -> Tensor:
        seen = snap((state.view(len(_SIDES), -1, CELLS**2) @ self.looks).float(), self.training)
        return state + self.narrow(self.widen(torch.cat([state, seen.view_as(state)])).relu_())
