"""Checking the answer of `size` against the log that the problem was fitted from."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from qdp_gym._support.errors import ProblemError
from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.log_check import Decision, check_against_log, has_log, not_checked
from qdp_gym.harness.studies.capacity import Capacity
from qdp_gym.harness.studies.sizing import Sizing
from qdp_gym.harness.studies.variants import carried_over
from qdp_gym.policy.schedule import open_loop_policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.varying import full_key, varied
from qdp_gym.problem.words import words_of

# The keys that can change while the log still shows the problem's customers.
_SAME_CUSTOMERS = re.compile(r"(station\..+\.)?(servers|buffer)(\[\d+\])?|(.+\.)?costs\.\w+|(target|service_level)\b.*")


def at_sizes(problem: BaseProblem, policy: Any, sizes: Mapping[Capacity, int]) -> Decision:
    """The problem and its policy, if it has one, with other numbers of servers or waiting places."""
    resized = problem
    for capacity, size in sizes.items():
        if capacity.key in problem.menus:  # a size is then the policy that always has so many
            if policy is not None:
                raise ProblemError(f"here the {capacity.key} are the policy; give one or the other", capacity.key)
            return problem, open_loop_policy(problem, size)
        resized = varied(resized, capacity.key, capacity.setting(size))
    return resized, None if policy is None else carried_over(as_policy(policy, problem), resized)


def with_log_check(sizing: Sizing, changed_keys: Iterable[str], seed: int) -> Sizing:
    """Add how the answer fares on the log, if there is both an answer and a log."""
    best, problem = sizing.best, sizing.problem
    if best is None or not has_log(problem):
        return sizing
    if unseen := [key for key in changed_keys if not _SAME_CUSTOMERS.fullmatch(full_key(problem, key))]:
        return replace(sizing, log_check=not_checked(f"it does not show the change to {unseen[0]}"))
    capacity, *others = sizing._capacities

    def at_size(size: int) -> Decision:
        own = replace(capacity, current=best.size)
        return at_sizes(best.problem, None if capacity.key in problem.menus else best.policy, {own: size})

    check = check_against_log(best.problem, best.policy, best.judged, seed, best.size, None if others else at_size)
    if check.needed:
        amount = words_of(problem)._counted(check.needed, capacity.kind)
        check = replace(check, summary=f"{check.summary} The log needs {amount}.")
    return replace(sizing, log_check=check)
