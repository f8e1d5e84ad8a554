"""Leaky prediction for a region of interest (Chen, Yang, Song and Zhang)."""

import torch
from torch import Tensor, nn

from framemend.errors import check_range
from framemend.types import Frame


class LeakyBlend(nn.Module):
    """``alpha * unrestricted + (1 - alpha) * confined``, with alpha in 256ths and halves rounded up.

    Args:
        alpha: The weight of the unrestricted prediction, in [0, 1].

    Shape:
        - Input: two :class:`~framemend.Frame` batches of one shape.
        - Output: the same.

    Example:
        >>> grey = Frame.grey(1, 16, 16)
        >>> LeakyBlend(0.75)(grey, grey.map(torch.zeros_like)).y[0, 0, 0].item()
        96
    """

    def __init__(self, alpha: float = 1.0) -> None:
        super().__init__()
        check_range("alpha", alpha, 0, 1)
        self.weight = round(256 * alpha)

    def forward(self, unrestricted: Frame, confined: Frame) -> Frame:
        # The sum is at most 65408. int16 wraps round, but bits 8 to 15 are right all the same.
        return Frame(
            *(
                ((a.short() * self.weight + b.short() * (256 - self.weight) + 128) >> 8).to(torch.uint8)
                for a, b in zip(unrestricted.planes, confined.planes, strict=True)
            )
        )


def _reach(start: Tensor, shift: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Along one axis: the first macroblock that a prediction reads, and the one after the last."""
    luma, chroma = start * 16 + (shift >> 2), start * 8 + (shift >> 3)
    taps, chroma_taps = (shift & 3).sign(), (shift & 7).sign()
    first = torch.minimum((luma - taps) >> 4, chroma >> 3)
    last = torch.maximum((luma + 15 + 2 * taps) >> 4, (chroma + 7 + chroma_taps) >> 3)
    return first.clamp(0, count - 1), last.clamp(0, count - 1) + 1


def is_confined(roi: Tensor, addresses: Tensor, dy: Tensor, dx: Tensor) -> Tensor:
    """Whether predictions read nothing outside the reference's ROI, filter taps and chroma included.

    Args:
        roi: bool ``(rows, columns)``, of the reference frame.
        addresses: Raster indices of macroblocks.
        dy: Their vertical displacements in quarter pixels. The three broadcast together.
        dx: The horizontal ones.
    """
    rows, columns = roi.shape
    outside = nn.functional.pad((~roi).cumsum(0).cumsum(1), (1, 0, 1, 0))
    top, bottom = (edge * (columns + 1) for edge in _reach(addresses // columns, dy.long(), rows))
    left, right = _reach(addresses % columns, dx.long(), columns)
    return outside.take(bottom + right) + outside.take(top + left) == (
        outside.take(top + right) + outside.take(bottom + left)
    )
