"""The command as a whole process, with kernels cached and on its first run."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

from experiments.benchmarks.timing import Result, in_turns, within

_IMPORTS = "import numba, scipy.stats, gymnasium"
_STEP = "import gymnasium; env = gymnasium.make('qdp_gym:qdp/Pricing-v0'); env.reset(seed=0); env.step(0)"


def measure() -> list[Result]:
    def python(*arguments: str, **variables: str) -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=os.environ | variables)

    def first(*arguments: str) -> None:
        with tempfile.TemporaryDirectory() as empty:
            python(*arguments, NUMBA_CACHE_DIR=empty)

    solve, peer = ("-m", "qdp_gym", "solve", "paper/large"), f'`python -c "{_IMPORTS}"`'
    works = partial(python, *solve), partial(first, *solve), partial(first, "-c", _STEP)
    warm, cold, step, imports = in_turns(*works, partial(python, "-c", _IMPORTS), repeats=4, clock=time.perf_counter)
    return [
        within("`qdp-gym solve paper/large`, whole process", peer, warm, imports, 2),
        within("The same on its first run, compiling", "The same", cold, imports, 13),
        within("The first step of an env, whole process, compiling", "The same", step, imports, 5),
    ]
