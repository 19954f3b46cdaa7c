"""SIMD vectors that stay in registers, for loops that the compiler will not vectorise; prefetching.

They are plain LLVM vectors, so they are right on any CPU.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from hawkes.kernels.jit import intrinsic


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Vector) -> None:
        super().__init__(
            manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count)
        )


def _constant(count: Any) -> int:
    """The value of a literal, or the length of a tuple: a caller's way to choose a constant."""
    return int(count.count if isinstance(count, types.UniTuple) else count.literal_value)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, lanes: Vector) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(lanes).as_pointer())


def _spread(context: Any, builder: Any, value: Any, value_type: Any, lanes: Vector) -> Any:
    scalar = context.cast(builder, value, value_type, lanes.dtype)
    empty = ir.Constant(context.get_value_type(lanes), None)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), lanes.count), None))


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """array.flat[index : index + count], unchecked. `count` is a constant, or a tuple that long."""
    lanes = Vector(array.dtype, _constant(count))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], values[1], lanes), align=1)

    return lanes(array, types.intp, count), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """array.flat[index : index + count] = lanes, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, values[0], values[1], lanes), align=1)

    return types.void(array, types.intp, Vector(array.dtype, lanes.count)), generate


@intrinsic(prefer_literal=True)
def filled(typing: Any, value: Any, count: Any) -> Any:
    """`count` lanes that all hold `value`, in its type."""
    lanes = Vector(value, _constant(count))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], value, lanes)

    return lanes(value, count), generate


@intrinsic
def plus(typing: Any, left: Any, right: Any) -> Any:
    """left + right, with narrower unsigned lanes on the right widened."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(left.dtype, types.Float):
            return builder.fadd(*values)
        return builder.add(values[0], builder.zext(values[1], values[0].type))

    return left(left, right), generate


@intrinsic
def minus(typing: Any, left: Any, right: Any) -> Any:
    """left − right. Integers wrap around."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fsub(*values) if isinstance(left.dtype, types.Float) else builder.sub(*values)

    return left(left, left), generate


@intrinsic
def plus_scaled(typing: Any, sums: Any, counts: Any, factor: Any) -> Any:
    """sums + counts × factor, for float sums and signed integer counts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spread = _spread(context, builder, values[2], factor, sums)
        product = builder.fmul(builder.sitofp(values[1], values[0].type), spread, flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return sums(sums, counts, factor), generate


@intrinsic
def plus_at(typing: Any, counts: Any, lane_ids: Any, lane: Any, amount: Any) -> Any:
    """counts + amount × (lane_ids == lane)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        holds = builder.icmp_signed("==", values[1], _spread(context, builder, values[2], lane, lane_ids))
        more = builder.add(values[0], _spread(context, builder, values[3], amount, counts))
        return builder.select(holds, more, values[0])

    return counts(counts, lane_ids, lane, amount), generate


def _tally_where(operator: str) -> Any:
    @intrinsic
    def tally(typing: Any, counts: Any, lanes: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compare = builder.fcmp_ordered if isinstance(lanes.dtype, types.Float) else builder.icmp_signed
            holds = compare(operator, values[1], _spread(context, builder, values[2], value, lanes))
            return builder.add(values[0], builder.zext(holds, values[0].type))

        return counts(counts, lanes, value), generate

    return tally


#: tally_above(counts, lanes, value) is counts + (lanes > value).
tally_above = _tally_where(">")
#: tally_equal(counts, lanes, value) is counts + (lanes == value).
tally_equal = _tally_where("==")


@intrinsic
def times(typing: Any, left: Any, right: Any) -> Any:
    """left × right."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(*values)

    return left(left, left), generate


@intrinsic
def divided(typing: Any, left: Any, right: Any) -> Any:
    """left / right."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fdiv(*values)

    return left(left, left), generate


@intrinsic
def split_exponent(typing: Any, lanes: Any) -> Any:
    """Positive doubles as m × 2^e with 1 ≤ m < 2: the vectors m and e."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words, halves = (ir.VectorType(ir.IntType(size), lanes.count) for size in (64, 32))
        bits = builder.bitcast(values[0], words)
        fraction = builder.and_(bits, words([(1 << 52) - 1] * lanes.count))
        mantissa = builder.bitcast(builder.or_(fraction, words([1023 << 52] * lanes.count)), values[0].type)
        biased = builder.trunc(builder.lshr(bits, words([52] * lanes.count)), halves)
        exponent = builder.sitofp(builder.sub(biased, halves([1023] * lanes.count)), values[0].type)
        return context.make_tuple(builder, signature.return_type, [mantissa, exponent])

    return types.UniTuple(lanes, 2)(lanes), generate


@intrinsic
def plus_product(typing: Any, base: Any, left: Any, right: Any) -> Any:
    """base + left × right, in one instruction where the CPU has it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(values[0], builder.fmul(*values[1:], flags=["contract"]), flags=["contract"])

    return base(base, base, base), generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, by halving. Their number is a power of two."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, half = values[0], lanes.count // 2
        while half:
            picks = ir.VectorType(ir.IntType(32), half)
            low, high = (ir.Constant(picks, list(range(first, first + half))) for first in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, pick) for pick in (low, high)))
            half //= 2
        return builder.extract_element(vector, ir.IntType(32)(0))

    return lanes.dtype(lanes), generate


@intrinsic
def where_zero(typing: Any, lanes: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes that are zero and `otherwise` in the rest, without a branch."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_zero = builder.fcmp_ordered("==", values[0], ir.Constant(values[0].type, None))
        return builder.select(is_zero, *values[1:])

    return lanes(lanes, lanes, lanes), generate


@intrinsic
def flushed(typing: Any, lanes: Any, floor: Any) -> Any:
    """Zero in the lanes that are not above the floor."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_kept = builder.fcmp_ordered(">", values[0], _spread(context, builder, values[1], floor, lanes))
        return builder.select(is_kept, values[0], ir.Constant(values[0].type, None))

    return lanes(lanes, floor), generate


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, to keep, and it is data

    return types.void(array, types.intp), generate


#: prefetch(array, index) brings array.flat[index] into the cache. An index out of bounds does no harm.
prefetch: Any = intrinsic(_prefetch)
