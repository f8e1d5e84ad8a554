"""The motion-estimation array of Lee, Park, Lee and Lee, simulated clock by clock."""

from framemend.hw_model.array import ArrayMatcher, LinearArray, Run
from framemend.hw_model.parts import FifoOverflowError
from framemend.hw_model.vcd import VcdTrace

__all__ = ["ArrayMatcher", "FifoOverflowError", "LinearArray", "Run", "VcdTrace"]
