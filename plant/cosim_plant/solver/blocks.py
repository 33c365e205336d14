"""A row of 2 × 2 blocks times a vector, at one multiply-add for each block. numba alone would take four."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_PAIR, _BLOCK = ir.VectorType(ir.DoubleType(), 2), ir.VectorType(ir.DoubleType(), 4)


def _row_product(_typing: Any, blocks: Any, columns: Any, x: Any, first: Any, end: Any) -> Any:
    """The sum of `blocks[at]` times `x[columns[at]]`, for `at` in `range(first, end)`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        m, places, vector = (context.make_array(signature.args[k])(context, builder, values[k]).data for k in range(3))
        start, stop = (context.cast(builder, values[k], signature.args[k], types.intp) for k in (3, 4))

        def load(data: Any, kind: Any, at: Any) -> Any:
            return builder.load(builder.gep(builder.bitcast(data, kind.as_pointer()), [at]), align=8)

        def pick(value: Any, *parts: int) -> Any:
            return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), len(parts))(list(parts)))

        total = cgutils.alloca_once_value(builder, _BLOCK([0.0] * 4))
        with cgutils.for_range(builder, stop, start) as loop:
            column = builder.zext(builder.load(builder.gep(places, [loop.index])), stop.type)
            twice = pick(load(vector, _PAIR, column), 0, 1, 0, 1)
            product = builder.fmul(load(m, _BLOCK, loop.index), twice, flags=("contract",))
            builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
        sums = builder.load(total)
        pair, result = builder.fadd(pick(sums, 0, 2), pick(sums, 1, 3)), context.make_complex(builder, types.complex128)
        result.real, result.imag = (builder.extract_element(pair, ir.IntType(32)(part)) for part in range(2))
        return result._getvalue()

    kinds = [(array.dtype, array.layout) for array in (blocks, columns, x)]
    fits = kinds == [(types.float64, "C"), (types.uint32, "C"), (types.complex128, "C")]
    return (types.complex128(blocks, columns, x, first, end), emit) if fits else None


row_product: Callable[[Any, Any, Any, Any, Any], complex] = intrinsic(_row_product)
