"""The block codec's prediction in floating point, with gradients. It lacks only the codec's rounding."""

import torch
from torch import Tensor

from framemend.ops.blocks import enlarge
from framemend.ops.motion_cpu import LUMA_TAPS


def warp(reference: Tensor, vectors: Tensor) -> Tensor:
    """Motion compensation with the codec's luma filter, whose taps change linearly between quarter pixels.

    Beyond its edges the reference repeats its border. Gradients reach both arguments.

    Args:
        reference: float ``(batch, channels, height, width)``.
        vectors: float ``(batch, rows, columns, 2)`` as ``(dy, dx)`` in quarter pixels, one for each square
            block: of 16 pixels, of 8 as in :class:`~framemend.Motion`, or of one for a dense flow.

    Example:
        >>> ramp = torch.arange(8.0).expand(1, 1, 8, 8)
        >>> warp(ramp, torch.tensor([0.0, 6.0]).view(1, 1, 1, 2))[0, 0, 0, :4].tolist()
        [1.5, 2.5, 3.5, 4.5]
    """
    if reference.ndim != 4 or vectors.ndim != 4 or not (reference.is_floating_point() and vectors.numel()):
        raise ValueError("reference must be float (batch, channels, height, width), and vectors have 4 axes")
    batch, channels, height, width = reference.shape
    block = max(1, height // vectors.shape[1])
    if vectors.shape != (batch, height / block, width / block, 2):
        raise ValueError(f"vectors {tuple(vectors.shape)} do not tile {tuple(reference.shape)} with squares")
    quarters = vectors.detach().floor().long()
    table = reference.new_tensor([*LUMA_TAPS.tolist(), [0, 0, 64, 0]]) / 64
    fraction = (vectors - quarters).to(reference.dtype).unsqueeze(4)
    taps = enlarge(torch.lerp(table[quarters & 3], table[(quarters & 3) + 1], fraction), block)
    first = enlarge((quarters >> 2) - 1, block)
    top = first[..., 0] + torch.arange(height, device=first.device)[:, None]
    left = first[..., 1] + torch.arange(width, device=first.device)

    def term(down: int, across: int) -> Tensor:
        index = (top + down).clamp(0, height - 1) * width + (left + across).clamp(0, width - 1)
        pixels = reference.flatten(2).gather(2, index.view(batch, 1, -1).expand(-1, channels, -1))
        return pixels.view(reference.shape) * (taps[..., 0, down] * taps[..., 1, across]).unsqueeze(1)

    return sum((term(down, across) for down in range(4) for across in range(4)), reference.new_zeros(()))


def leaky_blend(unrestricted: Tensor, confined: Tensor, alpha: Tensor | float) -> Tensor:
    """``alpha * unrestricted + (1 - alpha) * confined``, as :class:`~framemend.codec.LeakyBlend` on floats.

    ``alpha`` may be a learned tensor that broadcasts with the pictures, such as one value for each pixel.
    """
    return confined + alpha * (unrestricted - confined)
