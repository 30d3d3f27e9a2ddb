"""The default optimiser, which has nothing to tune."""

import numpy as np

from qdp_gym.solver.restricted import RestrictedModel
from qdp_gym.solver.steps import Observer, Outcome, best_of


def untuned_ascent(model: RestrictedModel, observe: Observer) -> Outcome:
    forward = model.forward(np.full(model.shape, 1 / model.shape[2]))
    observe(forward)
    best = None
    for _ in range(20):
        forward = model.forward(best_of(model.backward(forward, greedy=True)))
        if best is None or forward.objective > best.objective:
            best = forward
            observe(forward)
    assert best is not None
    return Outcome(best)
