"""Fixed-width integer vectors for Numba kernels.

LLVM's auto-vectoriser gives up on rows of 8 or 16 pixels, so kernels spell their vectors out. The operations
are generic LLVM vector instructions, which compile for any CPU; only :func:`sad8` has an x86 form.

Vectors support ``+ - * & | ^ >> <<`` with a vector of the same type or an integer on the right. Lanes wrap
like C integers. Loads and stores index the flattened C-contiguous array and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.cpython.unsafe import numbers
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic
"""Untyped, as kernels call an intrinsic without the typing context that its definition takes first."""

leading_zeros: Any = numbers.leading_zeros
trailing_zeros: Any = numbers.trailing_zeros


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        self.llvm = ir.VectorType(ir.IntType(dtype.bitwidth), lanes)
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def _shuffle(builder: Any, value: Any, lanes: list[int], other: Any = None) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(value, value if other is None else other, mask)


def _as_vector(context: Any, builder: Any, value: Any, source: Any, kind: _Vector) -> Any:
    if isinstance(source, _Vector):
        return value
    scalar = context.cast(builder, value, source, kind.dtype)
    first = builder.insert_element(ir.Constant(kind.llvm, None), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * kind.lanes)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: _Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), kind.llvm.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """``lanes`` (a constant) consecutive elements."""
    if array.layout != "C" or not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = _Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, kind), align=1, typ=kind.llvm)

    return kind(array, offset, lanes), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector of the array's dtype."""
    if array.layout != "C" or array.dtype != vector.dtype:
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, vector), align=1)

    return types.void(array, offset, vector), emit


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, dtype: Any, lanes: Any) -> Any:
    """``lanes`` (a constant) copies of an integer, as a NumPy ``dtype``."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = _Vector(dtype.instance_type, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], signature.args[0], kind)

    return kind(value, dtype, lanes), emit


@intrinsic
def cast(_: Any, vector: Any, dtype: Any) -> Any:
    """Widen or truncate each lane to a NumPy integer ``dtype``."""
    kind = _Vector(dtype.instance_type, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if kind.dtype.bitwidth < vector.dtype.bitwidth:
            return builder.trunc(arguments[0], kind.llvm)
        return (builder.sext if vector.dtype.signed else builder.zext)(arguments[0], kind.llvm)

    return kind(vector, dtype), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, in the vector's own dtype."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.vector.reduce.add.v{vector.lanes}i{vector.dtype.bitwidth}"
        return _call(builder, name, vector.llvm.element, arguments[0])

    return vector.dtype(vector), emit


@intrinsic
def add_pairs(_: Any, vector: Any) -> Any:
    """Half as many lanes, each the sum of two neighbours."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        even, odd = (_shuffle(builder, arguments[0], list(range(i, vector.lanes, 2))) for i in (0, 1))
        return builder.add(even, odd)

    return _Vector(vector.dtype, vector.lanes // 2)(vector), emit


@intrinsic
def dot_pairs(_: Any, left: Any, right: Any) -> Any:
    """Of two int16 vectors, half as many int32 lanes, each the sum of two neighbouring products.

    LLVM knows this form, and gives x86 one instruction for it.
    """
    if left != right or left.dtype != types.int16:
        return None
    wide = _Vector(types.int32, left.lanes)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        products = builder.mul(*(builder.sext(argument, wide.llvm) for argument in arguments))
        return builder.add(*(_shuffle(builder, products, list(range(i, left.lanes, 2))) for i in (0, 1)))

    return _Vector(types.int32, left.lanes // 2)(left, right), emit


@intrinsic
def at_most(_: Any, vector: Any, limit: Any) -> Any:
    """An int64 whose bit ``i`` tells whether lane ``i`` of an unsigned vector is no larger than ``limit``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = builder.icmp_unsigned(
            "<=", arguments[0], _as_vector(context, builder, arguments[1], limit, vector)
        )
        return builder.zext(builder.bitcast(lanes, ir.IntType(vector.lanes)), ir.IntType(64))

    return types.int64(vector, limit), emit


def _x86_sad(context: Any, lanes: int) -> tuple[int, str] | None:
    features = context.codegen().magic_tuple()[2].split(",")
    forms = (
        ("avx512bw", 64, "avx512.psad.bw.512"),
        ("avx2", 32, "avx2.psad.bw"),
        ("sse2", 16, "sse2.psad.bw"),
    )
    usable = [(width, name) for flag, width, name in forms if f"+{flag}" in features and width <= lanes]
    return usable[0] if usable else None


@intrinsic
def sad8(_: Any, left: Any, right: Any) -> Any:
    """Sums of absolute differences of two uint8 vectors: one int64 lane for each eight bytes."""
    if left != right or left.dtype != types.uint8:
        return None
    kind = _Vector(types.int64, left.lanes // 8)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        form = _x86_sad(context, left.lanes)
        if form is None:
            larger = builder.icmp_unsigned(">", *arguments)
            sums = builder.select(larger, builder.sub(*arguments), builder.sub(*arguments[::-1]))
            for bits in (16, 32, 64):
                wide = ir.VectorType(ir.IntType(bits), left.lanes * 8 // bits)
                pairs = builder.bitcast(sums, wide)
                low = builder.and_(pairs, ir.Constant(wide, [(1 << bits // 2) - 1] * wide.count))
                sums = builder.add(low, builder.lshr(pairs, ir.Constant(wide, [bits // 2] * wide.count)))
            return sums
        width, name = form
        parts = []
        for start in range(0, left.lanes, width):
            pair = (_shuffle(builder, value, list(range(start, start + width))) for value in arguments)
            parts.append(_call(builder, f"llvm.x86.{name}", ir.VectorType(ir.IntType(64), width // 8), *pair))
        while len(parts) > 1:
            both = list(range(2 * parts[0].type.count))
            parts = [_shuffle(builder, a, both, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return kind(left, right), emit


def _lanewise(instruction: Callable[[Any, Any, Any, bool], Any]) -> Any:
    def typer(_: Any, left: Any, right: Any) -> Any:
        if right != left and not isinstance(right, types.Integer):
            return None

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            other = _as_vector(context, builder, arguments[1], signature.args[1], left)
            return instruction(builder, arguments[0], other, left.dtype.signed)

        return left(left, right), emit

    return intrinsic(typer)


def _extreme(comparison: str) -> Any:
    def pick(builder: Any, left: Any, right: Any, signed: bool) -> Any:
        compare = builder.icmp_signed if signed else builder.icmp_unsigned
        return builder.select(compare(comparison, left, right), left, right)

    return _lanewise(pick)


minimum = _extreme("<")
maximum = _extreme(">")


def _define_operator(name: str, signed_form: str, unsigned_form: str) -> None:
    apply = _lanewise(lambda b, x, y, signed: getattr(b, signed_form if signed else unsigned_form)(x, y))
    for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if isinstance(a, _Vector) else None)


for _forms in (
    ("add", "add", "add"),
    ("sub", "sub", "sub"),
    ("mul", "mul", "mul"),
    ("and", "and_", "and_"),
    ("or", "or_", "or_"),
    ("xor", "xor", "xor"),
    ("lshift", "shl", "shl"),
    ("rshift", "ashr", "lshr"),
):
    _define_operator(*_forms)
