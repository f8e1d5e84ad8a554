"""Training losses, on float pictures ``(batch, channels, height, width)`` in grey levels."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.errors import InputError, check_choice, check_range
from framemend.types import GREY

Criterion = Callable[[Tensor, Tensor], Tensor]
"""Takes the output and the target. Gives a loss for each sample, for each picture, or for the whole batch."""

_C1, _C2 = (0.01 * 255) ** 2, (0.03 * 255) ** 2
"""SSIM's constants, from Wang et al. (2004)."""


class SquaredError(nn.Module):
    """What PSNR measures."""

    def forward(self, output: Tensor, target: Tensor) -> Tensor:
        return (output - target).square()


class CharbonnierLoss(nn.Module):
    """``sqrt(error ** 2 + epsilon ** 2)``, which is the absolute error where ``epsilon`` is 0.

    Args:
        epsilon: In grey levels.
    """

    def __init__(self, epsilon: float = 0.255) -> None:
        super().__init__()
        check_range("epsilon", epsilon, 0, 255)
        self.epsilon = epsilon

    def forward(self, output: Tensor, target: Tensor) -> Tensor:
        errors = output - target
        return (errors.square() + self.epsilon**2).sqrt() if self.epsilon else errors.abs()


class SsimLoss(nn.Module):
    """One less the SSIM of the square window round each sample.

    Args:
        window: Its side, an odd number. Windows shrink at the border.
    """

    def __init__(self, window: int = 7) -> None:
        super().__init__()
        check_choice("window", window, (3, 5, 7, 9, 11))
        self.window = window

    def forward(self, output: Tensor, target: Tensor) -> Tensor:
        a, b = output - GREY, target - GREY  # Smaller squares lose less of a variance to rounding.
        terms = torch.cat([a, b, a * a + b * b, a * b], 1)
        means = functional.avg_pool2d(terms, self.window, 1, self.window // 2, count_include_pad=False)
        a, b, squares, products = means.chunk(4, 1)
        structure = (2 * (products - a * b) + _C2) / (squares - a * a - b * b + _C2)
        a, b = a + GREY, b + GREY
        return 1 - structure * (2 * a * b + _C1) / (a * a + b * b + _C1)


def pixel_losses(criterion: Criterion, output: Tensor, target: Tensor) -> Tensor:
    """The criterion as ``(batch, height, width)``. A loss of a whole picture counts at each of its pixels."""
    with torch.autocast(output.device.type, enabled=False):
        losses = criterion(output, target)
    batch, _, height, width = output.shape
    if isinstance(losses, Tensor) and losses.numel() in (1, batch):
        return losses.view(-1, 1, 1).expand(batch, height, width)
    if isinstance(losses, Tensor) and losses.ndim == 4 and losses[:, 0].shape == (batch, height, width):
        return losses.mean(1)
    got = tuple(losses.shape) if isinstance(losses, Tensor) else type(losses).__name__
    raise InputError(
        f"The loss returned {got} for pictures of {tuple(output.shape)}. "
        "Return a tensor of that shape, one value for each picture, or a single value."
    )
