"""Eight floats at a time, inside kernels.

The kernels' rows are short, and the compiler's own vector loops leave up to 31 entries of each to
scalar code. These operations are portable LLVM vectors; arrays are padded to a multiple of WIDTH.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

Lanes = Any
"""WIDTH floats, with ``+``, ``-``, ``*`` and ``/`` among themselves and with a float."""

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_TYPE = type("_LanesType", (types.Type,), {})("Lanes")
register_model(type(_TYPE))(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _operation(result: Any, build: Callable[..., Any]) -> Any:
    """An operation on up to four vectors, any of which may be given as a float."""

    def typed(*given: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return build(builder, *(_spread(builder, value) for value in values))

        if all(kind in (_TYPE, types.float64) for kind in given):
            return result(*given), generate
        return None

    definitions: dict[int, Callable[..., Any]] = {
        1: lambda context, a: typed(a),
        2: lambda context, a, b: typed(a, b),
        4: lambda context, a, b, c, d: typed(a, b, c, d),
    }
    return intrinsic(definitions[build.__code__.co_argcount - 1])


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for shift in (4, 2, 1):
        order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [i ^ shift for i in range(WIDTH)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, order))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _call(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [vector]
    )


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, column: Any) -> Any:
    matrix = context.make_array(kind)(context, builder, array)
    offset = builder.add(builder.mul(row, builder.extract_value(matrix.shape, 1)), column)
    return builder.bitcast(builder.gep(matrix.data, [offset]), _VECTOR.as_pointer())


def _load(context: Any, matrix: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, matrix, *values), align=8)

    return _TYPE(matrix, types.intp, types.intp), generate


def _store(context: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(_spread(builder, values[3]), _address(context, builder, matrix, *values[:3]), align=8)

    return types.none(matrix, types.intp, types.intp, value), generate


def _define(symbol: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, v) for v in values), flags=("contract",))

    pairs = (_TYPE, _TYPE), (_TYPE, types.float64), (types.float64, _TYPE)
    type_callable(symbol)(lambda context: lambda a, b: _TYPE if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(symbol, *pair)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)

load = intrinsic(_load)
"""``load(matrix, i, j)`` is ``matrix[i, j : j + WIDTH]`` of a C-ordered matrix, unchecked."""
store = intrinsic(_store)
"""``store(matrix, i, j, lanes)`` writes there."""
filled = _operation(_TYPE, lambda builder, a: a)
absolute = _operation(_TYPE, lambda builder, a: _call(builder, "fabs", a))
root = _operation(_TYPE, lambda builder, a: _call(builder, "sqrt", a))
lesser = _operation(_TYPE, lambda builder, a, b: _where_less(builder, a, b, a, b))
greater = _operation(_TYPE, lambda builder, a, b: _where_less(builder, b, a, a, b))
where_less = _operation(_TYPE, _where_less)
"""``where_less(a, b, x, y)`` is ``x if a < b else y`` in each lane."""
total = _operation(types.float64, lambda builder, a: _fold(builder, a, builder.fadd))
least = _operation(
    types.float64, lambda builder, a: _fold(builder, a, lambda x, y: _where_less(builder, x, y, x, y))
)
most = _operation(
    types.float64, lambda builder, a: _fold(builder, a, lambda x, y: _where_less(builder, y, x, x, y))
)
at_most = _operation(
    types.int64,
    lambda builder, a, b: builder.zext(
        builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(WIDTH)), ir.IntType(64)
    ),
)
"""A bit mask of the lanes where ``a <= b``."""
