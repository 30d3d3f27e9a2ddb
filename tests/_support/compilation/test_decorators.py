"""Loading our kernels changes nothing for other people's numba code."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
from numba.core import event
from numba.experimental import jitclass

from qdp_gym._support.compilation.clock import WORK_CLOCK
from qdp_gym._support.compilation.decorators import kernel


def doubling(module):
    """A new function, which has no file and so is never in a cache."""
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    namespace["double"].__module__ = module
    return namespace["double"]


class Observer(event.Listener):
    """Notes whether garbage is collected, and whether our clock runs, while something compiles."""

    def on_start(self, _):
        self.collecting, self.began = gc.isenabled(), WORK_CLOCK.now()
        sum(range(10_000))
        self.clock_ran = WORK_CLOCK.now() > self.began

    def on_end(self, _):
        pass


@pytest.mark.slow
def test_a_jitclass_works():
    @jitclass([("total", numba.int64)])
    class Sum:
        def __init__(self, total):
            self.total = total

        def add(self, number):
            self.total += number

    running = Sum(2)
    running.add(3)
    assert running.total == 5


def test_functions_of_any_module_compile_in_any_thread():
    modules = [None, "theirs", "qdp_experiments", None]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda module: numba.njit(doubling(module))(21), modules)) == [42] * 4


@pytest.mark.parametrize("collecting", [True, False])
@pytest.mark.parametrize(("decorator", "is_ours"), [(numba.njit, False), (kernel, True)])
def test_garbage_collection_is_left_alone_and_only_our_kernels_stop_the_clock(decorator, is_ours, collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        with event.install_listener("numba:compile", Observer()) as seen:
            assert decorator(doubling("qdp_experiments"))(21) == 42
        assert (seen.collecting, gc.isenabled(), seen.clock_ran) == (collecting, collecting, not is_ours)
    finally:
        gc.enable()
