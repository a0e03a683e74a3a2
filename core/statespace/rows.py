"""The two vector operations that the kernels are built from.

State vectors are short. A compiler's own vectorised loop only pays from a few dozen elements on, so
adding rows is written out four lanes wide. The kernels inline these operations: after editing them,
delete the kernels' cache (`__pycache__/kernels.*`).
"""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4


def _emit_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    target_type, _, _, source_type, _ = signature.args
    target = context.make_array(target_type)(context, builder, arguments[0])
    source = context.make_array(source_type)(context, builder, arguments[3])
    width = builder.extract_value(target.shape, 1)
    into = builder.gep(target.data, [builder.mul(arguments[1], width)])
    out_of = builder.gep(source.data, [builder.mul(arguments[4], width)])
    whole = builder.and_(width, width.type(-LANES))
    for lanes, start, stop in ((LANES, width.type(0), whole), (1, whole, width)):
        vector = ir.VectorType(ir.DoubleType(), lanes)
        scale = ir.Constant(vector, ir.Undefined)
        for lane in range(lanes):
            scale = builder.insert_element(scale, arguments[2], ir.IntType(32)(lane))
        with cgutils.for_range_slice(builder, start, stop, width.type(lanes)) as (offset, _):
            here = builder.bitcast(builder.gep(into, [offset]), vector.as_pointer())
            there = builder.bitcast(builder.gep(out_of, [offset]), vector.as_pointer())
            term = builder.fmul(scale, builder.load(there, align=8))
            builder.store(builder.fadd(builder.load(here, align=8), term), here, align=8)
    return context.get_dummy_value()


def _type_add(_: Any, target: Any, i: Any, scale: Any, source: Any, j: Any) -> Any:
    """`target[i] += scale * source[j]`, for C-ordered float matrices of one width, unchecked."""
    for matrix in (target, source):
        if (matrix.ndim, matrix.layout, matrix.dtype) != (2, "C", types.float64):
            return None
    return types.void(target, types.intp, types.float64, source, types.intp), _emit_add


def _emit_clear(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    size = builder.mul(matrix.nitems, matrix.itemsize)
    cgutils.memset(builder, matrix.data, size, 0)  # type: ignore[no-untyped-call]
    return context.get_dummy_value()


def _type_clear(_: Any, matrix: Any) -> Any:
    """Set a C-ordered matrix to zero."""
    return (types.void(matrix), _emit_clear) if matrix.layout == "C" else None


add_row: Any = intrinsic(_type_add)
clear: Any = intrinsic(_type_clear)
