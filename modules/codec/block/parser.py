"""Bytes to symbols. A packet that is cut, garbled or out of place counts as lost."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from framemend.codec.block import syntax
from framemend.codec.block.bits import BadBits, BitReader, fixed
from framemend.codec.block.quantiser import UNIT
from framemend.codec.block.symbols import Mode, Predictors, Symbols
from framemend.codec.block.syntax import FrameFormat
from framemend.codec.block.vlc import CONTEXTS, RUN_ESCAPE, SIZE_ESCAPE, codewords
from framemend.codec.block.writer import checksum
from framemend.types import LARGEST_QP_OFFSET, Packets

_LARGEST = 4095
"""No level, and no coded vector, is larger."""

_MODES = {intra: {word: mode for mode, word in words.items()} for intra, words in syntax.MODE_WORDS.items()}


class Entry(NamedTuple):
    """One macroblock of a motion partition."""

    position: int
    mode: int
    vector: tuple[int, int]
    confined: tuple[int, int]


class ParsedPacket(NamedTuple):
    number: int
    last: bool
    quantiser: int
    entries: list[Entry]
    levels: list[list[list[int]]]
    offsets: list[int]


@functools.cache
def _tables(name: str) -> list[dict[str, int]]:
    return [{word: symbol for symbol, word in enumerate(words)} for words in codewords(name)]


def _bounded(value: int) -> int:
    if abs(value) > _LARGEST:
        raise BadBits
    return value


def _vector(reader: BitReader, predicted: tuple[int, int], order: int = 0) -> tuple[int, int]:
    return _bounded(predicted[0] + reader.signed(order)), _bounded(predicted[1] + reader.signed(order))


def read_motion(reader: BitReader, form: FrameFormat, order: int = 0) -> Iterator[Entry]:
    """Read a motion partition, yielding each macroblock as soon as all its bits are in."""
    position, count, vector = reader.fixed(form.index_bits), reader.fixed(form.index_bits), (0, 0)
    for _ in range(count):
        mode = reader.symbol(_MODES[form.intra])
        if mode == syntax.JUMP:
            position += reader.unsigned() + 1
            mode = reader.symbol(_MODES[form.intra])
        if mode == syntax.JUMP or position >= len(form.order):
            raise BadBits
        vector = _vector(reader, vector, order) if mode in (Mode.INTER, Mode.LEAKY) else (0, 0)
        yield Entry(position, mode, vector, _vector(reader, vector) if mode == Mode.LEAKY else (0, 0))
        position += 1


def _read_block(reader: BitReader, levels: list[int], intra: bool) -> None:
    k, size, last = int(intra), 0, False
    while not last:
        symbol = reader.symbol(_tables("events")[intra * CONTEXTS + min(size, 2)])
        last, run, size = symbol >= 128, symbol >> 3 & 15, symbol & 7
        k += run + (reader.unsigned() if run == RUN_ESCAPE else 0)
        size += 1 + (reader.unsigned() if size == SIZE_ESCAPE else 0)
        if k > 63:
            raise BadBits
        levels[k] = _bounded(-size if reader.fixed(1) else size)
        k += 1


def _read_texture(
    reader: BitReader, entries: list[Entry], varying: bool
) -> Iterator[tuple[list[list[int]], int]]:
    """The levels and the quantiser's offset of each macroblock."""
    before, offset = [0] * 6, 0
    for entry in entries:
        offset = offset + reader.signed() if varying and entry.mode != Mode.SKIP else 0
        if abs(offset) > LARGEST_QP_OFFSET:
            raise BadBits
        intra, dc = entry.mode == Mode.INTRA, [0] * 6
        if intra:
            for b, order in enumerate(syntax.DC_ORDERS):
                predicted = dc[syntax.DC_INSIDE[b]] if b in syntax.DC_INSIDE else before[syntax.DC_ACROSS[b]]
                dc[b] = _bounded(predicted + reader.signed(order))
        blocks = [[value] + [0] * 63 for value in dc]
        pattern = 0 if entry.mode == Mode.SKIP else reader.symbol(_tables("patterns")[intra])
        for b, block in enumerate(blocks):
            if pattern >> b & 1:
                _read_block(reader, block, intra)
        before = dc
        yield blocks, offset


