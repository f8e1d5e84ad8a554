"""The binary pictures in which the robust tracker matches its templates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from framemend.ops.cpu import kernel, launch
from framemend.ops.dispatch import FastOp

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


@FastOp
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


@kernel
def _shade(start: int, stop: int, luma: Any, out: Any) -> None:
    _, height, width = luma.shape
    across, down = np.zeros((2, height, width), np.int16)
    steepness, light = np.zeros((2, height, width), np.int16)
    columns = np.zeros((2, width), np.int16)
    for n in range(start, stop):
        for y in range(1, height - 1):
            above, row, below = luma[n, y - 1], luma[n, y], luma[n, y + 1]
            for x in range(width - 2):
                across[y, x] = np.int16(row[x + 2]) - row[x]
                down[y, x] = np.int16(below[x + 1]) - above[x + 1]
            for x in range(width - 2):
                steepness[y, x], light[y, x] = abs(across[y, x]) + abs(down[y, x]), row[x + 1]
        for y in range(height - 2 * MARGIN):
            columns[:] = 0
            for k in range(1, 6):
                for x in range(width):
                    columns[0, x] += steepness[y + k, x]
                    columns[1, x] += light[y + k, x]
            steep, lit, middle = columns[0], columns[1], y + MARGIN
            for x in range(width - 2 * MARGIN):
                contrast = (steep[x] + steep[x + 1] + steep[x + 2] + steep[x + 3] + steep[x + 4] >> 6) + 1
                centre, dx, dy = light[middle, x + 2], across[middle, x + 2], down[middle, x + 2]
                relief = 25 * centre - (lit[x] + lit[x + 1] + lit[x + 2] + lit[x + 3] + lit[x + 4]) >> 3
                valley = light[middle - 1, x + 2] + light[middle + 1, x + 2] - 2 * centre
                out[n, 0, y, x], out[n, 1, y, x] = -relief > contrast, relief > contrast
                out[n, 2, y, x], out[n, 3, y, x] = dx > contrast, -dx > contrast
                out[n, 4, y, x], out[n, 5, y, x] = dy > contrast, -dy > contrast
                out[n, 6, y, x], out[n, 7, y, x] = valley > contrast, abs(dy) > abs(dx) + 1


@shading.cpu
def _(luma: Tensor) -> Tensor:
    batch, height, width = luma.shape
    out = torch.empty(batch, len(MIRRORED), height - 2 * MARGIN, width - 2 * MARGIN, dtype=torch.bool)
    launch(_shade, batch, luma, out, grain=1 + 10**5 // (height * width))
    return out


def skin(u: Tensor, v: Tensor) -> Tensor:
    """uint8: 255 where a batch of chroma has the hue of skin, between red and yellow at every complexion.

    A picture without colour says nothing against skin, and is 255 all over.
    """
    blue, red = u.to(torch.int16) - 128, v.to(torch.int16) - 128
    grey = torch.stack([plane.amax((1, 2)) - plane.amin((1, 2)) <= 4 for plane in (u, v)]).all(0)
    hue = (red > 1) & (red < 48) & (2 * blue < red) & (blue > -2 * red - 8)
    return (hue | grey[:, None, None]).to(torch.uint8) * 255


def resize(planes: Tensor, size: tuple[int, int]) -> Tensor:
    """Scale uint8 ``(batch, height, width)`` to ``size``, as height and width."""
    scaled = functional.interpolate(planes[:, None].float(), size, mode="bilinear", antialias=True)
    return scaled[:, 0].round().to(torch.uint8)


def cut(planes: Tensor, squares: Sequence[Sequence[float]], scale: float, side: int) -> Tensor:
    """The same patches of several pictures, which repeat their border beyond their edges.

    Args:
        planes: uint8 ``(..., height, width)``.
        squares: Each starts with x and y of its middle, and its side, in pixels.
        scale: How many times larger than its square a patch is.
        side: The side of the result, in which each pixel is the mean of four samples.

    Returns:
        uint8 ``(pictures * squares, side, side)``.
    """
    height, width = planes.shape[-2:]
    steps = ((np.arange(2 * side) + 0.5) / side - 1) * scale / 2
    x, y, extent = np.array([square[:3] for square in squares]).T[..., None]
    grid = np.empty((len(squares), 2 * side, 2 * side, 2), np.float32)
    grid[..., 0] = (2 * (x + extent * steps) / width - 1)[:, None]
    grid[..., 1] = (2 * (y + extent * steps) / height - 1)[:, :, None]
    places = torch.from_numpy(grid).to(planes.device).flatten(0, 1)[None]
    samples = functional.grid_sample(
        planes.float().reshape(1, -1, height, width), places, "bilinear", "border", False
    )
    return functional.avg_pool2d(samples, 2).round().to(torch.uint8).view(-1, side, side)
