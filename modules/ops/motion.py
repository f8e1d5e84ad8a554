"""Quarter-pixel motion compensation, in integers.

Luma passes a four-tap cubic filter across and then down, rounded after each. Chroma is bilinear at an eighth
of a pixel. Beyond its edges the reference repeats its border.
"""

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake

from framemend.ops import motion_cpu
from framemend.ops.blocks import from_blocks, paste, to_blocks
from framemend.ops.dispatch import FastOp, draws, lazily
from framemend.types import Frame, Motion

_LONGEST = 8191
"""The longest vector that H.264 allows, in quarter pixels (table A-1)."""


def _patches(plane: Tensor, whole: Tensor, size: int, before: int, after: int) -> Tensor:
    """Each block moved by ``whole`` pixels, with a border: ``(batch, rows, columns, side, side)``."""
    batch, height, width = plane.shape
    span = torch.arange(-before, size + after, device=plane.device)
    top = torch.arange(0, height, size, device=plane.device).unsqueeze(1) + whole.select(-1, 0)
    left = torch.arange(0, width, size, device=plane.device) + whole.select(-1, 1)
    ys, xs = (top.unsqueeze(-1) + span).clamp(0, height - 1), (left.unsqueeze(-1) + span).clamp(0, width - 1)
    index = (ys.unsqueeze(-1) * width + xs.unsqueeze(-2)).expand(batch, -1, -1, -1, -1)
    return plane.flatten(1).gather(1, index.flatten(1)).view(index.shape).to(torch.int16)


def _filter(patches: Tensor, taps: Tensor, axis: int) -> Tensor:
    size = patches.shape[axis] - taps.shape[-1] + 1
    terms = (
        patches.narrow(axis, i, size) * tap.view(*tap.shape, 1, 1) for i, tap in enumerate(taps.unbind(-1))
    )
    return sum(terms, patches.new_zeros(()))


def luma_blocks(plane: Tensor, vectors: Tensor, margin: int = 0) -> Tensor:
    """Predicted macroblocks with ``margin`` pixels around them: uint8 ``(batch, rows, columns, side, side)``."""
    vectors = vectors.long()
    # While tracing, tensors are fake and do not mix with a real one from a cache.
    table = (
        plane.new_tensor(motion_cpu.LUMA_TAPS.tolist(), dtype=torch.int16)
        if is_fake(plane)
        else motion_cpu.luma_taps(plane.device)
    )
    down, across = torch.nn.functional.embedding(vectors & 3, table).unbind(-2)
    rows = (_filter(_patches(plane, vectors >> 2, 16, margin + 1, margin + 2), across, -1) + 32) >> 6
    return ((_filter(rows, down, -2) + 32) >> 6).clamp(0, 255).to(torch.uint8)


def _chroma_blocks(plane: Tensor, vectors: Tensor) -> Tensor:
    down, across = torch.stack([8 - (vectors & 7), vectors & 7], -1).unbind(-2)
    rows = _filter(_patches(plane, vectors.long() >> 3, 8, 0, 1), across, -1)
    return ((_filter(rows, down, -2) + 32) >> 6).to(torch.uint8)


@FastOp
def _compensate(vectors: Tensor, reference: list[Tensor], base: list[Tensor], where: Tensor) -> list[Tensor]:
    y, u, v = reference
    frame = Frame(*map(from_blocks, (luma_blocks(y, vectors), *(_chroma_blocks(p, vectors) for p in (u, v)))))
    batch, height, width = y.shape
    return list(
        paste(Frame(*base) if base else Frame.grey(batch, height, width, y.device), frame, where).planes
    )


def no_motion(lost: Tensor) -> Motion:
    """The motion of pictures in which no block has a vector; ``lost`` gives their macroblocks and their device."""
    blocks = len(lost), 2 * lost.shape[1], 2 * lost.shape[2]
    return Motion(lost.new_zeros(*blocks, 2, dtype=torch.int16), lost.new_zeros(blocks))


def scaled(motion: Motion, frames: int, spanned: Tensor | int) -> Motion:
    """Vectors that span so many ``frames`` in place of those ``spanned``, which may be given for each block."""
    divisor = spanned.unsqueeze(-1) if isinstance(spanned, Tensor) else spanned
    vectors = (2 * frames * motion.vectors.int() + divisor) // (2 * divisor)
    return Motion(vectors.clamp_(-_LONGEST, _LONGEST).short(), motion.inter)


def either(where: Tensor, first: Motion, second: Motion) -> Motion:
    """The ``first`` motion in the blocks that are marked, and the ``second`` in the others."""
    # Each vector as one int32, as a mask that is broadcast over its two parts does not vectorise.
    one, other = (motion.vectors.contiguous().view(torch.int32) for motion in (first, second))
    packed = torch.where(where.unsqueeze(3), one, other)
    return Motion(packed.view(torch.int16), where & first.inter | ~where & second.inter)


