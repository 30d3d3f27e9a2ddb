"""The number of episodes in a short simulation, for reports and studies."""

from qdp_gym.numerics.round_numbers import to_one_figure
from qdp_gym.policy.base import Policy
from qdp_gym.policy.observations import observation_width
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import has_table_of_states
from qdp_gym.simulation.sampler import sampler_of

_STEPS = 5e7  # random draws in a short simulation, of some ten nanoseconds each
_FEWEST_EPISODES = 100
_COST_OF_CORRECTING = 4  # an episode with control variates takes as long as so many without


def quick_episodes(problem: BaseProblem, policy: Policy, by: str = "simulation") -> int:
    """The episodes that take about a second. They follow from sizes, not timings, so that a run can be repeated."""
    services = problem.workload.services / 2
    if not sampler_of(problem).player(policy):
        choices = state_count(problem) * sum(map(len, problem.menus.values()))
        services += problem.horizon * (observation_width(problem, "remaining") - 2 + choices / 4)
    episodes = _STEPS / problem.workload.episode_cost(services)
    return in_the_same_time(
        int(min(problem.workload.default_episodes, max(_FEWEST_EPISODES, to_one_figure(episodes)))), by
    )


def in_the_same_time(episodes: int, by: str) -> int:
    """How many episodes `by` this estimator take as long as so many plain `episodes`."""
    return max(episodes // _COST_OF_CORRECTING, _FEWEST_EPISODES) if by == "corrected" else episodes


def state_count(problem: BaseProblem) -> int:
    """The columns of a table over the problem's states; 1 if it has no such table."""
    return problem.policy_shape[1] if has_table_of_states(problem) else 1
