"""Vector instructions that numba's compiler does not find by itself. Their arrays must be contiguous."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

LANES, QUARTET = 8, 4


def _count_plainly(out: Any, at: int, first: int) -> None:
    out[at : int(at) + LANES] = range(first, first + LANES)


def _count_at_once(_typing: Any, out: Any, at: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array, index, number = arguments
        vector, lane = ir.VectorType(context.get_data_type(out.dtype), LANES), ir.IntType(32)
        one = builder.insert_element(vector(ir.Undefined), number, lane(0))
        copies = builder.shuffle_vector(one, one, ir.VectorType(lane, LANES)([0] * LANES))
        address = builder.gep(context.make_array(out)(context, builder, array).data, [index])
        numbers = builder.add(copies, vector(list(range(LANES))))
        builder.store(numbers, builder.bitcast(address, vector.as_pointer()), align=out.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return numba.types.none(out, numba.types.intp, out.dtype), generate


def _subtract_plainly(out: Any, at: int, first: Any, i: int, second: Any, j: int) -> None:
    out[at:][:QUARTET] = first[i:][:QUARTET] - second[j:][:QUARTET]


def _subtract_at_once(_typing: Any, out: Any, at: Any, first: Any, i: Any, second: Any, j: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(place: int) -> Any:
            data = context.make_array(signature.args[place])(context, builder, arguments[place]).data
            vector = ir.VectorType(ir.DoubleType(), QUARTET)
            return builder.bitcast(builder.gep(data, [arguments[place + 1]]), vector.as_pointer())

        difference = builder.fsub(builder.load(address(2), align=8), builder.load(address(4), align=8))
        builder.store(difference, address(0), align=8)
        return context.get_dummy_value()

    whole = numba.types.intp
    return numba.types.none(out, whole, first, whole, second, whole), generate


_PLAINLY = getattr(numba.config, "DISABLE_JIT", False)

# In a kernel, put_count(out, at, first) writes the `LANES` numbers from `first` as one store.
put_count = _count_plainly if _PLAINLY else intrinsic(_count_at_once)
put_difference = _subtract_plainly if _PLAINLY else intrinsic(_subtract_at_once)
