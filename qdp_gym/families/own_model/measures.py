"""Building a model's evaluation, whether its figures come from simulation, QPLEX or the exact chain."""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.own_model.model import QplexModel
from qdp_gym.families.own_model.tables import Means
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.results.service_levels import judge_service_levels


def summarise(
    model: QplexModel,
    by: str,
    state_pmf: Floats,
    means: Means,
    *,
    standard_error: float = 0.0,
    episodes: int | None = None,
    confidence: float = CONFIDENCE,
    settled: bool = True,
) -> Evaluation:
    """Build the evaluation. The periods' rewards are its revenue, and the other rewards, negated, are its costs."""
    tables = model._tables
    costs = {"terminal": 0.0 - float(state_pmf[-1] @ tables.terminal_reward)}
    if model._distribution_reward:
        costs["distribution"] = 0.0 - float(means.distribution_reward)
    in_service = float(np.mean(state_pmf[1:] @ tables.sizes))
    metrics = {"in_service": in_service, "started": float(means.started), "departed": float(means.departed)}
    return Evaluation(
        by=by,
        value=float(means.reward) - sum(costs.values()),
        standard_error=standard_error,
        confidence=confidence,
        episodes=episodes,
        revenue=float(means.reward),
        costs=costs,
        metrics=metrics | dict(zip(model._measures, map(float, means.measures), strict=True)),
        count_pmf=state_pmf,
        service_levels=judge_service_levels(model, state_pmf, episodes, confidence),
        settled=settled,
    )
