"""Checking qdp's policy by simulation, and improving on it if QPLEX was wrong about it."""

from collections.abc import Callable, Iterator

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.policy.classes import Blocks
from qdp_gym.policy.count import CountPolicy
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.simulation.stepped import Corrected
from qdp_gym.solver.control_variates import corrected, evaluation_of, is_worthwhile, mean_returns
from qdp_gym.solver.penalised import QueuePass
from qdp_gym.solver.refinement.evaluators import Gain, Ground, ground_for
from qdp_gym.solver.refinement.greedy import Greedy
from qdp_gym.solver.refinement.simulations import CLEAR, Simulations

_CHECK_WORK, _SECOND_LOOK = 1.5e6, 2
_VALUE_TOLERANCE, _PMF_TOLERANCE = 0.005, 0.07

# The chance of exploring in each of a chain of sweeps. Much of it at first lets a policy leave a poor rhythm.
_NEAR, _FAR, _POLISH = (0.1, 0.02, 0.002), (1.0, 0.1, 0.02, 0.002), (0.02, 0.002)
_MOST_POLISHES = 3
_WORTHWHILE = 1e-3  # a smaller share of gain ends the search


def mended(
    trials: Simulations, blocks: Blocks, estimate: QueuePass, rival: Callable[[], CountPolicy]
) -> tuple[CountPolicy, Gain] | None:
    """None unless simulation refutes the `estimate`. If it does, a policy with its true value and its gain.

    That is a clearly better policy of the same `blocks` or, failing that, the one behind the estimate, with no gain.
    `rival` makes another policy from which to search.
    """
    problem = trials.problem
    first = CountPolicy._of_experts(problem, estimate.policy)
    if not (estimate.settled and is_worthwhile(problem)) or not (check := _refutation(trials, first, estimate)):
        return None

    ground = ground_for(trials, check.warm_up)
    rivals = [rival(), *(CountPolicy.from_actions(problem, action) for action in blocks.actions)]
    second = rivals[mean_returns(trials.play(rivals, _CHECK_WORK)).argmax()]
    best, chains, field = first, [(first, _NEAR), (first, _FAR), (second, _NEAR)], [first, rivals[0], second]
    for _ in range(1 + _MOST_POLISHES):
        field += [each for start, chain in chains for each in _swept(ground, Greedy(problem, blocks, start), chain)]
        values = ground.values(field := list({each.probabilities.tobytes(): each for each in field}.values()))
        best = field[values.argmax()]
        if values.max() - values[0] <= _WORTHWHILE * abs(values[0]):
            break
        chains, field = [(best, _POLISH)], [best]
    if best is not first and (gain := ground.gain(best, first)).is_clear:
        return best, gain
    return first, Gain(*ground.value(first), gain=0.0, gain_error=0.0)


def _swept(ground: Ground, greedy: Greedy, explorations: tuple[float, ...]) -> Iterator[CountPolicy]:
    """The last two policies of a chain."""
    for left, exploration in enumerate(explorations, -len(explorations)):
        ground.sweep(greedy, exploration)
        if left >= -2:
            yield greedy.policy()


def _refutation(trials: Simulations, policy: CountPolicy, estimate: QueuePass) -> Evaluation | None:
    """A simulation that shows the estimate to be off, in the value or in the distribution of the state."""
    for size in (1, _SECOND_LOOK):
        played = Corrected(policy, None) if size == 1 else corrected(trials.problem, policy, 0)
        check = evaluation_of(trials.problem, played, trials.play([played], size * _CHECK_WORK), CONFIDENCE)
        if not check.settled:
            break
        tolerance = _VALUE_TOLERANCE * abs(check.value) + 1e-9 * abs(check.revenue)
        distance, noise = _squared_distance(estimate.count_pmf, check.count_pmf, check.episodes or 2)
        excesses = np.array([abs(estimate.value - check.value) - tolerance, distance - _PMF_TOLERANCE**2])
        errors = np.array([check.standard_error, noise])
        if (excesses > CLEAR * errors).any():
            return check
        if excesses[0] <= -errors[0] and excesses[1] <= 0:
            break
    return None


def _squared_distance(pmfs: Floats, sampled: Floats, episodes: int) -> tuple[float, float]:
    """Of rows [t, state], over their own squared length: an unbiased estimate, and its standard error at most."""
    lengths = (pmfs**2).sum(axis=1)
    squares = ((pmfs - sampled) ** 2).sum(axis=1) - (1 - (sampled**2).sum(axis=1)) / (episodes - 1)
    return float((squares / lengths).mean()), float(np.sqrt(2 / lengths).mean() / episodes)
