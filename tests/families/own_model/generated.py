"""Generated models, in dense arrays."""

import numpy as np
from hypothesis import strategies as st


def arrays(seed=0, sizes=(0, 2, 1, 3, 2), horizon=4, labels=3, fixed=False, experts=None):
    """The arguments of a model with any sparse routing that leaves room for those who stay."""
    rng, sizes = np.random.default_rng(seed), np.array(sizes)
    shape = horizon, len(sizes), sizes.max() + 1, 2
    staying = sizes[:, None] - np.arange(sizes.max() + 1)
    weights = rng.uniform(0.1, 1, (*shape, len(sizes))) * (sizes >= staying[:, :, None, None])
    weights *= (rng.random(weights.shape) < 0.6) | (weights == weights.max(axis=-1, keepdims=True))
    start = np.outer(rng.dirichlet(np.ones(len(sizes))) * (rng.random(len(sizes)) < 0.5), rng.dirichlet([1] * labels))
    start[0, -1] += not start.any()
    return {
        "horizon": horizon,
        "actions": 2,
        "states": len(sizes),
        "size": sizes,
        "routing": weights / weights.sum(axis=-1, keepdims=True),
        "reward": rng.normal(size=shape),
        "terminal_reward": rng.normal(size=len(sizes)),
        "durations": np.eye(labels)[rng.integers(labels, size=horizon)]
        if fixed
        else rng.dirichlet([1] * labels, horizon),
        "start": start / start.sum(),
        "experts": np.arange(len(sizes)) if experts is None else np.array(experts),
    }


@st.composite
def small_models(draw, largest_size=3):
    sizes = draw(st.lists(st.integers(0, largest_size), min_size=1, max_size=5))
    experts = np.arange(len(sizes))[::-1] % draw(st.integers(1, 5))
    shape = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    return arrays(draw(st.integers(0, 1000)), sizes, *shape, draw(st.booleans()), experts)
