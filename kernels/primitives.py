"""Work arrays, and the larger or smaller of two numbers, for kernels that a first run waits for.

Numba compiles `numpy.empty`, `max` and their kin as functions of their own, once for each type, and optimises
them again inside every caller. These are a few instructions, written in place.
"""

from typing import Any

from numba import types
from numba.core import cgutils

from hawkes.kernels.jit import intrinsic

_CACHE_LINE = 64  # bytes. A vector that straddles two is stored at half speed.


@intrinsic
def zeros(typing: Any, shape: Any, dtype: Any = None) -> Any:
    """`numpy.zeros(shape, dtype)`, starting on a cache line."""
    lengths = getattr(shape, "types", [shape])
    kind = types.Array(types.float64 if dtype is None else dtype.dtype, len(lengths), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = cgutils.unpack_tuple(builder, values[0]) if shape is not lengths[0] else values[:1]
        sizes = [context.cast(builder, *length, types.intp) for length in zip(given, lengths, strict=True)]
        item = context.get_data_type(kind.dtype)
        strides = [context.get_constant(types.intp, context.get_abi_sizeof(item))]
        for size in reversed(sizes):
            strides.insert(0, builder.mul(strides[0], size))
        n_bytes, array = strides.pop(0), context.make_array(kind)(context, builder)
        owner = context.nrt.meminfo_alloc_aligned(builder, n_bytes, _CACHE_LINE)
        data = context.nrt.meminfo_data(builder, owner)
        cgutils.memset(builder, data, n_bytes, 0)
        data = builder.bitcast(data, item.as_pointer())
        context.populate_array(
            array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=owner
        )
        return array._getvalue()

    return kind(shape, dtype or types.none), generate


def _chosen_by(operator: str) -> Any:
    @intrinsic
    def choose(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(types.unliteral(first), types.unliteral(second))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if isinstance(kind, types.Float):
                compare = builder.fcmp_ordered
            else:
                compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
            return builder.select(compare(operator, values[1], values[0]), values[1], values[0])

        return kind(kind, kind), generate

    return choose


#: Python's `max` and `min` of two numbers. As there, a NaN is returned only if it comes first.
larger, smaller = _chosen_by(">"), _chosen_by("<")


@intrinsic
def keep_small(typing: Any) -> Any:
    """For a function with no hot loop but of explicit vectors: unrolling the others only slows compiling."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.function.attributes.add("optsize")

    return types.void(), generate
