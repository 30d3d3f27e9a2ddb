"""The actions open to a method."""

import qdp_gym as qdp


def by_caution(problem: qdp.Problem, policy_class: qdp.PolicyClass | None = None) -> list[int]:
    """The actions that the class allows, from the one that admits fewest to the one that admits most."""
    order: list[int] = problem.tables.flows["admitted"][..., -1].sum(axis=0).argsort(kind="stable").tolist()
    allowed = policy_class.actions if policy_class else None
    return [action for action in order if allowed is None or action in allowed]
