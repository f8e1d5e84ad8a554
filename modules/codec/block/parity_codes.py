"""The erasure codes over a group's motion partitions: the paper's modulo-2 sum, and a Reed-Solomon code.

A code's ``encode`` makes one message for each packet of the carrier frame. Its ``decode`` reads only what
arrived in some trial, and yields every partition that any trial rebuilds. Both run on the host.
"""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from framemend.codec.block.bits import BadBits, BitReader, fixed, unsigned
from framemend.codec.block.parser import Entry, read_motion
from framemend.codec.block.symbols import Predictors
from framemend.codec.block.syntax import FrameFormat
from framemend.codec.block.writer import motion_partitions
from framemend.errors import InputError
from framemend.types import Packets

_SYMBOL_BITS = 16
_PRIMITIVE_POLYNOMIAL = 0x1100B
"""x^16 + x^12 + x^3 + x + 1, under which the powers of x run through all of GF(2^16) but zero."""
_FIELD_UNITS = 2**_SYMBOL_BITS - 1

_GOLOMB_ORDERS = (0, 2, 3, 4)
"""Vectors are coded anew for the Reed-Solomon code, in whichever of these is shortest. Two bits tell which."""

_MOST_PACKETS = 2048
"""In one group. The work of the Reed-Solomon code grows with the square of this number."""


@dataclass(frozen=True)
class Protected:
    """One P frame of a group, as the receiver holds it while it waits for the parity.

    Attributes:
        form: Its format.
        partitions: The motion partition of each packet.
        lost: bool ``(trials, packets)``.
    """

    form: FrameFormat
    partitions: list[str]
    lost: Tensor


@dataclass(frozen=True)
class Rebuilt:
    """The start of a lost partition, or all of it with zeros behind.

    Attributes:
        frame: Its frame's place in the group.
        bits: As far as any trial knows them.
        known: int64 ``(trials,)``, how many of them each trial rebuilt; zero where the packet arrived.
    """

    frame: int
    bits: str
    known: Tensor


def _missing(group: Sequence[Protected], packets: int) -> Tensor:
    """bool ``(frames, trials, packets)``. Only a frame's last packet tells that it has no further ones."""
    numbers = torch.arange(packets)
    return torch.stack([frame.lost[:, numbers.clamp_max(frame.lost.shape[1] - 1)] for frame in group])


def _modulo_two(rows: Sequence[str], length: int) -> str:
    """The sum of rows that are padded with zeros, or cut, to ``length``."""
    total = 0
    for row in filter(None, (row[:length] for row in rows)):
        total ^= int(row, 2) << (length - len(row))
    return fixed(total, length)[:length]


def _column(group: Sequence[list[str]], packet: int) -> list[str]:
    return [partitions[packet] for partitions in group if packet < len(partitions)]


class ModuloTwoCode:
    """Packet ``j`` of the carrier holds the sum of packet ``j``'s partitions, and rebuilds one of them."""

    def partitions(self, predictors: Predictors, packets: Packets, form: FrameFormat) -> list[str]:
        """The bits that are protected of each packet of a P frame."""
        return motion_partitions(predictors, packets, form)

    def read(self, reader: BitReader, form: FrameFormat) -> Iterator[Entry]:
        """The macroblocks of one such partition."""
        return read_motion(reader, form)

    def encode(self, group: Sequence[list[str]], sizes: Sequence[int]) -> list[str]:
        """``group`` has the partitions of each frame, and ``sizes`` the macroblocks of each carrier packet."""
        columns = (_column(group, packet) for packet in range(len(sizes)))
        return [_modulo_two(column, max(map(len, column), default=0)) for column in columns]

    def decode(self, group: Sequence[Protected], messages: list[str], lost: Tensor) -> Iterator[Rebuilt]:
        """``lost`` is bool ``(trials, packets)``, the losses of the carrier."""
        missing = _missing(group, len(messages))
        alone = missing & (missing.sum(0) == 1) & ~lost
        for frame, packet in alone.any(1).nonzero().tolist():
            others = [other.partitions for place, other in enumerate(group) if place != frame]
            bits = _modulo_two([messages[packet], *_column(others, packet)], len(messages[packet]))
            yield Rebuilt(frame, bits, alone[frame, :, packet] * len(bits))


