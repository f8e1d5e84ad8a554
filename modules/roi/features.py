"""The binary pictures in which the robust tracker matches its templates."""

import torch
from torch import Tensor
from torch.nn import functional

MARGIN = 3
"""How far :func:`shading` looks to each side."""
MIRRORED = (0, 1, 3, 2, 4, 5, 6, 7)
"""The channel that each one becomes in a mirror."""


def _box_sum(plane: Tensor) -> Tensor:
    """Sums over 5x5 pixels, two pixels smaller on each side."""
    pairs = plane[:, :-1] + plane[:, 1:]
    rows = pairs[:, :-3] + pairs[:, 2:-1] + plane[:, 4:]
    pairs = rows[..., :-1] + rows[..., 1:]
    return pairs[..., :-3] + pairs[..., 2:-1] + rows[..., 4:]


def shading(luma: Tensor) -> Tensor:
    """Eight yes-or-no questions on the light and shade round each pixel.

    Each compares a difference of pixels with the local contrast, so gain and offset do not matter.

    Args:
        luma: uint8 ``(batch, height, width)``.

    Returns:
        bool ``(batch, 8, height - 6, width - 6)``: darker and brighter than the surroundings, rising and
        falling to the right, rising and falling downwards, on a dark level line, and steeper down than across.
    """
    pixels = luma.to(torch.int16)
    centre, above, below = pixels[:, 1:-1, 1:-1], pixels[:, :-2, 1:-1], pixels[:, 2:, 1:-1]
    across, down = pixels[:, 1:-1, 2:] - pixels[:, 1:-1, :-2], below - above
    # The 1 keeps the noise of flat areas from counting as shading.
    contrast = (_box_sum(across.abs() + down.abs()) >> 6) + 1
    relief = (25 * centre[:, 2:-2, 2:-2] - _box_sum(centre)) >> 3
    across, down, valley = (p[:, 2:-2, 2:-2] for p in (across, down, above + below - 2 * centre))
    answers = [side > contrast for value in (-relief, across, down) for side in (value, -value)]
    return torch.stack([*answers, valley > contrast, down.abs() > across.abs() + 1], 1)


def skin(u: Tensor, v: Tensor) -> Tensor:
    """Whether uint8 chroma has the hue of skin, which lies between red and yellow at every complexion."""
    blue, red = u.to(torch.int16) - 128, v.to(torch.int16) - 128
    return (red > 1) & (red < 48) & (2 * blue < red) & (blue > -2 * red - 8)


def resize(planes: Tensor, size: tuple[int, int]) -> Tensor:
    """Scale uint8 ``(batch, height, width)`` to ``size``, as height and width."""
    scaled = functional.interpolate(planes[:, None].float(), size, mode="bilinear", antialias=True)
    return scaled[:, 0].round().to(torch.uint8)


def cut(plane: Tensor, x: float, y: float, extent: float, side: int) -> Tensor:
    """The square of ``extent`` pixels round a point of uint8 ``(height, width)``, as ``(side, side)``.

    Beyond its edges the picture repeats its border.
    """
    height, width = plane.shape
    size = max(1, round(extent))
    top = min(max(round(y - size / 2), 1 - size), height - 1)
    left = min(max(round(x - size / 2), 1 - size), width - 1)
    inside = plane[None, max(top, 0) : top + size, max(left, 0) : left + size]
    missing = [max(gap, 0) for gap in (-left, left + size - width, -top, top + size - height)]
    return resize(functional.pad(inside.float(), missing, mode="replicate"), (side, side))[0]
