"""Block matching by the sum of absolute differences (SAD)."""

import functools
from typing import NamedTuple

import torch
from torch import Tensor, nn

from framemend.errors import check_range
from framemend.ops import sad_cpu
from framemend.ops.blocks import pad_edges, to_blocks
from framemend.ops.dispatch import FastOp, lazily, tiles
from framemend.ops.motion import noise

_RANK_BITS = 24
FORBIDDEN = 2**31 - 1
"""The cost of a block that has no allowed candidate."""


class Match(NamedTuple):
    """The best candidates: int16 ``(..., 2)`` vectors in whole pixels, and their int32 ``(...)`` costs."""

    vectors: Tensor
    cost: Tensor


def unfold_sad(templates: Tensor, windows: Tensor) -> Tensor:
    """The SAD of ``(..., h, w)`` templates at each place in ``(..., H, W)`` windows, all at once."""
    height, width = templates.shape[-2:]
    candidates = windows.to(torch.int16).unfold(-2, height, 1).unfold(-2, width, 1)
    differences = candidates - templates.to(torch.int16)[..., None, None, :, :]
    return differences.abs_().sum((-2, -1), dtype=torch.int32)


def _windows(padded: Tensor, block: int, search_range: int) -> Tensor:
    side = block + 2 * search_range
    return padded.unfold(1, side, block).unfold(2, side, block)


@FastOp
def sad_volume(templates: Tensor, windows: Tensor) -> Tensor:
    """:func:`unfold_sad` of uint8 ``(n, h, w)`` and ``(n, H, W)``, within the memory budget."""
    _, height, width = templates.shape
    size = 6 * height * width * (windows.shape[1] - height + 1) * (windows.shape[2] - width + 1)
    return torch.cat([unfold_sad(templates[part], windows[part]) for part in tiles(len(templates), size)])


