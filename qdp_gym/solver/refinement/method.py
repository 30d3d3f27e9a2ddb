"""Check QPLEX's estimate of a policy by simulation and, if it is refuted, refine the policy by policy iteration.

Policy iteration finds only a local optimum among count policies. So it is run from several starting policies, with
decreasing exploration, and again from the best result for as long as that gains. The final policy is kept only if it is
significantly better than the first.
"""

from collections.abc import Callable, Iterator

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.policy.classes import Blocks
from qdp_gym.policy.count import CountPolicy
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.simulation.stepped import Corrected
from qdp_gym.solver.control_variates import corrected, evaluation_of, is_worthwhile, mean_returns
from qdp_gym.solver.penalised import QueuePass
from qdp_gym.solver.refinement.evaluators import Improvement, PolicyEvaluator, evaluator_for
from qdp_gym.solver.refinement.greedy import GreedyImprovement
from qdp_gym.solver.refinement.simulations import SIGNIFICANT, Simulations

_CHECK_WORK = 1.5e6  # random draws in the first check of the estimate
_SECOND_CHECK_WORK = 3e6  # and in a second, with control variates, if the first is inconclusive
_VALUE_TOLERANCE = 0.005  # the relative error in the value that refutes QPLEX
_PMF_TOLERANCE = 0.07  # the same for the distribution of the state, in the Euclidean norm

# The probability of a random action in each of a sequence of sweeps.
_LOCAL_EXPLORATION = (0.1, 0.02, 0.002)
_GLOBAL_EXPLORATION = (1.0, 0.1, 0.02, 0.002)  # a random start can leave a poor periodic pattern of admissions
_FINAL_EXPLORATION = (0.02, 0.002)

_MOST_ROUNDS = 4  # of such sequences
_LEAST_GAIN = 1e-3  # a round that gains a smaller share of the value is the last


def refined(
    simulations: Simulations, blocks: Blocks, estimate: QueuePass, alternative: Callable[[], CountPolicy]
) -> tuple[CountPolicy, Improvement] | None:
    """Check the policy behind QPLEX's `estimate`, and refine it within its `blocks`.

    `alternative` makes another starting policy, and is called only if one is needed.

    Returns:
        None unless simulation refutes the estimate. Otherwise a significantly better policy or, failing that, the same
        one, together with its true value and its gain.
    """
    problem = simulations.problem
    if not (estimate.settled and is_worthwhile(problem)):
        return None
    original = CountPolicy._of_experts(problem, estimate.policy)
    refutation = _refutation(simulations, original, estimate)
    if refutation is None:
        return None

    evaluator = evaluator_for(simulations, refutation.warm_up)
    fixed = (blocks.expand(np.broadcast_to(always, blocks.shape)) for always in np.eye(blocks.shape[2]))
    alternatives = [alternative(), *(CountPolicy._of_experts(problem, each) for each in fixed)]
    best_alternative = alternatives[mean_returns(simulations.play(alternatives, _CHECK_WORK)).argmax()]
    best = original
    candidates = [original, alternatives[0], best_alternative]  # the best so far always comes first
    starts = [(original, _LOCAL_EXPLORATION), (original, _GLOBAL_EXPLORATION), (best_alternative, _LOCAL_EXPLORATION)]
    for _ in range(_MOST_ROUNDS):
        for start, explorations in starts:
            candidates += _last_iterates(evaluator, GreedyImprovement(problem, blocks, start), explorations)
        candidates = list({each.probabilities.tobytes(): each for each in candidates}.values())
        values = evaluator.values(candidates)
        best = candidates[values.argmax()]
        if values.max() - values[0] <= _LEAST_GAIN * abs(values[0]):
            break
        candidates = [best]
        starts = [(best, _FINAL_EXPLORATION)]

    if best is not original:
        improvement = evaluator.improvement(best, original)
        if improvement.is_significant:
            return best, improvement
    return original, Improvement(*evaluator.value(original), gain=0.0, gain_error=0.0)


def _last_iterates(
    evaluator: PolicyEvaluator, greedy: GreedyImprovement, explorations: tuple[float, ...]
) -> Iterator[CountPolicy]:
    """Sweep once for each of the `explorations`, and yield the last two policies."""
    for index, exploration in enumerate(explorations):
        evaluator.sweep(greedy, exploration)
        if index >= len(explorations) - 2:
            yield greedy.policy()


def _refutation(simulations: Simulations, policy: CountPolicy, estimate: QueuePass) -> Evaluation | None:
    """A simulation that shows the estimate to be wrong, in the value or in the distribution of the state."""
    problem = simulations.problem
    for work in (_CHECK_WORK, _SECOND_CHECK_WORK):
        played = Corrected(policy, None) if work == _CHECK_WORK else corrected(problem, policy, 0)
        check = evaluation_of(problem, played, simulations.play([played], work), CONFIDENCE)
        if not check.settled:
            break
        tolerance = _VALUE_TOLERANCE * abs(check.value) + 1e-9 * abs(check.revenue)
        value_excess = abs(estimate.value - check.value) - tolerance
        distance, distance_error = _squared_distance(estimate.count_pmf, check.count_pmf, check.episodes or 2)
        distance_excess = distance - _PMF_TOLERANCE**2
        if value_excess > SIGNIFICANT * check.standard_error or distance_excess > SIGNIFICANT * distance_error:
            return check
        if value_excess <= -check.standard_error and distance_excess <= 0:
            break
    return None


def _squared_distance(pmfs: Floats, sampled: Floats, episodes: int) -> tuple[float, float]:
    """The mean over t of the squared relative distance between distributions [t, state].

    Returns an unbiased estimate, and a bound on its standard error.
    """
    squared_norms = (pmfs**2).sum(axis=1)
    sampling_bias = (1 - (sampled**2).sum(axis=1)) / (episodes - 1)
    squares = ((pmfs - sampled) ** 2).sum(axis=1) - sampling_bias
    return float((squares / squared_norms).mean()), float(np.sqrt(2 / squared_norms).mean() / episodes)
