"""A run of a matrix's row, held in vector registers.

State vectors are short. A compiler's own vectorised loop only pays from a few dozen elements on, so
the kernels work on `LANES` columns at once. Matrices are C-ordered floats, and rows are not
checked. The kernels inline these operations: after editing them, delete `__pycache__/kernels.*`.

The same operations in plain numba, on tuples, made fits of 240 months take over twice as long,
with default settings or without. That is why they are emitted by hand.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
TILE = 4

_INT = ir.IntType(32)
_WHOLE, _PIECE = (ir.VectorType(ir.DoubleType(), it) for it in (LANES, TILE))
_FLOATS, _INDEX = types.float64[:, ::1], types.intp


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WHOLE)  # type: ignore[no-untyped-call]


_LANES = _LanesType()


def _call(builder: Any, name: str, returned: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returned, [it.type for it in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, name)  # type: ignore[no-untyped-call]
    return builder.call(function, arguments)


def _pick(builder: Any, one: Any, other: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(_INT, len(places))(places))


def _spread(builder: Any, value: Any, count: int) -> Any:
    empty = ir.VectorType(value.type, count)(ir.Undefined)
    return _pick(builder, builder.insert_element(empty, value, _INT(0)), empty, [0] * count)


def _place(context: Any, builder: Any, matrix: Any, row: Any, column: Any) -> tuple[Any, Any]:
    """Return an entry's address, and the number of entries from there to the end of its row."""
    array = context.make_array(_FLOATS)(context, builder, matrix)
    width = builder.extract_value(array.shape, 1)
    address = builder.gep(array.data, [builder.add(builder.mul(row, width), column)])
    return address, builder.sub(width, column)


def _within(builder: Any, left: Any, lanes: range) -> Any:
    numbers = ir.VectorType(_INT, len(lanes))(list(lanes))
    return builder.icmp_signed(
        "<", numbers, _spread(builder, builder.trunc(left, _INT), len(lanes))
    )


def _load(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    address = _place(context, builder, *arguments)[0]
    return builder.load(builder.bitcast(address, _WHOLE.as_pointer()), align=8)


def _store(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    address = _place(context, builder, *arguments[:3])[0]
    builder.store(arguments[3], builder.bitcast(address, _WHOLE.as_pointer()), align=8)


def _read(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    address, left = _place(context, builder, *arguments)
    pointer, mask = builder.bitcast(address, _WHOLE.as_pointer()), _within(builder, left, range(16))
    return _call(
        builder, "llvm.masked.load.v16f64.p0", _WHOLE, pointer, _INT(8), mask, _WHOLE(None)
    )


def _write(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    """Masked stores are slow on some processors, so only the last piece takes one."""
    address, left = _place(context, builder, *arguments[:3])
    for first in range(0, LANES, TILE):
        lanes = range(first, first + TILE)
        piece = _pick(builder, arguments[3], arguments[3], list(lanes))
        pointer = builder.bitcast(builder.gep(address, [_INT(first)]), _PIECE.as_pointer())
        with builder.if_else(builder.icmp_signed(">=", left, left.type(lanes.stop))) as (
            whole,
            part,
        ):
            with whole:
                builder.store(piece, pointer, align=8)
            with part, builder.if_then(builder.icmp_signed(">", left, left.type(first))):
                masked = piece, pointer, _INT(8), _within(builder, left, lanes)
                _call(builder, "llvm.masked.store.v4f64.p0", ir.VoidType(), *masked)


def _plus(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
    total, scale, lanes = arguments
    return _call(
        builder, "llvm.fmuladd.v16f64", _WHOLE, _spread(builder, scale, LANES), lanes, total
    )


def _total(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
    (lanes,) = arguments
    while half := lanes.type.count // 2:
        sides = (_pick(builder, lanes, lanes, list(range(it, it + half))) for it in (0, half))
        lanes = builder.fadd(*sides)
    return builder.extract_element(lanes, _INT(0))


def _transpose_tile(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    target, source, row, column = arguments

    def pointers(matrix: Any, top: Any, left: Any) -> list[Any]:
        rows = (builder.add(top, top.type(it)) for it in range(TILE))
        addresses = (_place(context, builder, matrix, it, left)[0] for it in rows)
        return [builder.bitcast(it, _PIECE.as_pointer()) for it in addresses]

    rows = [builder.load(it, align=8) for it in pointers(source, row, column)]
    pairs = [
        [_pick(builder, rows[at], rows[at + 1], [k, k + 4, k + 2, k + 6]) for at in (0, 2)]
        for k in (0, 1)
    ]
    for k, pointer in enumerate(pointers(target, column, row)):
        (upper, lower), places = pairs[k % 2], [0, 1, 4, 5] if k < 2 else [2, 3, 6, 7]
        builder.store(_pick(builder, upper, lower, places), pointer, align=8)


def _operation(signature: Any, emit: Callable[..., Any]) -> Any:
    """Make an operation that compiled code calls with this signature."""
    typers = {
        0: lambda _: (signature, emit),
        1: lambda _, a: (signature, emit),
        2: lambda _, a, b: (signature, emit),
        3: lambda _, a, b, c: (signature, emit),
        4: lambda _, a, b, c, d: (signature, emit),
    }
    return intrinsic(typers[len(signature.args)])


nought = _operation(_LANES(), lambda *_: _WHOLE(None))
ones = _operation(_LANES(), lambda *_: _WHOLE([1.0] * LANES))
load = _operation(_LANES(_FLOATS, _INDEX, _INDEX), _load)
"""`load(matrix, row, column)`, from a matrix whose width is a multiple of `LANES`."""
store = _operation(types.void(_FLOATS, _INDEX, _INDEX, _LANES), _store)
read = _operation(_LANES(_FLOATS, _INDEX, _INDEX), _read)
"""`load` for any width. Lanes past the end of the row are zero, and `write` leaves them out."""
write = _operation(types.void(_FLOATS, _INDEX, _INDEX, _LANES), _write)
plus = _operation(_LANES(_LANES, types.float64, _LANES), _plus)
"""`plus(a, scale, b)` is `a + scale * b`."""
times = _operation(_LANES(_LANES, _LANES), lambda _, builder, __, both: builder.fmul(*both))
total = _operation(types.float64(_LANES), _total)
transpose_tile = _operation(types.void(_FLOATS, _FLOATS, _INDEX, _INDEX), _transpose_tile)
"""`transpose_tile(target, source, row, column)` mirrors the source's `TILE` square there."""
