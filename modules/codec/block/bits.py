"""Writing and reading single codes. A run of bits is a string of ``0`` and ``1``."""

from collections.abc import Mapping


class BadBits(Exception):
    """The bits ran out, or say something that no encoder writes."""


def fixed(value: int, width: int) -> str:
    return f"{value:0{width}b}"


def unsigned(value: int, order: int = 0) -> str:
    """The Exp-Golomb code of the given order."""
    word = f"{value + (1 << order):b}"
    return "0" * (len(word) - 1 - order) + word


def signed(value: int, order: int = 0) -> str:
    """The Exp-Golomb code of the value's place in 0, 1, -1, 2, -2 and so on."""
    return unsigned(max(2 * value - 1, -2 * value), order)


class BitReader:
    """Reads what the functions of this module write. Every read advances or raises :class:`BadBits`."""

    def __init__(self, bits: str) -> None:
        self._bits, self._at = bits, 0

    def rest(self) -> str:
        return self._bits[self._at :]

    def fixed(self, width: int) -> int:
        start, self._at = self._at, self._at + width
        if self._at > len(self._bits):
            raise BadBits
        return int(self._bits[start : self._at], 2)

    def unsigned(self, order: int = 0) -> int:
        zeros = self._bits.find("1", self._at, self._at + 24) - self._at
        if zeros < 0:
            raise BadBits
        return self.fixed(2 * zeros + 1 + order) - (1 << order)

    def signed(self, order: int = 0) -> int:
        place = self.unsigned(order)
        return (place + 1) // 2 if place % 2 else -place // 2

    def symbol(self, table: Mapping[str, int]) -> int:
        """Read one word of a prefix code of at most 36 bits."""
        for end in range(self._at + 1, min(self._at + 36, len(self._bits)) + 1):
            symbol = table.get(self._bits[self._at : end])
            if symbol is not None:
                self._at = end
                return symbol
        raise BadBits
