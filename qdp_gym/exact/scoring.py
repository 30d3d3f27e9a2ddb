"""Exact figures for a policy, from the smallest chain that holds what it sees."""

from qdp_gym._support.arrays import Floats
from qdp_gym.exact.chain import ExactChain
from qdp_gym.policy.base import Policy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information
from qdp_gym.policy.tabulation import tabulated
from qdp_gym.problem.problem import Problem
from qdp_gym.results.evaluation import Evaluation


def evaluate_exactly(problem: Problem, policy: Policy, information: Information) -> Evaluation:
    """`information` is what the policy sees."""
    if information == "count":
        return ExactChain(problem).evaluate(tabulated(problem, policy))
    if problem.service.geometric:  # written out, so that the chain keeps the service times
        problem = problem.replace(service={"pmf": problem.service.pmfs()[0]})
    return ExactChain(problem, information).evaluate(policy)


def exact_policy_gradient(problem: Problem, policy: CountPolicy) -> Floats:
    return ExactChain(problem).policy_gradient(policy)
