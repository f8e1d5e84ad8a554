"""Reading and writing the fields of headers. Bits are held as text, which makes them easy to splice."""

import re

from framemend.errors import InputError

_LONGEST_CODE = 32
"""Exp-Golomb numbers have at most 32 bits (H.264 clause 9.1, H.265 clause 9.2)."""


class BitReader:
    """Reads fields from the start of some bytes.

    Attributes:
        text: All the bits.
        position: How many have been read.
    """

    def __init__(self, data: bytes) -> None:
        self.text, self.position = fixed(int.from_bytes(data), 8 * len(data)), 0

    def bits(self, count: int) -> int:
        start, self.position = self.position, self.position + count
        if self.position > len(self.text):
            raise InputError("A header of the stream is cut short. Give an undamaged stream.")
        return int(self.text[start : self.position] or "0", 2)

    def unsigned(self, most: int = 2**_LONGEST_CODE - 2) -> int:
        """An Exp-Golomb number, which the standard allows up to ``most``."""
        one = self.text.find("1", self.position)
        zeros = (len(self.text) if one < 0 else one) - self.position
        value = self.bits(2 * zeros + 1) - 1
        if value > most:
            raise InputError("A header of the stream holds a number out of range. Give an undamaged stream.")
        return value

    def signed(self) -> int:
        code = self.unsigned()
        return (code + 1) // 2 if code % 2 else -code // 2


def fixed(value: int, count: int) -> str:
    """The lowest ``count`` bits of ``value``."""
    return f"{value % (1 << count):0{count}b}" if count else ""


def unsigned(*values: int) -> str:
    """Exp-Golomb codes, one after another.

    Example:
        >>> unsigned(0, 3)
        '100100'
    """
    return "".join(fixed(value + 1, 2 * (value + 1).bit_length() - 1) for value in values)


def escape(data: bytes) -> bytes:
    """Add the bytes that keep a NAL unit from holding a start code (H.264 clause 7.4.1)."""
    return re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", data)


def unescape(data: bytes) -> bytes:
    return data.replace(b"\0\0\3", b"\0\0")


def finish(text: str) -> bytes:
    """The body of a NAL unit: the bits, a stop bit, zeros up to a whole byte, and all of it escaped."""
    text += "1" + "0" * (-(len(text) + 1) % 8)
    return escape(int(text, 2).to_bytes(len(text) // 8))
