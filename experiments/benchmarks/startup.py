"""The command as a whole process, with kernels cached and on its first run."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

from experiments.benchmarks.timing import Result, in_turns, within

_IMPORTS = "import numba, scipy.stats, gymnasium"


def measure() -> list[Result]:
    def python(*arguments: str, **variables: str) -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=os.environ | variables)

    solve = partial(python, "-m", "qdp_gym", "solve", "paper/large")
    ours, peer = in_turns(solve, partial(python, "-c", _IMPORTS), repeats=5, clock=time.perf_counter)
    with tempfile.TemporaryDirectory() as empty:
        (cold,) = in_turns(partial(solve, NUMBA_CACHE_DIR=empty), repeats=1, clock=time.perf_counter)
    note = f"; the first run compiles for {cold - ours:.0f} s"
    return [within("`qdp-gym solve paper/large`, whole process", f'`python -c "{_IMPORTS}"`', ours, peer, 2, note)]
