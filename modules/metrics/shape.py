"""How far concealed video objects are from their originals."""

import torch
from torch import Tensor, nn

from framemend.metrics.picture import decibels
from framemend.metrics.squared_error import squared_errors
from framemend.ops.blocks import to_blocks
from framemend.types import MACROBLOCK


class ShapeScores(nn.Module):
    """Scores padded alpha planes on their true area.

    Args:
        height: The true height.
        width: The true width.

    Example:
        >>> original = torch.ones(1, 16, 32, dtype=torch.bool)
        >>> scores = ShapeScores(16, 32)(original.triu(1), original, torch.tensor([[[True, False]]]))
        >>> scores["wrong_pixels"].item(), scores["lost_pixels"].item(), scores["dn"].item()
        (136.0, 256.0, 0.265625)
    """

    def __init__(self, height: int, width: int) -> None:
        super().__init__()
        self.height, self.width = height, width

    def forward(self, alpha: Tensor, original: Tensor, lost: Tensor) -> dict[str, Tensor]:
        """Compare bool ``(trials, height, width)`` planes with a batch of one original.

        Args:
            alpha: The concealed planes.
            original: The plane that was sent.
            lost: bool ``(trials, rows, columns)``.

        Returns:
            ``wrong_pixels``, ``lost_pixels`` and MPEG's ``dn``, the wrong pixels over the original's opaque
            ones (NaN where it has none). Each is float64 ``(trials,)`` on the CPU.
        """
        opaque = self._count(original)
        inside = torch.zeros_like(original)
        inside[:, : self.height, : self.width] = True
        area = to_blocks(inside, MACROBLOCK).sum((3, 4), dtype=torch.int16)
        wrong = self._count(alpha ^ original)
        scores = wrong, (area * lost).sum((1, 2)).double(), torch.where(opaque > 0, wrong / opaque, torch.nan)
        return dict(zip(("wrong_pixels", "lost_pixels", "dn"), (s.cpu() for s in scores), strict=True))

    def psnr(self, luma: Tensor, source: Tensor, alpha: Tensor, original: Tensor) -> Tensor:
        """The PSNR of uint8 planes over the pixels inside both shapes; NaN where these do not overlap."""
        both = alpha & original
        mask = both.view(torch.uint8)
        errors = squared_errors(luma * mask, source * mask, self.height, self.width)
        return decibels(errors.sum((1, 2)), self._count(both))

    def _count(self, marks: Tensor) -> Tensor:
        ones = marks.view(torch.uint8)
        return squared_errors(ones, torch.zeros_like(ones[:1]), self.height, self.width).sum((1, 2)).double()
