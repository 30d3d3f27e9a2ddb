"""A numba that lacks the private names that we use is only slower."""

import json
import subprocess
import sys

import pytest

from qdp_gym._support.compilation import internals
from qdp_gym._support.compilation.decorators import fixed_signature, inplace_kernel
from tests.support import ROOT

# Each name is hidden only while we import, since numba itself needs them.
WITHOUT_INTERNALS = """
import json, sys
from unittest import mock
import numba, numba.core.caching, numba.core.cgutils, numba.core.cpu, numba.core.event

with (
    mock.patch.dict(vars(numba.core.caching)), mock.patch.dict(vars(numba.core.cgutils)),
    mock.patch.dict(vars(numba.core.event)), mock.patch.object(numba.core.cpu, "CPUTargetOptions", object),
):
    del numba.core.cgutils.alloca_once, numba.core.event.Listener
    from qdp_gym._support.compilation import internals, simd
sys.modules["qdp_gym._support.compilation.cache"] = None
assert not internals.WITHOUT_REFERENCE_COUNTS and not simd._HAND_WRITTEN and not hasattr(internals, "_CompileListener")
"""
FIGURES = """
import qdp_gym as qdp
policy = qdp.CountPolicy.uniform(qdp.load_problem("paper/small"))
figures = [qdp.evaluate("paper/small", policy, by="corrected", episodes=200).value]
figures.append(float((qdp.policy_gradient("paper/small", policy) ** 2).sum()))
"""


def test_this_numba_has_every_speed_up():
    """If this fails after an upgrade of numba, the package still works, but a speed-up needs repair."""

    @inplace_kernel
    def double(x):
        return 2 * x

    assert internals.WITHOUT_REFERENCE_COUNTS
    assert type(double._cache).__name__ == "KernelCache"
    assert internals.entry_point(double, (1,)) is not double


@pytest.mark.parametrize("compile_method", [None, lambda signature: None, lambda: None])
def test_a_kernel_without_an_entry_point_is_called_as_usual(compile_method):
    def double(x):
        return 2 * x

    if compile_method:
        double.compile = compile_method
    assert fixed_signature(double)(21) == 42


@pytest.mark.slow
def test_the_documented_api_alone_gives_the_same_figures():
    code = f"{WITHOUT_INTERNALS}{FIGURES}print(json.dumps(figures))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ours = {}
    exec(FIGURES, ours)
    assert json.loads(done.stdout) == pytest.approx(ours["figures"], rel=1e-9)
