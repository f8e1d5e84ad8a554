"""Coding what a prediction leaves: transform, quantise, and drop the blocks that are not worth their bits."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from framemend.codec.block.quantiser import UNIT, dc_step, dequantise, quantise
from framemend.codec.block.symbols import coding_blocks
from framemend.codec.block.vlc import TextureBits, block_bits, count_bits, macroblock_bits
from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dct import BlockDct, transform, transform_block
from framemend.ops.dispatch import FastOp
from framemend.ops.simd import cast, load, maximum, minimum, splat, store, total
from framemend.types import Frame


class Texture(NamedTuple):
    """The coded residual of each macroblock. Errors are squared, and in the units of coefficients.

    Attributes:
        levels: int16 ``(macroblocks, 6, 64)``.
        bits: int64 ``(macroblocks,)``, of the levels and their pattern, without intra DC values.
        cost: int64, the error that remains plus the price of those bits.
        skip_error: int64, the error if the macroblock is copied from the reference instead.
    """

    levels: Tensor
    bits: Tensor
    cost: Tensor
    skip_error: Tensor


def bit_price(quantisers: Any) -> Any:
    """The squared error that one bit is worth: 1.2 squared quantisers, as fitted on the training clips."""
    return (12 * quantisers * quantisers + 5) // 10


def code_texture(
    source: Frame,
    prediction: Frame,
    reference: Frame,
    intra: Tensor,
    quantisers: Tensor,
    dct: BlockDct,
    vlc: TextureBits,
) -> Texture:
    """Code one ``source`` picture against a batch of predictions.

    ``intra`` is bool and ``quantisers`` int32, each with an entry for every macroblock of the batch.
    """
    planes = [*source.planes, *prediction.planes, *reference.planes]
    return Texture(
        *_code_texture(
            intra, quantisers, planes, [dct.matrix, dct.zigzag, vlc.events, vlc.patterns, vlc.places]
        )
    )


@FastOp
def _code_texture(
    intra: Tensor, quantisers: Tensor, planes: list[Tensor], tables: list[Tensor]
) -> list[Tensor]:
    matrix, zigzag, events, patterns, places = tables
    source = coding_blocks(Frame(*planes[:3])).short()
    residual, change = (
        (source - coding_blocks(Frame(*own)).view(-1, *source.shape)).view(-1, 64)
        for own in (planes[3:6], planes[6:])
    )
    intra_blocks, steps = (each.unsqueeze(1).expand(-1, 6).flatten() for each in (intra, quantisers))
    coefficients = transform(residual, matrix, zigzag, False)
    levels = quantise(coefficients, intra_blocks, steps)
    errors = torch.stack(
        [coefficients - dequantise(levels, intra_blocks, steps), coefficients.int(), change.int()]
    )
    error, energy, skip_error = errors.long().square().sum(2).view(3, -1, 6)
    bits, price = block_bits(levels, intra_blocks, events).view(-1, 6), bit_price(quantisers.long())
    keep = intra.unsqueeze(1) | (error + price.unsqueeze(1) * (bits + 1) < energy)
    bits = macroblock_bits(bits * keep, intra, patterns, places)
    cost = torch.where(keep, error, energy).sum(1) + price * bits
    return [levels.view(-1, 6, 64) * keep.unsqueeze(2), bits, cost, skip_error.sum(1) * UNIT**2]


_bit_price = inlined(bit_price)


@inlined
def _differences(
    source: Any, prediction: Any, reference: Any, n: int, top: int, left: int, block: Any
) -> Any:
    """Put one block's residual into ``block``, and return its squared error against the reference."""
    _, height, width = source.shape
    squares = splat(0, np.int32, 8)
    for y in range(8):
        here, there = (top + y) * width + left, (n * height + top + y) * width + left
        pixels = cast(load(source, here, 8), np.int32)
        store(block, 8 * y, pixels - cast(load(prediction, there, 8), np.int32))
        change = pixels - cast(load(reference, there, 8), np.int32)
        squares += change * change
    return total(squares)


@inlined
def _quantised(block: Any, zigzag: Any, intra: bool, q: int, dead_zone: int, levels: Any) -> Any:
    """Fill ``levels``, and return by how much they lower the squared error."""
    step, gain = dc_step(q), 0
    for k in range(64):
        coefficient = block[zigzag[k] & 63]
        size: Any = abs(np.int64(coefficient))
        if k == 0 and intra:
            level = np.uint32(size + step // 2) // np.uint32(step)
            value = np.int64(level) * step
        elif size >= 2 * q + dead_zone:
            level = np.uint32(size - dead_zone) // np.uint32(2 * q)
            value = (2 * np.int64(level) + 1) * q
        else:
            continue
        levels[k] = np.int64(level) * np.sign(coefficient)
        gain += size**2 - (size - value) ** 2
    return gain


@inlined
def _code_macroblock(
    at: int, intra: Any, quantisers: Any, planes: Any, dct: Any, vlc: Any, levels: Any, out: Any, room: Any
) -> None:
    (matrix, transposed, zigzag), (events, patterns), (block, half) = dct, vlc, room
    rows, columns = planes[0].shape[1] // 16, planes[0].shape[2] // 16
    n, top, left = at // (rows * columns), at // columns % rows * 8, at % columns * 8
    q, own = np.int64(quantisers[at]), intra[at]
    price, dead_zone = _bit_price(q), 0 if own else q // 2
    bits = error = skip_error = pattern = 0
    for b in range(6):
        plane, y, x = (0, 2 * top + b // 2 * 8, 2 * left + b % 2 * 8) if b < 4 else (b - 3, top, left)
        skip_error += _differences(planes[plane], planes[3 + plane], planes[6 + plane], n, y, x, block)
        transform_block(block, half, matrix, transposed, False)
        values = load(block, 0, 64)
        sizes = maximum(values, values * -1)
        # A residual of 8 bits has less than 2**31 of energy, even in sixteenths.
        error += total(sizes * sizes)
        if own or total(minimum(maximum(sizes - (2 * q + dead_zone - 1), 0), 1)):
            gain = _quantised(block, zigzag, own, q, dead_zone, levels[at, b])
            spent = count_bits(levels[at, b], own, events)
            if own or price * (spent + 1) < gain:
                bits, error, pattern = bits + spent, error - gain, pattern + ((spent > 0) << b)
            else:
                store(levels, (6 * at + b) * 64, splat(0, np.int16, 64))
    bits += patterns[np.int64(own), pattern]
    out[0][at], out[1][at], out[2][at] = bits, error + price * bits, skip_error * UNIT**2


@kernel
def _code(
    start: int, stop: int, intra: Any, quantisers: Any, planes: Any, dct: Any, vlc: Any, levels: Any, out: Any
) -> None:
    room = np.empty(64, np.int32), np.empty(64, np.int32)
    for at in range(start, stop):
        _code_macroblock(at, intra, quantisers, planes, dct, vlc, levels, out, room)


@_code_texture.cpu
def _(intra: Tensor, quantisers: Tensor, planes: list[Tensor], tables: list[Tensor]) -> list[Tensor]:
    matrix, zigzag, events, patterns, _ = tables
    levels = torch.zeros(len(intra), 6, 64, dtype=torch.int16)
    out = [torch.empty(len(intra), dtype=torch.int64) for _ in range(3)]
    dct, vlc = [matrix, matrix.T, zigzag], [events, patterns]
    launch(_code, len(intra), intra, quantisers, planes, dct, vlc, levels, out, grain=150)
    return [levels, *out]
