"""Logarithms, powers and quotients of int32, for tensors and for the vectors of Numba kernels.

The logarithm is Mitchell's (1962): linear between powers of two, which is at most 0.09 off. Unlike a
library's, it gives the same bits on every device.
"""

from typing import Any

import torch
from llvmlite import ir
from torch import Tensor

from framemend.ops.cpu import inlined
from framemend.ops.simd import intrinsic, minimum

OCTAVE = 256
"""A factor of two, in logarithms."""

FULL_WEIGHT = 2048
"""The weight of the best candidate."""

_FRACTION_SHIFT, _BIAS = 15, 127 * OCTAVE
"""A float32 has 23 bits of fraction, of which 8 are kept, below an exponent that is biased by 127."""


def log2(values: Tensor) -> Tensor:
    """The logarithms of positive integers, in 256ths of an octave.

    Example:
        >>> log2(torch.tensor([1, 2, 3, 1024])).tolist()
        [0, 256, 384, 2560]
    """
    return (values.float().view(torch.int32) >> _FRACTION_SHIFT) - _BIAS


def weight(shortfall: Tensor) -> Tensor:
    """``2048 * 2 ** (-shortfall / 256)`` for an int32 shortfall of zero or more.

    Example:
        >>> weight(torch.tensor([0, 256, 9999], dtype=torch.int32)).tolist()
        [2048, 1024, 0]
    """
    return torch.rsub(shortfall & 255, FULL_WEIGHT, alpha=4) >> (shortfall >> 8).clamp_(max=15)


def softmax_weights(logits: Tensor) -> Tensor:
    """An int32 softmax over the second dimension, not yet divided by its sum."""
    return weight(logits.amax(1, keepdim=True) - logits)


@inlined
def lane_weight(shortfall: Any) -> Any:
    """:func:`weight` of an int32 vector."""
    return ((shortfall & 255) * -4 + FULL_WEIGHT) >> minimum(shortfall >> 8, 15)


@intrinsic
def lane_log2(_: Any, vector: Any) -> Any:
    """:func:`log2` of an int32 vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = builder.sitofp(arguments[0], ir.VectorType(ir.FloatType(), vector.lanes))
        shift, bias = (ir.Constant(vector.llvm, [n] * vector.lanes) for n in (_FRACTION_SHIFT, _BIAS))
        return builder.sub(builder.ashr(builder.bitcast(floats, vector.llvm), shift), bias)

    return vector(vector), emit


@intrinsic
def lane_quotient(_: Any, dividend: Any, divisor: Any) -> Any:
    """The quotients of int32 vectors, rounded towards zero. CPUs divide vectors only in floating point."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        doubles = (builder.sitofp(a, ir.VectorType(ir.DoubleType(), dividend.lanes)) for a in arguments)
        return builder.fptosi(builder.fdiv(*doubles), dividend.llvm)

    return dividend(dividend, divisor), emit