def parse_packet(data: bytes, form: FrameFormat) -> ParsedPacket | None:
    """Parse one packet on its own; None unless it is a whole packet of this frame."""
    body, check = data[: -syntax.CHECK_BITS // 8], data[-syntax.CHECK_BITS // 8 :]
    if checksum(body) != check:
        return None
    reader = BitReader(fixed(int.from_bytes(body, "big"), 8 * len(body)))
    try:
        start = [reader.fixed(width) for width in (len(syntax.MARKER), syntax.NUMBER_BITS, 1)]
        if start != [int(syntax.MARKER, 2), form.number % 2**syntax.NUMBER_BITS, form.intra]:
            return None
        quantiser = reader.fixed(syntax.QUANTISER_BITS)
        if varying := quantiser == syntax.VARYING:
            quantiser = reader.fixed(syntax.QUANTISER_BITS)
        number, last = reader.fixed(form.index_bits), reader.fixed(1)
        entries = list(read_motion(reader, form))
        texture = list(_read_texture(reader, entries, varying))
    except BadBits:
        return None
    padding = reader.rest()
    if not entries or quantiser < UNIT or number >= len(form.order) or len(padding) > 7 or "1" in padding:
        return None
    return ParsedPacket(number, bool(last), quantiser, entries, *map(list, zip(*texture, strict=True)))


def place(entries: Sequence[Entry], predictors: Predictors, form: FrameFormat) -> Tensor:
    """Write parsed macroblocks into ``predictors``, and return their addresses."""
    positions, modes, vectors, confined = zip(*entries, strict=True)
    addresses = form.order[list(positions)]
    predictors.modes[addresses] = torch.tensor(modes, dtype=torch.uint8)
    predictors.vectors[addresses] = torch.tensor(vectors, dtype=torch.int16) * form.vector_step
    predictors.confined[addresses] = torch.tensor(confined, dtype=torch.int16) * form.vector_step
    return addresses


def parse_frame(
    received: Iterable[bytes], form: FrameFormat, grid: tuple[int, int]
) -> tuple[Symbols, Packets, Tensor]:
    """Assemble a frame from whatever arrived, in any order.

    Returns:
        The symbols; the layout, in which one lost packet stands for all missing macroblocks; and the bool
        ``(1, packets)`` losses.
    """
    count = len(form.order)
    predictors, levels = Predictors.intra(count), torch.zeros(count, 6, 64, dtype=torch.int16)
    index, offsets = torch.full((count,), -1), torch.zeros(count, dtype=torch.int16)
    sizes: dict[int, int] = {}
    quantiser, total = None, 1
    for data in received:
        packet = parse_packet(data, form)
        if packet is None or packet.number in sizes or quantiser not in (None, packet.quantiser):
            continue
        addresses = place(packet.entries, predictors, form)
        levels[addresses], index[addresses] = torch.tensor(packet.levels, dtype=torch.int16), packet.number
        offsets[addresses] = torch.tensor(packet.offsets, dtype=torch.int16)
        sizes[packet.number], quantiser = 8 * len(data), packet.quantiser
        total = max(total, packet.number + (1 if packet.last else 2))
    if index.min() < 0 and len(sizes) == total:
        total += 1
    bits = torch.tensor([sizes.get(number, 0) for number in range(total)])
    index[index < 0] = bits.argmin()
    packets = Packets(index.view(grid), bits, torch.zeros(total, dtype=torch.bool))
    symbols = Symbols(form.number, form.intra, quantiser or UNIT, predictors, levels, offsets)
    return symbols, packets, (bits == 0)[None]