class ReedSolomonCode:
    """Rebuilds any partitions of the group, as long as no more are lost than rows of parity arrive.

    The partitions, padded with zeros, are the rows of a table of 16-bit symbols. Each column gives the values
    of a polynomial over GF(2^16) at 0, 1, 2 and so on, and the rows of parity give its next values. They are
    read row by row and shared among the carrier's packets. Each message opens with the size of the table and
    its own place in the parity, so it needs no other.

    Args:
        redundancy: The rows of parity for each packet of the group.
    """

    def __init__(self, redundancy: float) -> None:
        self.redundancy = redundancy

    def partitions(self, predictors: Predictors, packets: Packets, form: FrameFormat) -> list[str]:
        """See :meth:`ModuloTwoCode.partitions`. The packets' own code wastes a third on fast, shuffled motion."""
        codings = (motion_partitions(predictors, packets, form, order) for order in _GOLOMB_ORDERS)
        return [
            min((fixed(choice, 2) + bits for choice, bits in enumerate(own)), key=len)
            for own in zip(*codings, strict=True)
        ]

    def read(self, reader: BitReader, form: FrameFormat) -> Iterator[Entry]:
        """See :meth:`ModuloTwoCode.read`."""
        return read_motion(reader, form, _GOLOMB_ORDERS[reader.fixed(2)])

    def encode(self, group: Sequence[list[str]], sizes: Sequence[int]) -> list[str]:
        """See :meth:`ModuloTwoCode.encode`."""
        packets = max(map(len, group))
        if len(group) * packets > _MOST_PACKETS:
            raise InputError(
                f"Vector parity would code {len(group)} frames of {packets} packets together, and its limit is "
                f"{_MOST_PACKETS} packets. Lower parity.frames, or make larger packets."
            )
        width = math.ceil(max(len(partition) for frame in group for partition in frame) / _SYMBOL_BITS)
        table = _table(group, packets, width)
        points = np.arange(len(table) + math.ceil(self.redundancy * sum(map(len, group))))
        parity = interpolate(points[: len(table)], table, points[len(table) :]).flatten()
        ends = len(parity) * np.cumsum(sizes) // sum(sizes)
        return [
            unsigned(packets) + unsigned(width) + unsigned(int(start)) + _bits(parity[start:end])
            for start, end in zip([0, *ends], ends, strict=False)
        ]

    def decode(self, group: Sequence[Protected], messages: list[str], lost: Tensor) -> Iterator[Rebuilt]:
        """See :meth:`ModuloTwoCode.decode`."""
        packets, width, pieces = 0, 0, []
        for carrier in (~lost).any(0).nonzero().flatten().tolist():
            reader = BitReader(messages[carrier])
            with contextlib.suppress(BadBits):  # A packet of little capacity may not even hold the sizes.
                packets, width, start = reader.unsigned(), reader.unsigned(), reader.unsigned()
                symbols = _symbols(reader.rest(), len(reader.rest()) // _SYMBOL_BITS)
                pieces += [(carrier, start + place, symbol) for place, symbol in enumerate(symbols)]
        if not pieces:
            return
        carriers, places, parity = np.array(pieces).T
        table = _table([frame.partitions for frame in group], packets, width)
        points, columns = len(table) + places // width, places % width
        missing = _missing(group, packets).transpose(0, 1).flatten(1).numpy()
        arrived = ~lost.numpy()[:, carriers]
        enough = arrived.astype(int) @ (columns[:, None] == np.arange(width)) >= missing.sum(1, keepdims=True)
        reach = missing * enough.cumprod(1).sum(1, keepdims=True)

        # What comes back is exact, so each row is solved only in the trial that gets furthest with it.
        furthest, wanted = reach.argmax(0), reach.any(0)
        for trial in np.unique(furthest[wanted]):
            rows, received = np.flatnonzero(wanted & (furthest == trial)), np.flatnonzero(~missing[trial])
            solved = []
            for column in range(reach[trial].max()):
                used = np.flatnonzero(arrived[trial] & (columns == column))[: len(table) - len(received)]
                values = np.concatenate([table[received, column], parity[used]])
                solved.append(interpolate(np.concatenate([received, points[used]]), values[:, None], rows))
            for row, symbols in zip(rows, np.hstack(solved), strict=True):
                yield Rebuilt(
                    int(row) // packets, _bits(symbols), torch.from_numpy(reach[:, row] * _SYMBOL_BITS)
                )


def interpolate(points: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Lagrange's formula over GF(2^16), in which a difference is an exclusive or.

    Args:
        points: ``(n,)``, all different.
        values: ``(n, polynomials)``, the values there of polynomials of degree below ``n``.
        wanted: ``(m,)``, none of them among ``points``.

    Returns:
        ``(m, polynomials)``, the values at ``wanted``.
    """
    powers, logarithms = _field()
    gaps = logarithms[wanted[:, None] ^ points]
    weights = gaps.sum(1, keepdims=True) - gaps - logarithms[points[:, None] ^ points].sum(1)
    terms = (powers[(weights + logarithms[column]) % _FIELD_UNITS] * (column != 0) for column in values.T)
    return np.stack([np.bitwise_xor.reduce(term, 1) for term in terms], 1)


@functools.cache
def _field() -> tuple[np.ndarray, np.ndarray]:
    """The powers of x, and their logarithms. Zero gets the logarithm 0, so that it drops out of products."""
    powers = [1]
    for _ in range(_FIELD_UNITS - 1):
        doubled = powers[-1] << 1
        powers.append(doubled ^ _PRIMITIVE_POLYNOMIAL if doubled > _FIELD_UNITS else doubled)
    logarithms = np.zeros(_FIELD_UNITS + 1, np.int64)
    logarithms[powers] = np.arange(_FIELD_UNITS)
    return np.array(powers), logarithms


def _table(group: Sequence[list[str]], packets: int, width: int) -> np.ndarray:
    """One row for each packet of each frame. A frame with fewer packets has rows of zeros."""
    rows = (frame[packet] if packet < len(frame) else "" for frame in group for packet in range(packets))
    return np.array([_symbols(row, width) for row in rows])


def _symbols(bits: str, count: int) -> list[int]:
    reader = BitReader(bits.ljust(count * _SYMBOL_BITS, "0"))
    return [reader.fixed(_SYMBOL_BITS) for _ in range(count)]


def _bits(symbols: np.ndarray) -> str:
    return "".join(fixed(symbol, _SYMBOL_BITS) for symbol in symbols.tolist())
