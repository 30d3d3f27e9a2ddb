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
