"""What shape concealers are given and what they return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import torch
from torch import Tensor, nn

from framemend.ops.blocks import keep_blocks
from framemend.ops.erasure import erase
from framemend.types import MACROBLOCK, Frame


@dataclass(frozen=True)
class ConcealedShape:
    """A batch of video objects after concealment.

    Attributes:
        alpha: bool ``(batch, height, width)``, True inside the object.
        texture: The concealed pictures; None from a concealer that mends shape only.
        shares: Counts behind further metrics, as ``name: (part, whole)``, each ``(batch,)``.
        curves: The splines that were drawn, or None: the plane of each as int64 ``(curves,)``, and float64
            ``(curves, samples, 2)`` points as (y, x), where pixel (0, 0) covers the unit square. On the CPU.
    """

    alpha: Tensor
    texture: Frame | None = None
    shares: dict[str, tuple[Tensor, Tensor]] = field(default_factory=dict)
    curves: tuple[Tensor, Tensor] | None = None

    def to(self, device: torch.device | str) -> "ConcealedShape":
        shares = {name: (part.to(device), whole.to(device)) for name, (part, whole) in self.shares.items()}
        texture = self.texture and self.texture.to(device)
        return ConcealedShape(self.alpha.to(device), texture, shares, self.curves)


@dataclass(frozen=True)
class DamagedShape:
    """All that a shape concealer may know. :func:`erase_shape` makes one.

    Attributes:
        alpha: bool ``(batch, height, width)``, False in every lost macroblock.
        lost: bool ``(batch, rows, columns)``, True where a macroblock's shape and texture are lost.
        texture: The decoded pictures, zero in every lost macroblock; None where only shape is sent.
        past: The previous concealed object, or None at the start of a clip.
    """

    alpha: Tensor
    lost: Tensor
    texture: Frame | None = None
    past: ConcealedShape | None = None

    def to(self, device: torch.device | str) -> "DamagedShape":
        texture, past = self.texture and self.texture.to(device), self.past and self.past.to(device)
        return DamagedShape(self.alpha.to(device), self.lost.to(device), texture, past)


ShapeConcealer = Callable[[DamagedShape], ConcealedShape]
"""Keeps no state between calls and returns received pixels unchanged."""


class HostShapeConcealer(nn.Module):
    """A concealer that works on the host, wherever its input is. A subclass defines :meth:`conceal`.

    Tracing contours and repeating a vote until it rests are sequences of small steps, each of a size that
    depends on the last. A GPU would wait for the host at every one, and would need float64 to give equal bits.
    """

    def _apply(self, *arguments: Any, **keywords: Any) -> Self:
        """``to(device)`` leaves the buffers on the host."""
        return self

    def forward(self, damaged: DamagedShape) -> ConcealedShape:
        return self.conceal(damaged.to("cpu")).to(damaged.lost.device)

    def conceal(self, damaged: DamagedShape) -> ConcealedShape:
        """As a call, with all tensors on the CPU."""
        raise NotImplementedError


def erase_shape(
    alpha: Tensor, lost: Tensor, texture: Frame | None = None, past: ConcealedShape | None = None
) -> DamagedShape:
    """Remove the shape and texture of lost macroblocks.

    Args:
        alpha: bool ``(batch, height, width)``. A batch of one serves every trial, here and below.
        lost: bool ``(trials, height / 16, width / 16)``.
        texture: Decoded pictures.
        past: The previous concealed object.

    Example:
        >>> damaged = erase_shape(torch.ones(1, 16, 32, dtype=torch.bool), torch.tensor([[[False, True]]]))
        >>> damaged.alpha[0, 0, 15:17].tolist()
        [True, False]
    """
    size = tuple(MACROBLOCK * side for side in lost.shape[1:])
    if lost.ndim != 3 or alpha.shape[1:] != size or not alpha.dtype == lost.dtype == torch.bool:
        raise ValueError(
            f"alpha and lost must be bool (batch, 16 * rows, 16 * columns) and (trials, rows, columns), "
            f"not {alpha.dtype} {tuple(alpha.shape)} and {lost.dtype} {tuple(lost.shape)}"
        )
    if past is not None:
        past = ConcealedShape(
            past.alpha.expand(len(lost), -1, -1), past.texture and past.texture.expand(len(lost))
        )
    received = keep_blocks(alpha.view(torch.uint8), ~lost).view(torch.bool)
    return DamagedShape(received, lost, texture and erase(texture, lost).frame, past)
