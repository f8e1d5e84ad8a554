"""Orthogonalised momentum, which trains small networks in far fewer steps than Adam does."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from framemend.errors import check_range

_THIN = 16
"""A layer with no more inputs or outputs than this is left to Adam."""


def orthogonalise(matrix: Tensor) -> Tensor:
    """Bring the singular values near one, by five steps of a quintic Newton-Schulz iteration."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-9)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(
            matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445
        )
    return matrix


class Muon(torch.optim.Optimizer):
    """Keller Jordan's Muon for the weights of wide linear and convolution layers, and AdamW for all else.

    ``torch.optim.Muon`` takes matrices alone, and works in bfloat16, which most CPUs only emulate.

    Args:
        model: Whose parameters to train.
        matrix_rate: The learning rate of those weights; None leaves them to AdamW too.
        rate: That of the other parameters.
        decay: Decoupled weight decay.
    """

    def __init__(
        self, model: nn.Module, matrix_rate: float | None = 0.01, rate: float = 0.006, decay: float = 0.01
    ) -> None:
        for name, value in ("matrix_rate", matrix_rate or 0), ("rate", rate), ("decay", decay):
            check_range(name, value, 0, 10)
        layers = [
            m for m in model.modules() if matrix_rate and isinstance(m, nn.Linear | nn.Conv2d | nn.Conv3d)
        ]
        wide = {id(m.weight) for m in layers if min(m.weight.flatten(1).shape) > _THIN}
        groups = [
            {
                "params": [p for p in model.parameters() if (id(p) in wide) == matrix],
                "lr": lr,
                "matrix": matrix,
            }
            for matrix, lr in ((True, matrix_rate or 0), (False, rate))
        ]
        super().__init__(groups, {"decay": decay})

    @torch.no_grad()
    def step(self, closure: Callable[[], float] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            direction = self._orthogonal if group["matrix"] else self._adaptive
            for parameter in group["params"]:
                if parameter.grad is not None:
                    change = direction(parameter.grad, self.state[parameter])
                    parameter.mul_(1 - group["lr"] * group["decay"]).sub_(change, alpha=group["lr"])
        return loss

    @staticmethod
    def _orthogonal(gradient: Tensor, state: dict[str, Any]) -> Tensor:
        if not state:
            state["mean"] = torch.zeros_like(gradient)
        ahead = gradient.lerp(state["mean"].lerp_(gradient, 0.07), 0.93).flatten(1)
        return orthogonalise(ahead).reshape(gradient.shape) * max(1, len(ahead) / ahead.shape[1]) ** 0.5

    @staticmethod
    def _adaptive(gradient: Tensor, state: dict[str, Any]) -> Tensor:
        if not state:
            state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        state["count"] += 1
        mean = state["mean"].lerp_(gradient, 0.1) / (1 - 0.9 ** state["count"])
        square = state["square"].lerp_(gradient.square(), 0.02) / (1 - 0.98 ** state["count"])
        return mean.div_(square.sqrt_().add_(1e-8))
