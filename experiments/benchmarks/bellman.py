"""The exact optimum of a problem of 180,642 states, against QuantEcon's backward induction.

Our time includes building the chain. QuantEcon is handed its sparse transition matrix ready built, with 32-bit
indices, and only `backward_induction` is timed. Both run on one core, with compiled code already loaded.
"""

import json
import multiprocessing
import os
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import combinations_with_replacement
from math import factorial, prod
from pathlib import Path
from unittest.mock import patch

import numpy as np

import qdp_gym as qdp

REPEATS = 3
ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def measure() -> list[dict]:
    ours_seconds, ours_value, ours_memory = in_fresh_process(run_ours)
    peer_seconds, peer_value, peer_memory = in_fresh_process(run_quantecon)
    if abs(ours_value - peer_value) > 1e-8:
        raise RuntimeError(f"the optima differ: {ours_value} against QuantEcon's {peer_value}")
    return [
        {
            "work": f"exact optimum, {qdp.ExactChain.count_states(design_point(5)):,} states, 50 periods",
            "peer": "QuantEcon backward_induction",
            "ours_seconds": ours_seconds,
            "peer_seconds": peer_seconds,
            "ratio": peer_seconds / ours_seconds,
            "target": 4,
            "ours_peak_gigabytes": ours_memory,
            "peer_peak_gigabytes": peer_memory,
            "value": ours_value,
        }
    ]


def design_point(servers: int) -> qdp.Problem:
    return qdp.paper_problem(servers=servers, buffer=3, service="BB", shape="CON", waiting=0.05, terminal=1.0)


def run_ours() -> tuple[float, float, float]:
    qdp.ExactChain(design_point(1)).optimise()
    return timed(lambda: qdp.ExactChain(design_point(5)).optimise()[1])


def run_quantecon() -> tuple[float, float, float]:
    from quantecon.markov import DiscreteDP, backward_induction

    problem = design_point(5)
    rewards, transitions, counts = explicit_mdp(problem)
    states, actions = np.divmod(np.arange(len(rewards)), len(problem.action_values))
    with warnings.catch_warnings(action="ignore"):  # that an undiscounted problem has no infinite horizon
        mdp = DiscreteDP(rewards, transitions, 1.0, states, actions)
    backward_induction(mdp, 1)
    return timed(lambda: backward_induction(mdp, problem.horizon, -problem.costs.terminal * counts)[0][0, 0])


def explicit_mdp(problem: qdp.Problem):
    """Rewards [(state, action)], transitions [(state, action), state] and counts [state], for constant demand.

    A state is a count and the sorted remaining times of those in service. State 0 is the empty one.
    """
    from scipy import sparse

    servers, capacity, tables = problem.servers, problem.capacity, problem.tables
    pmf, durations = tables.duration_pmf[0], range(1, problem.longest_duration + 1)
    states = [
        (z, times) for z in range(capacity + 1) for times in combinations_with_replacement(durations, min(z, servers))
    ]
    number = {state: index for index, state in enumerate(states)}

    @cache
    def draws(starts):
        def chance(times):
            orders = factorial(starts) / prod(map(factorial, Counter(times).values()))
            return orders * prod(pmf[left - 1] for left in times)

        possible = (np.flatnonzero(pmf) + 1).tolist()
        return [(times, chance(times)) for times in combinations_with_replacement(possible, starts)]

    rewards, chances, columns = [], [], []
    for z, times in states:
        staying = tuple(left - 1 for left in times if left > 1)
        present = z - len(times) + len(staying)
        room = capacity - present
        arrivals = tables.arrival_pmf[0]
        admissions = np.column_stack([arrivals[:, :room], arrivals[:, room:].sum(axis=1)])
        outcomes = [
            (admitted, chance, number[present + admitted, tuple(sorted(staying + new))])
            for admitted in range(room + 1)
            for new, chance in draws(min(present + admitted, servers) - len(staying))
        ]
        admitted, chance, column = map(np.array, zip(*outcomes, strict=True))
        rewards.append(tables.reward[0, :, room] - tables.count_cost[0, z])
        chances.append((admissions[:, admitted] * chance).ravel())
        columns.append(np.tile(column.astype(np.int32), len(arrivals)))
    actions = len(problem.action_values)
    ends = np.cumsum([0, *np.repeat([len(row) // actions for row in columns], actions)], dtype=np.int32)
    transitions = sparse.csr_matrix((np.concatenate(chances), np.concatenate(columns), ends))
    transitions.eliminate_zeros()
    transitions.sort_indices()
    return np.concatenate(rewards), transitions, np.array([z for z, _ in states])


def timed(solve) -> tuple[float, float, float]:
    """The least CPU seconds of a few runs, the value found, and the process's peak memory in GB (Linux only)."""
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        value = solve()
        seconds.append(time.process_time() - began)
    status = Path("/proc/self/status")
    peak_kibibytes = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan"
    return min(seconds), float(value), float(peak_kibibytes) * 1024 / 1e9


def in_fresh_process(work):
    with patch.dict(os.environ, ONE_CORE), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work).result()


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
