"""The variable-length codes of the block codec, and how many bits they take.

A coefficient is one Huffman symbol (last, run, size), then Exp-Golomb codes for what the symbol could not
hold of run and size, then a sign. The table depends on the block's mode and on the size of the coefficient
before. ``framemend.scripts.fit_tables`` fits the code lengths in ``vlc.json``.
"""

import functools
import json
from importlib import resources
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from framemend.ops.cpu import inlined, kernel, launch
from framemend.ops.dispatch import FastOp
from framemend.ops.simd import leading_zeros, load, maximum, minimum, total

RUN_ESCAPE, SIZE_ESCAPE = 15, 7
"""The largest run, and size less one, in a symbol. Each means "this or more"."""

CONTEXTS = 3
"""Tables for each mode: the first coefficient, one after a size of 1, one after a larger size."""


@functools.cache
def code_lengths(name: str) -> np.ndarray:
    """``events``: ``(2 * CONTEXTS, 256)``. ``patterns`` of coded blocks: ``(2, 64)``. Inter comes first."""
    rows = json.loads(resources.files(__package__).joinpath("vlc.json").read_text())[name]
    return np.array([[int(digit, 36) for digit in row] for row in rows], np.int32)


@functools.cache
def codewords(name: str) -> list[list[str]]:
    """The canonical prefix codes with those lengths."""
    tables = []
    for lengths in code_lengths(name).tolist():
        words, code, previous = [""] * len(lengths), 0, 0
        for length, symbol in sorted((length, symbol) for symbol, length in enumerate(lengths)):
            code <<= length - previous
            words[symbol], code, previous = f"{code:0{length}b}", code + 1, length
        tables.append(words)
    return tables


def unsigned_bits(values: Tensor, order: int | Tensor = 0) -> Tensor:
    """The int32 lengths of the Exp-Golomb codes of integers from 0 to 2**23."""
    exponents = ((values.int() + (1 << order)).float().view(torch.int32) >> 23) - 127
    return 2 * exponents + (1 - order)


def signed_bits(values: Tensor, order: int | Tensor = 0) -> Tensor:
    """The same for integers coded in the order 0, 1, -1, 2, -2 and so on."""
    values = values.int()
    return unsigned_bits(torch.maximum(2 * values - 1, -2 * values), order)


def events(levels: Tensor, intra: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Describe ``(blocks, 64)`` levels, less the DC of intra blocks, as three tensors of that shape.

    Returns:
        Where a symbol is sent; its index in the flattened ``events`` tables; the bits that follow it.
    """
    place = torch.arange(64, device=levels.device)
    first = intra.long().unsqueeze(1)
    sizes = levels.long().abs() * (place >= first)
    sent = sizes > 0
    latest = torch.where(sent, place, first - 1).cummax(1).values
    before = torch.cat([first - 1, latest.narrow(1, 0, 63)], 1)
    runs = (place - before - 1).clamp_min(0)
    context = first * CONTEXTS + sizes.gather(1, before.clamp_min(0)).clamp_max(2) * (before >= first)
    last = place == latest.narrow(1, 63, 1)
    symbols = context * 256 + last * 128 + runs.clamp_max(RUN_ESCAPE) * 8 + (sizes - 1).clamp(0, SIZE_ESCAPE)
    rests = runs - RUN_ESCAPE, sizes - 1 - SIZE_ESCAPE
    run_bits, size_bits = (unsigned_bits(rest.clamp_min(0)) * (rest >= 0) for rest in rests)
    return sent, symbols, run_bits + size_bits + 1


@FastOp
def block_bits(levels: Tensor, intra: Tensor, lengths: Tensor) -> Tensor:
    """The int64 bits of each of ``(blocks, 64)`` levels, given the ``events`` tables' code lengths."""
    sent, symbols, extra = events(levels, intra)
    return ((lengths.take(symbols) + extra) * sent).sum(1)


@inlined
def golomb_bits(rest: int) -> int:
    """:func:`unsigned_bits` for kernels; 0 for a negative number."""
    return 0 if rest < 0 else 127 - 2 * leading_zeros(np.int64(rest + 1))


@inlined
def signed_golomb_bits(value: int, order: int) -> int:
    """:func:`signed_bits` for kernels."""
    return golomb_bits(max(2 * value - 1, -2 * value) >> order) + order


@inlined
def count_bits(own: Any, intra: bool, lengths: Any) -> int:
    """:func:`block_bits` of one block's levels, for kernels."""
    values = load(own, 0, 64)
    left = total(minimum(maximum(values, values * -1), 1))
    k = np.int64(intra)
    left -= k and own[0] != 0
    table, previous, run, bits = k * CONTEXTS, 0, 0, 0
    while left:
        size: Any = abs(np.int64(own[k]))
        if size:
            left -= 1
            symbol = (left == 0) * 128 + min(run, RUN_ESCAPE) * 8 + min(size - 1, SIZE_ESCAPE)
            bits += lengths[table + min(previous, 2), symbol] + 1
            bits += golomb_bits(run - RUN_ESCAPE) + golomb_bits(size - 1 - SIZE_ESCAPE)
            previous, run = size, -1
        k, run = k + 1, run + 1
    return bits


@kernel
def _count(start: int, stop: int, levels: Any, intra: Any, lengths: Any, out: Any) -> None:
    for block in range(start, stop):
        out[block] = count_bits(levels[block], intra[block], lengths)


@block_bits.cpu
def _(levels: Tensor, intra: Tensor, lengths: Tensor) -> Tensor:
    out = torch.empty(len(levels), dtype=torch.int64)
    launch(_count, len(levels), levels, intra, lengths, out, grain=4096)
    return out


def pattern(bits: Tensor, intra: Tensor, places: Tensor) -> Tensor:
    """Each macroblock's index in the flattened ``patterns`` tables, from the bits of its blocks."""
    return intra * 64 + ((bits > 0) * places).sum(1)


def macroblock_bits(bits: Tensor, intra: Tensor, patterns: Tensor, places: Tensor) -> Tensor:
    """:meth:`TextureBits.total` as a function of that module's tables."""
    return bits.sum(1) + patterns.take(pattern(bits, intra, places))


class TextureBits(nn.Module):
    """Counts the bits of coefficients without writing them.

    Shape:
        - Input: int16 ``(macroblocks, 6, 64)`` levels and bool ``(macroblocks,)``, True where intra.
        - Output: int64 ``(macroblocks, 6)``, without the DC of intra blocks.
    """

    def __init__(self) -> None:
        super().__init__()
        self.events = nn.Buffer(torch.tensor(code_lengths("events")), persistent=False)
        self.patterns = nn.Buffer(torch.tensor(code_lengths("patterns")), persistent=False)
        self.places = nn.Buffer(2 ** torch.arange(6), persistent=False)

    def forward(self, levels: Tensor, intra: Tensor) -> Tensor:
        return block_bits(levels.flatten(0, 1), intra.repeat_interleave(6), self.events).view(-1, 6)

    def total(self, bits: Tensor, intra: Tensor) -> Tensor:
        """The bits of each macroblock's blocks and of its pattern."""
        return macroblock_bits(bits, intra, self.patterns, self.places)