@FastOp
def full_search(current: Tensor, padded: Tensor, bias: Tensor, block: int) -> Tensor:
    """For each block, the least of ``(SAD << 24) + bias`` over the candidates of an int64 square ``bias``."""
    templates, windows = to_blocks(current, block), _windows(padded, block, len(bias) // 2)
    batch, rows, columns = templates.shape[:3]
    keys = []
    for part in tiles(rows, batch * columns * (16 * bias.numel() + windows.shape[-1] ** 2)):
        costs = sad_volume.reference(templates[:, part].flatten(0, 2), windows[:, part].flatten(0, 2))
        keys.append(((costs.long() << _RANK_BITS) + bias).amin((1, 2)).view(batch, -1, columns))
    return torch.cat(keys, 1)


sad_volume.cpu(sad_cpu.sad_volume)


@full_search.cpu
def _(current: Tensor, padded: Tensor, bias: Tensor, block: int) -> Tensor:
    if block == 16:
        return sad_cpu.full_search(current, padded, bias, _RANK_BITS)
    templates = to_blocks(current, block)
    costs = sad_volume(templates.flatten(0, 2), _windows(padded, block, len(bias) // 2).flatten(0, 2))
    return ((costs.long() << _RANK_BITS) + bias).amin((1, 2)).view(templates.shape[:3])


@functools.cache
def _ranking(height: int, width: int) -> tuple[Tensor, Tensor]:
    """Each candidate's place in the tie order, and the vector of each place."""
    with torch._subclasses.fake_tensor.unset_fake_temporarily():
        axes = (torch.arange(size) - (size - 1) // 2 for size in (height, width))
        vectors = torch.cartesian_prod(*axes)
        order = vectors.square().sum(1).argsort(stable=True)
        return order.argsort().view(height, width), vectors[order].to(torch.int16)


sad_volume.cuda(
    lazily("framemend.ops.sad_triton", "sad_volume"), lambda: (noise(3, 12, 16), noise(3, 21, 37))
)
full_search.cuda(
    lazily("framemend.ops.sad_triton", "full_search", _RANK_BITS),
    lambda: (noise(2, 32, 48), noise(2, 42, 58), _ranking(11, 11)[0], 16),
)


def _unpack(keys: Tensor, vectors: Tensor) -> Match:
    cost = (keys >> _RANK_BITS).clamp_max(FORBIDDEN).int()
    return Match(vectors.to(keys.device)[keys & (1 << _RANK_BITS) - 1], cost)


class SadMatcher(nn.Module):
    """Exhaustive block matching: ``cost(dy, dx) = sum |current(y, x) - reference(y + dy, x + dx)|``.

    Of equal costs the shortest vector wins, and of equal lengths the first in raster order. Beyond its
    edges the reference repeats its border.

    Args:
        block: Side of the blocks.
        search_range: Largest displacement along each axis.

    Shape:
        - Input: uint8 ``(batch, height, width)``, twice, with sides that are multiples of ``block``.
        - Output: a :class:`Match` for each of ``(batch, rows, columns)`` blocks.

    Example:
        >>> picture = torch.randperm(48 * 48).view(1, 48, 48).to(torch.uint8)
        >>> SadMatcher(search_range=4)(picture, picture.roll((1, -3), (1, 2))).vectors[0, 1, 1].tolist()
        [1, -3]
    """

    def __init__(self, block: int = 16, search_range: int = 16) -> None:
        super().__init__()
        check_range("block", block, 1, 256, whole=True)
        check_range("search_range", search_range, 0, 256, whole=True)
        self.block, self.search_range = block, search_range
        ranking = _ranking(*[2 * search_range + 1] * 2)
        self.ranks, self.vectors = (nn.Buffer(table, persistent=False) for table in ranking)

    def forward(
        self, current: Tensor, reference: Tensor, allowed: Tensor | None = None, penalty: Tensor | None = None
    ) -> Match:
        """Find each block's best vector.

        Args:
            current: The pictures whose blocks are looked for.
            reference: The pictures that are searched.
            allowed: bool, broadcastable to the shape of :meth:`costs`. A block with no allowed candidate
                gets the zero vector and the cost ``FORBIDDEN``.
            penalty: Integers ``(side, side)`` added to the costs of every block, such as a vector's rate.
        """
        if allowed is not None:
            return self.best(self.costs(current, reference), allowed, penalty)
        bias = self.ranks.to(current.device)
        if penalty is not None:
            bias = bias + (penalty.long() << _RANK_BITS)
        return _unpack(full_search(current, self._padded(current, reference), bias, self.block), self.vectors)

    def costs(self, current: Tensor, reference: Tensor) -> Tensor:
        """The int32 cost volume ``(batch, rows, columns, side, side)``, with ``side = 2 * search_range + 1``."""
        templates, windows = self.cut(current, reference)
        return self.volume(templates.flatten(0, 2), windows.flatten(0, 2)).unflatten(0, templates.shape[:3])

    def cut(self, current: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
        """Views of each block and of its search window, ``(batch, rows, columns, ...)``."""
        padded = self._padded(current, reference)
        return to_blocks(current, self.block), _windows(padded, self.block, self.search_range)

    def volume(self, templates: Tensor, windows: Tensor) -> Tensor:
        """The int32 ``(n, H - h + 1, W - w + 1)`` costs of uint8 ``(n, h, w)`` in uint8 ``(n, H, W)``."""
        fits = templates.ndim == windows.ndim == 3 and len(templates) == len(windows)
        if not fits or templates.shape[1] > windows.shape[1] or templates.shape[2] > windows.shape[2]:
            raise ValueError(f"templates {tuple(templates.shape)} do not fit windows {tuple(windows.shape)}")
        if not templates.dtype == windows.dtype == torch.uint8:
            raise ValueError(
                f"templates and windows must be uint8, not {templates.dtype} and {windows.dtype}"
            )
        return sad_volume(templates, windows)

    def locate(self, templates: Tensor, windows: Tensor, allowed: Tensor | None = None) -> Match:
        """The best place of each template in its window, as an offset from the middle of :meth:`volume`."""
        return self.best(self.volume(templates, windows), allowed)

    def passes(self, templates: Tensor, windows: Tensor) -> Tensor:
        """:meth:`volume` in four passes, one for each quadrant of the templates, in raster order.

        Returns:
            int32 ``(n, 4, H - h + 1, W - w + 1)``, the running sums; the last is the whole volume.
        """
        if templates.shape[1] % 2 or templates.shape[2] % 2:
            raise ValueError(f"four passes need templates with even sides, not {tuple(templates.shape)}")
        h, w = templates.shape[1] // 2, templates.shape[2] // 2
        tall, wide = windows.shape[1] - h, windows.shape[2] - w
        parts = [
            self.volume(templates[:, y : y + h, x : x + w], windows[:, y : y + tall, x : x + wide])
            for y in (0, h)
            for x in (0, w)
        ]
        return torch.stack(parts, 1).cumsum(1, dtype=torch.int32)

    @staticmethod
    def best(costs: Tensor, allowed: Tensor | None = None, penalty: Tensor | None = None) -> Match:
        """Apply the tie rule to integer costs ``(..., ny, nx)``, whose middle is the zero vector."""
        ranks, vectors = _ranking(*costs.shape[-2:])
        total = costs.long() if penalty is None else costs.long() + penalty
        if allowed is not None:
            total = total.masked_fill(~allowed, FORBIDDEN)
        return _unpack(((total << _RANK_BITS) + ranks.to(costs.device)).amin((-2, -1)), vectors)

    def _padded(self, current: Tensor, reference: Tensor) -> Tensor:
        whole = current.ndim == 3 and not current.shape[1] % self.block and not current.shape[2] % self.block
        if (
            not whole
            or current.shape != reference.shape
            or not current.dtype == reference.dtype == torch.uint8
        ):
            raise ValueError(
                f"both pictures must be uint8 (batch, height, width) in multiples of {self.block}, not "
                f"{current.dtype} {tuple(current.shape)} and {reference.dtype} {tuple(reference.shape)}"
            )
        return pad_edges(reference, self.search_range)
