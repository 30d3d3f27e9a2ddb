"""Seeded families of awkward problems, for checking that no method is tuned to the named ones."""

import numpy as np

import qdp_gym as qdp

DURATIONS = ("fixed", "two-point", "heavy-tailed", "time-varying", "uniform")


def generated_problem(seed: int, most_servers: int = 24) -> qdp.PricingProblem:
    """Loads from 0.3 to 20, prices scaled from 0.01 to 1,000, steady or bursty demand, with and without costs."""
    rng = np.random.default_rng(seed)
    servers, horizon = round(_log_uniform(rng, 2, most_servers)), int(rng.integers(20, 61))
    pmf = _durations(rng, DURATIONS[seed % len(DURATIONS)], horizon)
    mean_duration = np.mean(pmf @ np.arange(1, pmf.shape[-1] + 1))
    plateaus = rng.uniform(0.1, 1, horizon) ** rng.choice([0, 1, 3])
    profile = np.repeat(plateaus, rng.integers(2, 9))[:horizon]
    scale, levels = rng.choice([0.01, 1.0, 1000.0]), np.arange(1, 12) / 10
    return qdp.PricingProblem(
        servers=servers,
        buffer=int(rng.integers(1, 4 + servers // 4)),
        horizon=horizon,
        service=qdp.Service(pmf=pmf),
        demand=qdp.PricingDemand(
            prices=scale * levels,
            base=_log_uniform(rng, 0.3, 20) * servers / mean_duration * profile / profile.mean(),
            response=levels[::-1] - levels[0],
        ),
        costs=qdp.Costs(waiting=scale * rng.choice([0, 0.05, 0.3, 2]), terminal=scale * rng.choice([0, 0.5, 1.5, 5])),
    )


def generated_service_level_problem(seed: int) -> qdp.PricingProblem:
    """From 2 to 100 servers, with a limit from 0.01 to 0.2 on the chance that anyone waits."""
    problem = generated_problem(seed, most_servers=100)
    limit = round(_log_uniform(np.random.default_rng([seed, 1]), 0.01, 0.2), 3)
    level = qdp.ServiceLevel(above=problem.servers, probability=limit)
    return problem.replace(service_levels=[level], costs=problem.costs if seed % 2 else qdp.Costs())


def small_problem(seed: int) -> qdp.Problem:
    """Every third has nearly fixed durations under heavy load, where QPLEX is worst. Every fourth is admission."""
    rng, is_hard = np.random.default_rng([seed, 15]), seed % 3 == 0
    servers, buffer = int(rng.integers(1 + is_hard, 6)), int(rng.integers(0, 4))
    horizon, longest = int(rng.integers(10, 41)), int(rng.integers(3, 10))
    pmf = rng.dirichlet(np.full(longest, rng.choice([0.3, 3])))
    if is_hard:
        pmf = np.eye(longest)[-1] + rng.choice([0, 0.02, 0.1]) * np.eye(longest)[-2]
        pmf /= pmf.sum()
    load = np.exp(rng.uniform(*np.log([3, 20] if is_hard else [0.3, 6])))
    profile = np.repeat(rng.uniform(0.1, 1, horizon) ** rng.choice([0, 1, 2]), rng.integers(2, 9))[:horizon]
    arrivals = load * servers / (pmf @ np.arange(1, longest + 1)) * profile / profile.mean()
    costs = {"waiting": rng.choice([0, 0.05, 0.3, 1]), "terminal": rng.choice([0, 0.5, 1.5])}
    start = {"count": int(rng.integers(servers + buffer + 1)) * (rng.random() < 0.3)}
    shared = {"servers": servers, "buffer": buffer, "horizon": horizon, "service": {"pmf": pmf}, "start": start}
    if seed % 4 == 3:
        demand = {"quotas": range(5), "urgent": arrivals * rng.uniform(0, 0.3) / max(load / 2, 1), "elective": arrivals}
        return qdp.AdmissionProblem(**shared, demand=demand, costs=costs | {"blocking": rng.choice([1, 3])})
    prices = np.linspace(0.1, 1.1, rng.choice([4, 6, 11]))
    demand = {"prices": prices, "base": arrivals, "response": prices[-1] - prices}
    return qdp.PricingProblem(**shared, demand=demand, costs=costs)


def _durations(rng: np.random.Generator, kind: str, horizon: int) -> np.ndarray:
    longest = int(rng.integers(3, 23))
    exactly = np.eye(longest)
    if kind == "fixed":
        return exactly[-1]
    if kind == "two-point":
        share = rng.uniform(0.2, 0.8)
        return share * exactly[rng.integers(2)] + (1 - share) * exactly[-1]
    if kind == "time-varying":
        return exactly[np.where(np.arange(horizon) // rng.integers(2, 7) % 2, -1, 0)]
    weights = np.arange(1.0, 41) ** -1.5 if kind == "heavy-tailed" else np.arange(longest) >= longest // 2
    return weights / weights.sum()


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
