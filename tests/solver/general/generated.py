"""Generated models, and finite differences to hold them against."""

import numpy as np

import qdp_gym as qdp


def mdp_arguments(seed, horizon=3, states=3, actions=2, coupling=2.0, derivatives=False):
    """A softmax kernel and rewards whose dependence on mu has the strength `coupling`. With 0, the model is linear."""
    rng = np.random.default_rng(seed)
    logits, base = rng.normal(size=(horizon, states, actions, states)), rng.normal(size=(horizon, states, actions))
    pull, push, last = (coupling * rng.normal(size=(*shape, states)) for shape in (logits.shape, base.shape, [states]))
    final = rng.normal(size=states)

    def kernel(t, mu):
        odds = np.exp(logits[t] + pull[t] @ mu)
        return odds / odds.sum(axis=2, keepdims=True)

    def kernel_derivative(t, mu):
        p = kernel(t, mu)[..., None]
        return p * (pull[t] - (p * pull[t]).sum(axis=2, keepdims=True))

    supplied = {
        "kernel_derivative": kernel_derivative,
        "reward_derivative": lambda t, mu: np.cos(push[t] @ mu)[..., None] * push[t],
        "terminal_reward_derivative": lambda mu: 2 * (last @ mu)[:, None] * last,
    }
    return {
        "horizon": horizon,
        "actions": actions,
        "start": rng.dirichlet(np.ones(states)),
        "kernel": kernel,
        "reward": lambda t, mu: base[t] + np.sin(push[t] @ mu),
        "terminal_reward": lambda mu: final + (last @ mu) ** 2,
    } | (supplied if derivatives else {})


def random_mdp(seed, experts=None, **options):
    return qdp.NonlinearMDP(**mdp_arguments(seed, **options), experts=experts)


def positive_policy(model, seed=0):
    weights = np.random.default_rng(seed).uniform(0.2, 1.0, model.shape)
    return weights / weights.sum(axis=2, keepdims=True)


def centred_gradient(model, policy):
    return qdp.parameter_gradient(model, qdp.Tabular(), policy)


def slope(function, point, direction, step=1e-4):
    """A central difference of the fourth order."""
    far_left, left, right, far_right = (function(point + j * step * direction) for j in (-2, -1, 1, 2))
    return (8 * (right - left) - (far_right - far_left)) / (12 * step)


def objective(model, parameterisation):
    """As a function of the parameters."""
    return lambda theta: model.forward([parameterisation.probabilities(*each) for each in enumerate(theta)]).objective


def assert_gradient_matches_differences(model, parameterisation, parameters):
    direction = np.random.default_rng(1).normal(size=parameters.shape)
    if not isinstance(parameterisation, qdp.Softmax) and parameters.ndim == 3:
        direction -= direction.mean(axis=-1, keepdims=True)
    found = np.vdot(qdp.parameter_gradient(model, parameterisation, parameters), direction)
    np.testing.assert_allclose(found, slope(objective(model, parameterisation), parameters, direction), 1e-8, 1e-8)
