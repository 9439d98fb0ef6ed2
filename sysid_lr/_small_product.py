"""A product of small matrices, for kernels that take one at every sample.

OpenBLAS spends longer on packing such matrices than on multiplying them, except in its code for AVX-512. And
plain loops this short gain little from the vectoriser. So the vector instructions are written out here, in
LLVM's portable form.

Numba's cache does not see a change to this file. Delete the `__pycache__` folders after one.
"""

import functools
from typing import Any

from sysid_lr._typing import Array

_ROWS = 4  # of a tile, which is summed in registers


def multiply(left: Array, right: Array, out: Array) -> None:
    """out = left @ right. The last two are contiguous, and may have rows to spare. No shape is checked."""
    out[: len(left)] = left @ right[: left.shape[1]]


@functools.cache
def register() -> None:
    """Teach Numba to compile `multiply`."""
    from numba import types
    from numba.extending import lower_builtin, type_callable

    def typer(left: Any, right: Any, out: Any) -> Any:
        are_matrices = all(each.dtype == types.float64 and each.ndim == 2 for each in (left, right, out))
        return types.void if are_matrices and right.layout == out.layout == "C" else None

    type_callable(multiply)(lambda context: typer)
    lower_builtin(multiply, types.Array, types.Array, types.Array)(_call)


def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    from llvmlite import ir
    from numba.core import cgutils

    pairs = zip(signature.args, arguments, strict=True)
    left, right, out = (context.make_array(kind)(context, builder, value) for kind, value in pairs)
    sizes = *cgutils.unpack_tuple(builder, left.shape), builder.extract_value(out.shape, 1)
    values = [left.data, right.data, out.data, *cgutils.unpack_tuple(builder, left.strides), *sizes]
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, "sysid_lr.multiply")
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("noinline")
        body = ir.IRBuilder(function.append_basic_block())
        widest = 16 if "+avx512f" in context.codegen().magic_tuple()[2] else 8  # for eight registers of sums
        for width in (widest, 4, 1):
            with body.if_then(body.icmp_signed(">=", function.args[-1], cgutils.intp_t(width))):
                _write_tiles(body, width, *function.args)
                body.ret_void()
        body.ret_void()
    builder.call(function, values)
    return context.get_dummy_value()


def _write_tiles(builder: Any, width: int, left: Any, right: Any, out: Any, *sizes: Any) -> None:
    """The loops over tiles of this width. A tile at an edge repeats some rows or columns."""
    from llvmlite import ir
    from numba.core import cgutils

    row_stride, term_stride, rows, terms, columns = sizes
    integer, vector = cgutils.intp_t, ir.VectorType(ir.DoubleType(), width)

    def steps(stop: Any, step: int) -> Any:
        return cgutils.for_range_slice(builder, integer(0), stop, integer(step))

    def within(first: Any, count: int, stop: Any) -> Any:
        last = builder.sub(stop, integer(count))
        return builder.select(builder.icmp_signed("<", first, last), first, last)

    def stretch(matrix: Any, row: Any, column: Any) -> Any:
        entry = builder.gep(matrix, [builder.add(builder.mul(row, columns), column)])
        return builder.bitcast(entry, vector.as_pointer())

    def repeated(row: Any, term: Any) -> Any:
        offset = builder.add(builder.mul(row, row_stride), builder.mul(term, term_stride))
        entry = builder.load(cgutils.pointer_add(builder, left, offset))
        first = builder.insert_element(vector(ir.Undefined), entry, cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, width)(None))

    with steps(columns, width) as (first_column, _), steps(rows, _ROWS) as (first_row, _):
        column = within(first_column, width, columns)
        tile = [within(builder.add(first_row, integer(i)), 1, rows) for i in range(_ROWS)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in tile]
        with steps(terms, 1) as (term, _):
            factors = builder.load(stretch(right, term, column), align=8)
            for row, total in zip(tile, sums, strict=True):
                product = builder.fmul(repeated(row, term), factors, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for row, total in zip(tile, sums, strict=True):
            builder.store(builder.load(total), stretch(out, row, column), align=8)
