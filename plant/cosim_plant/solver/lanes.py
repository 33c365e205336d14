"""`Lanes`: one number for each of eight cases or loads, which compiled code treats as it would a float.

numba does not vectorise a loop over sparse rows, so this gives it LLVM's vector type. LLVM maps that to whatever the
processor has. Arithmetic and comparisons take lanes or plain floats; a comparison gives a `Mask`, which has `&`.
In memory, lanes are the last axis of a C-contiguous array of floats with three axes.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

Lanes: TypeAlias = Any
Mask: TypeAlias = Any

_FLOATS, _FLAGS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(1), WIDTH)


class _Vector(types.Type):  # type: ignore[misc]
    """The type of `Lanes` or of a `Mask`, to numba."""


_LANES, _MASK = _Vector("lanes"), _Vector("mask")
register_model(_Vector)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS if kind == _MASK else _FLOATS)
)


def _spread(builder: Any, value: Any) -> Any:
    """A float in every lane. Lanes pass through."""
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(operation: Any, result: Any, emit: Callable[..., Any], *signatures: tuple[Any, Any]) -> None:
    """Teach numba an operator of two operands."""

    def typer(_context: Any) -> Any:
        return lambda left, right: result if (left, right) in signatures else None

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return emit(builder, *(_spread(builder, value) for value in values))

    type_callable(operation)(typer)
    for signature in signatures:
        lower_builtin(operation, *signature)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=("contract",))


_NUMBERS = (_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)
for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _operation in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operation, _LANES, _arithmetic(_instruction), *_NUMBERS)
_define(operator.le, _MASK, lambda builder, left, right: builder.fcmp_ordered("<=", left, right), *_NUMBERS)
_define(operator.gt, _MASK, lambda builder, left, right: builder.fcmp_ordered(">", left, right), *_NUMBERS)
for _operation in (operator.and_, operator.iand):
    _define(_operation, _MASK, lambda builder, left, right: builder.and_(left, right), (_MASK, _MASK))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row, part = (context.cast(builder, values[k], signature.args[k], types.intp) for k in (1, 2))
    place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), part)
    first = builder.bitcast(array.data, _FLOATS.as_pointer()) if signature.args[0].ndim == 3 else array.data
    return builder.gep(first, [place])


def _holds_lanes(array: Any, axes: int = 3) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.float64, axes, "C")


def _get(_typing: Any, array: Any, row: Any, part: Any) -> Any:
    """`array[row, part, :]` or, from an array with two axes, `array[row, part]` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(builder, builder.load(_address(context, builder, signature, values), align=8))

    return (_LANES(array, row, part), emit) if _holds_lanes(array) or _holds_lanes(array, 2) else None


def _put(_typing: Any, array: Any, row: Any, part: Any, value: Any) -> Any:
    """`array[row, part, :] = value`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(_spread(builder, values[3]), _address(context, builder, signature, values), align=8)

    return (types.void(array, row, part, value), emit) if _holds_lanes(array) else None


def _every(_typing: Any, value: Any) -> Any:
    """A float in every lane."""
    return _LANES(types.float64), lambda _context, builder, _signature, values: _spread(builder, values[0])


def _where(_typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(*(_spread(builder, value) for value in values))

    return _LANES(mask, yes, no), emit


def _all_of(_typing: Any, mask: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_signed("==", builder.bitcast(values[0], bits), bits(-1))

    return types.boolean(mask), emit


def _function(name: str) -> Callable[[Lanes], Lanes]:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), values)

    function: Callable[[Lanes], Lanes] = intrinsic(lambda _typing, value: (_LANES(_LANES), emit))
    return function


get: Callable[[Any, Any, int], Lanes] = intrinsic(_get)
put: Callable[[Any, Any, int, Lanes], None] = intrinsic(_put)
every: Callable[[Any], Lanes] = intrinsic(_every)
where: Callable[[Mask, Lanes, Lanes], Lanes] = intrinsic(_where)
all_of: Callable[[Mask], bool] = intrinsic(_all_of)
sqrt, exp, log = _function("sqrt"), _function("exp"), _function("log")
