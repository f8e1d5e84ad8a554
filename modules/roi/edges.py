"""The small binary edge image in which the paper's tracker looks for a face.

Weights are small whole numbers, so float32 and TF32 convolutions are exact on every device.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.errors import check_range
from framemend.ops.dct import dct_matrix

_UNIT = 1024


class DctDownsampler(nn.Module):
    """Shrinks by keeping the lowest ``keep`` DCT frequencies of each block of ``factor * keep`` pixels.

    The forward transform, the cut and the small inverse transform are one strided convolution along each
    axis. With ``keep=1`` only DC is left, which is the block's mean.

    Shape:
        - Input: uint8 ``(batch, height, width)``, of any size.
        - Output: uint8 ``(batch, height // factor, width // factor)``, at least one pixel a side.
    """

    def __init__(self, factor: int, keep: int = 4) -> None:
        super().__init__()
        check_range("factor", factor, 1, 4096, whole=True)
        check_range("keep", keep, 1, 16, whole=True)
        self.factor, self.keep = factor, keep
        exact = dct_matrix(keep).T @ dct_matrix(factor * keep)[:keep] / math.sqrt(factor)
        # Rounding the running sum keeps each row's total at exactly one, so flat areas keep their value.
        sums = (exact.cumsum(1) * _UNIT).round()
        weight = sums.diff(prepend=torch.zeros_like(sums[:, :1]))
        self.weight = nn.Buffer(weight.float()[:, None, :, None], persistent=False)

    def forward(self, plane: Tensor) -> Tensor:
        return self._shrink_rows(self._shrink_rows(plane).mT).mT.contiguous()

    def _shrink_rows(self, plane: Tensor) -> Tensor:
        height, block = plane.shape[1], self.factor * self.keep
        padded = torch.cat([plane, plane[:, -1:].expand(-1, -height % block, -1)], 1)
        phases = functional.conv2d(padded[:, None].float(), self.weight, stride=(block, 1))
        rows = phases.transpose(1, 2).flatten(1, 2)[:, : max(1, height // self.factor)]
        return (rows.round() / _UNIT).round().clamp(0, 255).to(torch.uint8)


class SobelEdges(nn.Module):
    """Marks the pixels with the strongest Sobel gradients of each picture. The border is repeated.

    Args:
        share: The largest share of pixels to mark. Pixels that tie at the threshold are not marked.

    Shape:
        - Input: uint8 ``(batch, height, width)``.
        - Output: uint8 of the same shape, 255 at edges and 0 elsewhere.
    """

    def __init__(self, share: float = 0.6) -> None:
        super().__init__()
        check_range("edge_share", share, 0.01, 0.99)
        self.share = share
        across = torch.outer(torch.tensor([1.0, 2, 1]), torch.tensor([-1.0, 0, 1]))
        self.weight = nn.Buffer(torch.stack([across, across.T])[:, None], persistent=False)

    def energy(self, plane: Tensor) -> Tensor:
        """The squared magnitude of the gradient, as float32."""
        padded = functional.pad(plane[:, None].float(), (1, 1, 1, 1), mode="replicate")
        return functional.conv2d(padded, self.weight).round().square().sum(1)

    def forward(self, plane: Tensor) -> Tensor:
        energy = self.energy(plane)
        count = energy[0].numel()
        threshold = energy.flatten(1).kthvalue(max(1, count - int(self.share * count))).values
        return (energy > threshold[:, None, None]).to(torch.uint8) * 255
