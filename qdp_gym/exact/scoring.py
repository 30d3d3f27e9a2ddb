"""Exact figures for a policy, from the smallest chain that holds what it sees."""

from qdp_gym._support.arrays import Floats
from qdp_gym.exact.chain import ExactChain, dynamics_of, policy_values
from qdp_gym.exact.dynamics import Dynamics
from qdp_gym.exact.recursions import PolicyValues
from qdp_gym.policy.base import InformedPolicy, Policy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation


def evaluate_exactly(problem: BaseProblem, policy: Policy, information: Information) -> Evaluation:
    """Evaluate a policy that sees `information`."""
    return chain_for(problem, policy, information).evaluate(policy)


def exact_policy_values(problem: BaseProblem, policy: InformedPolicy) -> PolicyValues:
    """Evaluate a table of actions in every state of its chain."""
    return policy_values(chain_for(problem, policy, policy.information), policy)


def chain_for(problem: BaseProblem, policy: Policy, information: Information) -> ExactChain:
    """The chain for a policy that sees `information`. One that ignores the times of geometric services may say so."""
    chosen, exactly = _smallest(information)
    return ExactChain._over(problem, chosen, exactly and getattr(policy, "_reads_all_times", True))


def dynamics_for(problem: BaseProblem, information: Information) -> Dynamics:
    """Return the engine of the smallest chain that can show a policy this information."""
    return dynamics_of(problem, *_smallest(information))


def _smallest(information: Information) -> tuple[Information, bool]:
    """Return the arguments (information, exactly) of that chain."""
    return ("remaining", False) if information == "count" else (information, True)


def exact_policy_gradient(problem: BaseProblem, policy: CountPolicy) -> Floats:
    """Return the gradient [period, count, action] of the exact value."""
    return ExactChain(problem).policy_gradient(policy)
