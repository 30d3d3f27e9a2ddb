"""Attaching to a user's policy the information that it must be shown."""

import inspect
from dataclasses import dataclass
from functools import partial
from typing import Any

from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.base import declares_information
from qdp_gym.policy.observations import Information, as_information


@dataclass(frozen=True, eq=False)
class Declared:
    """A policy with its `information`. Calls and public attributes are passed on, so it can be used as the policy."""

    _policy: Any
    information: Information

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Call the policy, if it is a function."""
        return self._policy(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle looks for such names before `_policy` is restored
            raise AttributeError(name)
        return getattr(self._policy, name)


def declared(policy: Any, information: Information | None) -> Any:
    """The policy, declaring this `information` if any is given. The user's object is not changed."""
    if information is None:
        return policy
    information, own = as_information(information), declared_information(policy)
    if own not in (None, information):
        raise ProblemError(f'is "{information}", but the policy itself declares "{own}"', "information")
    return policy if own else Declared(policy, information)


def declared_information(policy: Any) -> Information | None:
    """The policy's `information`, or None. A bound method has its object's, and a partial its function's."""
    if declares_information(policy) and policy.information:
        return as_information(policy.information)
    if isinstance(policy, partial):
        return declared_information(policy.func)
    return declared_information(policy.__self__) if inspect.ismethod(policy) else None
