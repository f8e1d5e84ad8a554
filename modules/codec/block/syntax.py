"""The constants of the packet format, shared by its writer, its parser and the count of its bits.

A packet is a header, a motion partition, a texture partition, zeros up to a byte boundary, and a CRC-16.
``docs/codec.md`` lists the fields.
"""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from framemend.codec.block.symbols import Mode

MARKER = "0" * 15 + "1"
NUMBER_BITS = 8
QUANTISER_BITS = 9
CHECK_BITS = 16

VARYING = 0
"""No quantiser: the real one follows, and each coded macroblock tells its offset from it."""

JUMP = Mode.INTRA + 1
"""Not a mode: the next macroblock of the packet is not the next of the scan."""

MODE_WORDS: dict[bool, dict[int, str]] = {
    False: {Mode.SKIP: "1", Mode.INTER: "01", Mode.LEAKY: "001", Mode.INTRA: "0001", JUMP: "0000"},
    True: {Mode.INTRA: "1", JUMP: "0"},
}
"""For P frames and for I frames."""

DC_ORDERS = (2, 2, 2, 2, 0, 0)
"""The Exp-Golomb order of the DC difference of each block of an intra macroblock."""

DC_INSIDE = {1: 0, 2: 0, 3: 2}
"""The blocks whose DC is predicted from another block of the same macroblock."""

DC_ACROSS = {0: 1, 4: 4, 5: 5}
"""The blocks whose DC is predicted from a block of the packet's previous macroblock, if that is intra."""


@dataclass(frozen=True)
class FrameFormat:
    """What both ends know of a frame without any packet, as a parameter set would tell them.

    Attributes:
        number: The frame's index.
        intra: Whether it is an I frame.
        order: int64 ``(macroblocks,)`` on the CPU, the raster address at each position of the scan.
        vector_step: The quarter pixels in one unit of a coded vector.
    """

    number: int
    intra: bool
    order: Tensor
    vector_step: int

    @cached_property
    def position(self) -> Tensor:
        """The inverse of ``order``."""
        return self.order.argsort()

    @property
    def index_bits(self) -> int:
        """The width of a packet number, a position or a count of macroblocks."""
        return len(self.order).bit_length()

    @property
    def overhead_bits(self) -> int:
        """What a packet takes besides its macroblocks and its padding."""
        return len(MARKER) + NUMBER_BITS + 1 + QUANTISER_BITS + 1 + 3 * self.index_bits + CHECK_BITS
