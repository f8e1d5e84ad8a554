"""Symbols to bytes."""

import binascii

from torch import Tensor

from framemend.codec.block import syntax
from framemend.codec.block.bits import fixed, signed, unsigned
from framemend.codec.block.symbols import Mode, Predictors, Symbols
from framemend.codec.block.syntax import FrameFormat
from framemend.codec.block.vlc import CONTEXTS, RUN_ESCAPE, SIZE_ESCAPE, codewords
from framemend.types import Packets


def checksum(body: bytes) -> bytes:
    return binascii.crc_hqx(body, 0xFFFF).to_bytes(syntax.CHECK_BITS // 8, "big")


def _members(packets: Packets, form: FrameFormat) -> list[Tensor]:
    """The addresses of each packet's macroblocks, in sending order."""
    index = packets.index.flatten()[form.order]
    return list(form.order[index.argsort(stable=True)].split(index.bincount(minlength=len(packets)).tolist()))


def motion_partitions(
    predictors: Predictors, packets: Packets, form: FrameFormat, order: int = 0
) -> list[str]:
    """The addresses, modes and vectors of each packet, as coded; or with another Exp-Golomb ``order`` of vectors."""
    words, positions, modes = syntax.MODE_WORDS[form.intra], form.position.tolist(), predictors.modes.tolist()
    vectors, confined = ((v // form.vector_step).tolist() for v in (predictors.vectors, predictors.confined))
    partitions = []
    for members in map(Tensor.tolist, _members(packets, form)):
        expected, predicted = positions[members[0]] if members else 0, [0, 0]
        bits = [fixed(expected, form.index_bits), fixed(len(members), form.index_bits)]
        for address in members:
            if positions[address] != expected:
                bits += words[syntax.JUMP], unsigned(positions[address] - expected - 1)
            mode, (dy, dx) = modes[address], vectors[address]
            bits.append(words[mode])
            if mode in (Mode.INTER, Mode.LEAKY):
                bits += signed(dy - predicted[0], order), signed(dx - predicted[1], order)
            if mode == Mode.LEAKY:
                bits += signed(confined[address][0] - dy), signed(confined[address][1] - dx)
            expected, predicted = positions[address] + 1, [dy, dx]
        partitions.append("".join(bits))
    return partitions


def _block(levels: list[int], intra: bool) -> str:
    places = [k for k in range(intra, 64) if levels[k]]
    bits, after, previous = [], int(intra), 0
    for k in places:
        run, size = k - after, abs(levels[k])
        symbol = (k == places[-1]) * 128 + min(run, RUN_ESCAPE) * 8 + min(size - 1, SIZE_ESCAPE)
        bits.append(codewords("events")[intra * CONTEXTS + min(previous, 2)][symbol])
        bits += [unsigned(rest) for rest in (run - RUN_ESCAPE, size - 1 - SIZE_ESCAPE) if rest >= 0]
        bits.append("1" if levels[k] < 0 else "0")
        after, previous = k + 1, size
    return "".join(bits)


def _texture_partition(modes: list[int], levels: list[list[list[int]]], offsets: list[int] | None) -> str:
    bits, before = [], [0] * 6
    for place, (mode, blocks) in enumerate(zip(modes, levels, strict=True)):
        if offsets is not None and mode != Mode.SKIP:
            bits.append(signed(offsets[place] - (offsets[place - 1] if place else 0)))
        intra = mode == Mode.INTRA
        dc = [block[0] if intra else 0 for block in blocks]
        if intra:
            for b, order in enumerate(syntax.DC_ORDERS):
                predicted = dc[syntax.DC_INSIDE[b]] if b in syntax.DC_INSIDE else before[syntax.DC_ACROSS[b]]
                bits.append(signed(dc[b] - predicted, order))
        if mode != Mode.SKIP:
            coded = [_block(block, intra) for block in blocks]
            bits += codewords("patterns")[intra][sum(1 << b for b, code in enumerate(coded) if code)], *coded
        before = dc
    return "".join(bits)


def write_packets(symbols: Symbols, packets: Packets, form: FrameFormat) -> list[bytes]:
    """Serialise one frame."""
    symbols = symbols.to("cpu")
    start = (
        syntax.MARKER + fixed(form.number % 2**syntax.NUMBER_BITS, syntax.NUMBER_BITS) + fixed(form.intra, 1)
    )
    start += "" if symbols.offsets is None else fixed(syntax.VARYING, syntax.QUANTISER_BITS)
    start += fixed(symbols.quantiser, syntax.QUANTISER_BITS)
    motion = motion_partitions(symbols.predictors, packets, form)
    written = []
    for number, members in enumerate(_members(packets, form)):
        bits = start + fixed(number, form.index_bits) + fixed(number == len(packets) - 1, 1) + motion[number]
        offsets = None if symbols.offsets is None else symbols.offsets[members].tolist()
        bits += _texture_partition(
            symbols.predictors.modes[members].tolist(), symbols.levels[members].tolist(), offsets
        )
        bits += "0" * (-len(bits) % 8)
        body = int(bits, 2).to_bytes(len(bits) // 8, "big")
        written.append(body + checksum(body))
    return written
