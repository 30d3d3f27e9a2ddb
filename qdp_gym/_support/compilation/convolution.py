"""The steps in which kernels spend most of their time, written out for the processor.

A compiled loop must get the ends of its range exactly right, and on a few dozen numbers that is most of the work.
`combine` goes in whole blocks, and so overruns: its arrays need `SPARE` numbers after all that is meant.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from qdp_gym._support.arrays import Floats

SPARE = 8

Run = tuple[Floats, int]  # a contiguous vector, and where in it to begin


def aligned_zeros(size: int) -> Floats:
    """They begin on a line of the cache, so that whole blocks do too."""
    zeros = np.zeros(size + SPARE)
    first = -zeros.__array_interface__["data"][0] // zeros.itemsize % SPARE
    return zeros[first : first + size]


def quotient(top: float, bottom: float) -> float:
    """A division that is made where it stands. The compiler is apt to move a plain one into the loop that uses it."""
    return float(np.float64(top) / bottom)


def combine(result: Run, length: int, source: Run, shift: int, taps: Run, count: int, add: bool) -> None:
    """result[:length] = the sum over k < count of taps[k] * source[k * shift :][:length], added to it if `add`.

    With a shift of 1 that is a correlation, with -1 a convolution, and with a row's length a vector times a matrix.
    `length` is rounded up to a multiple of `SPARE`.
    """
    (into, start), (numbers, at), (weights, first), length = result, source, taps, length + -length % SPARE
    total = sum(weights[first + k] * numbers[at + k * shift :][:length] for k in range(count))
    into[start : start + length] = into[start : start + length] + total if add else total


@type_callable(quotient)  # type: ignore[untyped-decorator]
def _type_of_quotient(context: Any) -> Any:
    return lambda top, bottom: types.float64


@lower_builtin(quotient, types.float64, types.float64)  # type: ignore[untyped-decorator]
def _compile_quotient(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fdiv(*arguments, flags=("nsz",))  # with a flag of its own, it is given none of the kernel's


@type_callable(combine)  # type: ignore[untyped-decorator]
def _type_of_combine(context: Any) -> Any:
    return lambda result, length, source, shift, taps, count, add: types.none


@lower_builtin(combine, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
def _compile_combine(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def whole(value: Any, kind: Any) -> Any:
        return context.cast(builder, value, kind, types.intp)

    def unpacked(value: Any, kind: Any) -> Any:
        if not isinstance(kind, types.BaseTuple):
            return whole(value, kind)
        array, start = cgutils.unpack_tuple(builder, value)
        return builder.gep(context.make_array(kind[0])(context, builder, array).data, [whole(start, kind[1])])

    result, length, source, shift, taps, count, add = map(unpacked, arguments, signature.args)
    number = length.type
    length = builder.select(builder.icmp_signed("<", length, number(0)), number(0), length)

    def blocks(width: int, start: Any, stop: Any) -> None:
        vector, lane = ir.VectorType(ir.DoubleType(), width), ir.IntType(32)
        total, zeros = cgutils.alloca_once(builder, vector), vector([0.0] * width)
        with cgutils.for_range_slice(builder, start, stop, number(width)) as (i, _):
            into = builder.bitcast(builder.gep(result, [i]), vector.as_pointer())
            builder.store(builder.select(cgutils.is_true(builder, add), builder.load(into, align=8), zeros), total)
            with cgutils.for_range(builder, count) as loop:
                tap = builder.insert_element(zeros, builder.load(builder.gep(taps, [loop.index])), lane(0))
                spread = builder.shuffle_vector(tap, zeros, ir.VectorType(lane, width)([0] * width))
                row = builder.gep(source, [builder.add(builder.mul(loop.index, shift), i)])
                product = builder.fmul(spread, builder.load(builder.bitcast(row, vector.as_pointer()), align=8))
                builder.store(builder.fadd(builder.load(total), product), total)
            builder.store(builder.load(total), into, align=8)

    in_pairs = builder.and_(builder.add(length, number(SPARE - 1)), number(-2 * SPARE))
    blocks(2 * SPARE, number(0), in_pairs)
    with builder.if_then(builder.icmp_signed("<", in_pairs, length)):
        blocks(SPARE, in_pairs, builder.add(in_pairs, number(1)))
    return context.get_dummy_value()
