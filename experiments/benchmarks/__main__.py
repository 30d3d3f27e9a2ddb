"""Print the speed table of docs/speed.md: python -m experiments.benchmarks [GROUP ...]"""

import argparse
import importlib
import os
import sys

GROUPS = ("solver", "simulator", "startup", "q_learning", "bellman", "own_model", "fitting")
GROUPS += ("control_variates", "staffing", "networks", "network_control", "release")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; all by default")
    groups = parser.parse_args().groups or GROUPS
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")  # before numpy loads
    print("| Work | Time | Compared with | Its time | Result |\n" + "| --- " * 5 + "|")
    slow = []
    for group in groups:
        for row in importlib.import_module(f"experiments.benchmarks.{group}").measure():
            cells = row.work, _duration(row.ours_seconds), row.peer, _duration(row.peer_seconds), row.outcome
            print("|", " | ".join(cells), "|", flush=True)
            slow += [] if row.met else [f"slower than it should be ({row.target}): {row.work}"]
    print(*slow, sep="\n", file=sys.stderr)


def _duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{float(f'{seconds:.3g}'):,g} s"


if __name__ == "__main__":
    main()
