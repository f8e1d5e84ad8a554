"""The block codec's prediction in floating point, with gradients. It lacks only the codec's rounding."""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from framemend.ops.blocks import enlarge
from framemend.ops.motion_cpu import LUMA_TAPS
from framemend.types import DamagedFrame, Motion

_STAYS, _STAYS_WHEN_FILTERED = 0.92, 0.82
"""The share of an error's energy that is counted in the next frame, under a whole and a fractional vector.
Key frames, deblocking and interpolation all wear an error down; these are estimates, not a fit."""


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


def redecode(decoded: Tensor, change: Tensor, motion: Motion) -> Tensor:
    """What a decoder would make of a frame if its reference were different by ``change``.

    The residual stays as it is, so each inter block changes as its prediction does. This joins frames into a loop
    through which gradients see an error spread. For the block codec's luma it lacks only rounding and clipping;
    other codecs interpolate a little differently, and deblock.

    Args:
        decoded: float ``(batch, channels, height, width)``.
        change: Shaped likewise.
        motion: The frame's received vectors.
    """
    inter = enlarge(motion.inter, decoded.shape[2] // motion.inter.shape[1]).unsqueeze(1)
    return decoded + warp(change, motion.vectors.to(change.dtype)) * inter


def onward_phases(steps: Sequence[DamagedFrame], count: int) -> Tensor:
    """For each macroblock of the first frame, the fractions of its vectors in the ``count`` frames that follow.

    Returns:
        int64 ``(batch, rows, columns, count, 2)`` in quarter pixels; zero where a frame has none, and past the end.
    """
    phases = torch.zeros(*steps[0].lost.shape, count, 2, dtype=torch.int64)
    for age, step in enumerate(steps[1 : count + 1]):
        if step.motion is not None:
            phases[..., age, :] = step.motion.vectors[:, ::2, ::2] & 3
    return phases


def passed_on(errors: Tensor, phases: Tensor) -> Tensor:
    """The errors of square windows in their own frame, and in each later frame that predicts from them.

    This is :func:`redecode` for a window that moves as one, so only the fraction of each vector matters.

    Args:
        errors: float ``(windows, side, side)``.
        phases: ``(windows, frames, 2)``, from :func:`onward_phases`.

    Returns:
        ``(windows, 1 + frames, side, side)``.
    """
    filters, passed = _phase_filters(errors.shape[1], errors.dtype, errors.device)[phases], [errors]
    with torch.autocast(errors.device.type, enabled=False):
        for down, across in (pair.unbind(1) for pair in filters.unbind(1)):
            passed.append(down @ passed[-1] @ across.mT)
    return torch.stack(passed, 1)


@functools.cache
def _phase_filters(side: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """``(4, side, side)``: the matrices that :func:`warp` applies along one axis."""
    vectors = functional.pad(torch.arange(4.0).view(4, 1, 1, 1), (0, 1))
    return warp(torch.eye(side, dtype=dtype).expand(4, 1, -1, -1), vectors)[:, 0].to(device)


def error_reach(steps: Sequence[DamagedFrame]) -> list[Tensor]:
    """For each macroblock of consecutive frames, in how many frames an error of it is seen, its own included.

    It follows the loop backwards, as a gradient would, but on the grid of the vectors: each block passes its own
    reach back to the block that it predicts from. What is lost later is concealed from the same place.
    """
    batch, rows, columns = steps[0].lost.shape
    row, column = torch.arange(2 * rows).unsqueeze(1), torch.arange(2 * columns)
    reach = torch.full(
        (batch, 2 * rows, 2 * columns), 1 / (1 - _STAYS_WHEN_FILTERED)
    )  # After the scene's end.
    reaches = []
    for step in reversed(steps):
        reaches.append(functional.avg_pool2d(reach, 2))
        passed = reach * enlarge(step.lost, 2) * _STAYS_WHEN_FILTERED
        if step.motion is not None:
            vectors = step.motion.vectors.long()
            down, across = ((vectors + 16) >> 5).unbind(3)  # From quarter pixels to the nearest block of 8.
            source = (row + down).clamp(0, 2 * rows - 1) * 2 * columns + (column + across).clamp(
                0, 2 * columns - 1
            )
            stays = torch.where((vectors & 3).any(3), _STAYS_WHEN_FILTERED, _STAYS) * step.motion.inter
            passed.flatten(1).scatter_add_(1, source.flatten(1), (reach * stays).flatten(1))
        reach = (1 + passed).clamp(max=1 / (1 - _STAYS))
    return reaches[::-1]