def carried(motion: Motion, shifts: Tensor, ranks: Tensor | int = 0) -> Motion:
    """Move each block's vector by its ``shifts`` in quarter pixels, to the nearest block.

    Of several that meet, the one with the highest of the ``ranks`` stays, and then the last in raster order.
    """
    _, rows, columns = motion.inter.shape
    steps, count, device = shifts.long() + 16 >> 5, rows * columns, shifts.device
    row = steps[..., 0] + torch.arange(rows, device=device).unsqueeze(1)
    column = steps[..., 1] + torch.arange(columns, device=device)
    inside = motion.inter & (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    keys = torch.where(
        inside, ranks * count + torch.arange(count, device=device).view(rows, columns), -1
    ).flatten(1)
    winners = torch.full_like(keys, -1).scatter_reduce_(
        1, ((row * columns + column) * inside).flatten(1), keys, "amax"
    )
    vectors = motion.vectors.flatten(1, 2).take_along_dim((winners % count).unsqueeze(2), 1)
    return Motion(vectors.view_as(motion.vectors), torch.ones_like(inside)).where(
        (winners >= 0).view_as(inside)
    )


def noise(*shape: int) -> Tensor:
    """Fixed random bytes, on which a CUDA kernel is checked against its reference."""
    return draws()(256, *shape).byte()


_compensate.cpu(motion_cpu.compensate)
_compensate.cuda(
    lazily("framemend.ops.motion_triton", "compensate"),
    lambda: (
        noise(2, 2, 3, 2).short() - 128,
        [noise(2, 32, 48), noise(2, 16, 24), ~noise(2, 16, 24)],
        [],
        noise(2, 2, 3) > 64,
    ),
)


def _check(reference: Tensor, vectors: Tensor, axes: int) -> None:
    batch, height, width = reference.shape
    fits = vectors.ndim == axes and len(vectors) in (1, batch) and vectors.shape[-1] == 2
    if not fits or vectors.shape[1:3] != (height // 16, width // 16) or vectors.dtype != torch.int16:
        raise ValueError(
            f"vectors must be int16, for (1 or {batch}, {height // 16}, {width // 16}) macroblocks, "
            f"not {vectors.dtype} {tuple(vectors.shape)}"
        )


def compensate(
    reference: Frame, vectors: Tensor, base: Frame | None = None, where: Tensor | None = None
) -> Frame:
    """Predict each macroblock from ``reference``.

    Args:
        reference: The pictures to predict from.
        vectors: int16 ``(batch or 1, rows, columns, 2)``, in quarter pixels.
        base: The pictures that give the macroblocks outside ``where``; by default these are grey.
        where: bool ``(batch or 1, rows, columns)``, the macroblocks to predict; by default all.

    Example:
        >>> ramp = torch.arange(0, 128, 4, dtype=torch.uint8).expand(1, 16, 32)
        >>> frame = Frame(ramp, ramp[:, :8, :16], ramp[:, :8, :16])
        >>> compensate(frame, torch.tensor([0, 2], dtype=torch.int16).expand(1, 1, 2, 2)).y[0, 0, 4:7].tolist()
        [18, 22, 26]
    """
    _check(reference.y, vectors, 4)
    if base is not None and base.y.shape != reference.y.shape:
        raise ValueError(f"base must be {tuple(reference.y.shape)}, not {tuple(base.y.shape)}")
    where = vectors.new_ones((), dtype=torch.bool) if where is None else where
    planes = [] if base is None else list(base.planes)
    return Frame(
        *_compensate(vectors, list(reference.planes), planes, where.expand(reference.batch, *reference.grid))
    )


@FastOp
def _candidate_costs(current: Tensor, reference: Tensor, candidates: Tensor, where: Tensor) -> Tensor:
    blocks = to_blocks(current, 16).to(torch.int16)
    costs = [(luma_blocks(reference, v) - blocks).abs().sum((-2, -1)) for v in candidates.unbind(3)]
    return (torch.stack(costs, -1) * where.unsqueeze(-1)).int()


_candidate_costs.cpu(motion_cpu.candidate_costs)
_candidate_costs.cuda(
    lazily("framemend.ops.motion_triton", "candidate_costs"),
    lambda: (noise(1, 32, 48), ~noise(2, 32, 48), noise(2, 2, 3, 3, 2).short() - 128, noise(2, 2, 3) > 64),
)


def candidate_costs(current: Tensor, reference: Tensor, candidates: Tensor, where: Tensor) -> Tensor:
    """The SAD of each luma macroblock against its predictions by ``(batch, rows, columns, k, 2)`` candidates.

    Returns:
        int32 ``(batch, rows, columns, k)``; zero outside the bool ``(batch, rows, columns)`` mask ``where``.
    """
    _check(reference, candidates, 5)
    return _candidate_costs(current, reference, candidates, where)
