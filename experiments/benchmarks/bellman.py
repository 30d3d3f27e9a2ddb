"""The exact optimum of a problem of 180,642 states, against QuantEcon's backward induction.

Our time includes building the chain. QuantEcon is handed its sparse transition matrix ready built, with 32-bit
indices, and only `backward_induction` is timed. Both run on one core, with compiled code already loaded.
"""

import multiprocessing
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement
from math import factorial, prod
from pathlib import Path

import numpy as np

import qdp_gym as qdp
from experiments.benchmarks.timing import Result, faster, in_turns


def measure() -> list[Result]:
    ours_seconds, ours_value, ours_memory = in_fresh_process(run_ours)
    peer_seconds, peer_value, peer_memory = in_fresh_process(run_quantecon)
    if abs(ours_value - peer_value) > 1e-8:
        raise RuntimeError(f"the optima differ: {ours_value} against QuantEcon's {peer_value}")
    work = f"Exact optimum, {qdp.ExactChain.count_states(design_point(5)):,} states, set-up included"
    note = f", {ours_memory:.2f} GB against {peer_memory:.1f}"
    result = faster(work, "QuantEcon's `backward_induction`", ours_seconds, peer_seconds, 4, note)
    return [replace(result, target=f"{result.target}, under 1 GB", met=result.met and not ours_memory >= 1)]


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
    value, (seconds,) = solve(), in_turns(solve)
    status = Path("/proc/self/status")
    peak_kibibytes = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan"
    return seconds, float(value), float(peak_kibibytes) * 1024 / 1e9


def in_fresh_process(work):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work).result()
