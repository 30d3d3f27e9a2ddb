"""The hand-written LLVM, and the plain loops that stand in for it, against NumPy."""

import importlib.util
import sys

import numba
import numpy as np
import pytest

from qdp_gym._support.compilation import simd
from qdp_gym._support.compilation.simd import LANES, QUARTET, SPARE


def without_llvm():
    """A second copy of the module, as it is under a numba that lacks what the LLVM needs."""
    spec = importlib.util.find_spec(simd.__name__)
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr("qdp_gym._support.compilation.llvm")
        patch.delitem(sys.modules, "qdp_gym._support.compilation.llvm")
        patch.delattr("numba.core.cgutils.for_range_slice")
        spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="module", params=["hand-written", "plain"])
def operations(request):
    module = simd if request.param == "hand-written" else without_llvm()
    assert bool(module._HAND_WRITTEN) == (module is simd)
    return module


def compiled(operation):
    return numba.njit(lambda *arguments: operation(*arguments), error_model="numpy")


def test_combine_fills_whole_blocks_and_nothing_else(operations):
    combine = compiled(operations.combine)
    source, taps, before = np.random.default_rng(0).normal(size=(3, 200))
    for length in (-9, 0, 1, 7, 8, 9, 16, 17, 24, 33):
        filled = np.arange(-(-length // SPARE) * SPARE)
        for shift, count, add in [(1, 5, False), (-1, 9, False), (13, 4, True), (0, 0, False), (1, 0, True)]:
            result, expected = before.copy(), before.copy()
            combine((result, 3), length, (source, 21), shift, (taps, 2), count, add)
            matrix = source[21 + shift * np.arange(count)[:, None] + filled]
            expected[3 + filled] = taps[2 : 2 + count] @ matrix + add * before[3 + filled]
            np.testing.assert_allclose(result, expected, rtol=0, atol=1e-13)


def test_quotient_divides_as_numpy_does(operations):
    quotient = compiled(operations.quotient)
    tops, bottoms = np.array([1.0, -3.0, 1.0, 0.0, 1e-300]), np.array([3.0, 7.0, 0.0, 0.0, np.inf])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(list(map(quotient, tops, bottoms)), tops / bottoms)


def test_list_above_lists_the_positions_that_numpy_does(operations):
    list_above = compiled(operations.list_above)
    every_mask = np.unpackbits(np.arange(2**LANES, dtype=np.uint8)).astype(np.int32)
    values = np.append(every_mask, np.random.default_rng(0).integers(-3, 4, 99, dtype=np.int32))
    for size, threshold in [(0, 0), (1, -1), (LANES, -1), (LANES + 3, -1), (len(values), 0), (len(values), 2)]:
        out = np.full(size + LANES, -1, np.int32)
        listed = list_above(out, values, size, threshold)
        np.testing.assert_array_equal(out[:listed], np.flatnonzero(values[:size] > threshold))
        assert (out[size:] == -1).all()


def test_put_difference_subtracts_at_any_offsets(operations):
    first, second, out = np.random.default_rng(0).normal(size=(3, 12))
    expected = out.copy()
    expected[1 : 1 + QUARTET] = first[3 : 3 + QUARTET] - second[6 : 6 + QUARTET]
    compiled(operations.put_difference)(out, 1, first, np.uint32(3), second, np.uint32(6))
    np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("size", [1, 8, 1001])
def test_aligned_zeros_begin_on_a_cache_line(size):
    zeros = simd.aligned_zeros(size)
    assert (zeros.shape, zeros.any(), zeros.ctypes.data % 64) == ((size,), False, 0)
