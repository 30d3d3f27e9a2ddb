"""The actions open to a method."""

import qdp_gym as qdp


def by_caution(problem: qdp.TabularProblem, policy_class: qdp.PolicyClass | None = None) -> list[int]:
    """The actions that the class allows, from the most cautious."""
    allowed = policy_class.actions if policy_class else None
    return [action for action in problem.caution_order if allowed is None or action in allowed]
