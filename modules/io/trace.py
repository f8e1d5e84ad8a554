"""Packet loss traces."""

import itertools
import re

import numpy as np
import torch
from torch import Tensor

from framemend.errors import InputError, check_choice
from framemend.io.limits import PathLike, local_path
from framemend.io.text import DELIMITERS, read_bytes, split_cells, text_lines

_ERASED, _GOOD = 0x6B20, 0x6B21
_WORDS = {"true": "1", "false": "0"}
_HEADINGS = ("lost", "loss", "is_lost", "dropped", "erased")

_Rows = list[tuple[int, list[str]]]
"""The number and the cells of each line that has any."""


def _g192(data: bytes) -> np.ndarray | None:
    """An ITU-T G.192 erasure pattern: 16-bit words in either byte order, or their low bytes alone."""
    for dtype, mask in (("<u2", 0xFFFF), (">u2", 0xFFFF), ("u1", 0xFF)):
        words = np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize)
        erased, good = words == _ERASED & mask, words == _GOOD & mask
        if len(words) and (erased | good).all() and (good.any() or mask > 0xFF):
            return erased
    return None


def _cells(line: str) -> list[str]:
    return [
        _WORDS.get(cell, cell) for cell in re.findall(r"""[^\s,;|"'\[\]]+""", line.partition("#")[0].lower())
    ]


def _flags(cell: str) -> str | None:
    """The digits of ``0110``, ``1.0`` or NumPy's ``1.000e+00``."""
    match = re.fullmatch(r"([01]+)|([01])(?:\.0*)?(?:e[+-]?0+)?", cell)
    return match and (match[1] or match[2])


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[0-9.]+(?:e[-+]?[0-9]+)?", cell))


def _without_counter(rows: _Rows) -> _Rows:
    """Drop a first column that numbers the packets, as pandas and spreadsheets write it."""
    if (
        len(rows) < 3
        or any(len(cells) != 2 for _, cells in rows)
        or not re.fullmatch("[0-9]{1,18}", rows[0][1][0])
    ):
        return rows
    counted = all(cells[0] == str(count) for count, (_, cells) in enumerate(rows, int(rows[0][1][0])))
    return [(number, cells[1:]) for number, cells in rows] if counted else rows


def _named_column(lines: list[str]) -> _Rows | None:
    """The cells under a heading such as ``lost``, if one of the first lines heads a table that has one."""
    # Split at spaces, a title would pass for headings.
    for (index, line), delimiter in itertools.product(enumerate(lines[:20]), DELIMITERS.strip(" ")):
        headings = split_cells(line, delimiter)
        named = [place for place, heading in enumerate(headings) if heading in _HEADINGS]
        if len(named) != 1:
            continue
        below = [
            (n, text) for n, text in enumerate(lines[index + 1 :], index + 2) if text[:2] not in ("", "# ")
        ]
        if len(headings) == 1:
            return [(number, _cells(text) or [text]) for number, text in below]
        table = [(number, cells) for number, text in below if any(cells := split_cells(text, delimiter))]
        if table and len(table[0][1]) == len(headings):
            column = ((number, "".join(cells[named[0] : named[0] + 1])) for number, cells in table)
            return [(number, [_WORDS.get(cell, cell)]) for number, cell in column]
    return None


def _below_header(lines: list[str], name: object) -> _Rows:
    rows = [(number, cells) for number, line in enumerate(lines, 1) if (cells := _cells(line))]
    # A header has words. A line that starts with flags and goes on with something else is a mistake in the data.
    data = (all(map(_is_number, cells)) or re.match("[01]{6}", "".join(cells)) for _, cells in rows)
    first = next((index for index, is_data in enumerate(data) if is_data), len(rows))
    header, rows = rows[:first], _without_counter(rows[first:])
    if header and len(rows) > 2 and len(header[-1][1]) > 1 and {len(cells) for _, cells in rows} <= {2, 3, 4}:
        raise InputError(f"{name} is a table of several columns. Head that of the losses 'lost'.")
    return rows


def parse_trace(data: bytes, name: object, lost: int = 1) -> np.ndarray:
    """The losses in the bytes of a trace; ``name`` is for messages."""
    if (erased := _g192(data)) is not None:
        return erased
    lines = text_lines(data, name)
    rows = _named_column(lines) or _below_header(lines, name)
    if not rows:
        raise InputError(f"{name} holds no line of 0s and 1s. Give one digit a packet, or a G.192 pattern.")
    digits = []
    for number, cells in rows:
        for cell in cells:
            if (flags := _flags(cell)) is None:
                raise InputError(
                    f"Line {number} of {name} has {cell[:20]!r}. A trace holds one 0 or 1 a packet; remove the rest."
                )
            digits.append(flags)
    return np.frombuffer("".join(digits).encode(), np.uint8) == ord("0") + lost


def read_trace(path: PathLike, lost: int = 1) -> Tensor:
    """Read a loss trace: text with one 0 or 1 a packet, or a G.192 erasure pattern.

    Args:
        path: The file. Digits may be run together or stand apart, below any lines of header; a table
            needs a column headed ``lost``.
        lost: The digit that marks a lost packet. G.192 has only one polarity, and ignores it.

    Returns:
        bool ``(packets,)``, True where lost.
    """
    check_choice("lost", lost, (0, 1))
    file = local_path(path, "The trace")
    return torch.from_numpy(parse_trace(read_bytes(file), file, lost))
