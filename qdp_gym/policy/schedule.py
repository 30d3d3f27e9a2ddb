"""Open-loop policies for any problem: one action for each period, whatever is observed."""

from collections.abc import Mapping
from contextlib import suppress
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Ints, as_array, as_floats, frozen
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.pairs import named_settings
from qdp_gym.policy.base import InformedPolicy, StoredPolicy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information
from qdp_gym.policy.tariffs import Tariff, tariff_actions
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import TabularProblem


class Schedule:
    """A setting of every control in every period, for a problem whose actions are vectors.

    Args:
        problem: The problem whose menus the settings are from.
        settings: For each control by name, one of its menu's values, or one for each period. A control whose menu has
            a single entry may be left out. Text such as "first=2,second=0" will do too.

    Raises:
        ProblemError: A control is unknown or missing, or a value is not on its menu.
    """

    information: Information = "count"

    def __init__(self, problem: BaseProblem, settings: object) -> None:
        menus = problem.menus
        if isinstance(settings, str):
            settings = _parsed(settings)
        if not isinstance(settings, Mapping):
            raise ProblemError(f"expected a value for each of {', '.join(menus)} by name, got {settings!r:.60}")
        for name in settings:
            if name not in menus:
                raise unknown("control", name, menus)
        self.settings = dict(settings)
        columns = [_positions(name, menu, settings.get(name), problem.horizon) for name, menu in menus.items()]
        self.actions = frozen(np.array(columns, dtype=np.int64).reshape(-1, problem.horizon).T)  # [period, control]

    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        """From `observations` [N, width] to actions [N, control], or from one observation to one action."""
        periods = as_array(observations, "observations")[..., 0].astype(np.int64)
        return np.asarray(self.actions.take(periods, axis=0, mode="clip"))


def open_loop_policy(problem: BaseProblem, tariff: Tariff) -> InformedPolicy:
    """The policy that follows a `tariff`, or settings by control, in the form that the problem's family plays."""
    if not isinstance(problem, TabularProblem):
        return Schedule(problem, tariff)
    if problem.engines.schedule:
        return cast(StoredPolicy, problem.engines.schedule(tariff_actions(problem, tariff)))._adapted_to(problem)
    return CountPolicy.from_tariff(problem, tariff)._adapted_to(problem)


def needs_no_policy(problem: BaseProblem) -> bool:
    """Whether the problem has vector actions and none to choose, as in a network without controls."""
    return not isinstance(problem, TabularProblem) and all(len(menu) == 1 for menu in problem.menus.values())


def only_policy(problem: BaseProblem) -> InformedPolicy:
    """The policy of a problem that leaves nothing to choose. For any other, it raises `ProblemError`."""
    if choices := [name for name, menu in problem.menus.items() if len(menu) > 1]:
        reason = f"this problem needs one, to set {', '.join(choices)}"
        if not isinstance(problem, TabularProblem):
            reason += f"; for example {','.join(f'{name}={problem.menus[name][-1]:g}' for name in choices)}"
        raise ProblemError(reason, "policy")
    return open_loop_policy(
        problem, next(iter(problem.menus.values()))[0] if isinstance(problem, TabularProblem) else {}
    )


def _parsed(text: str) -> dict[str, float]:
    with suppress(ValueError):
        if settings := named_settings(text):
            return {name: float(value) for name, value in settings}
    raise ProblemError(f"expected CONTROL=VALUE for each control, with commas between; got {text!r:.60}")


def _positions(control: str, menu: tuple[float, ...], given: object, horizon: int) -> Ints:
    """[period]: where the `given` values stand in the `menu`."""
    choices = ", ".join(f"{value:g}" for value in menu)
    if given is None and len(menu) > 1:
        raise ProblemError(f"needs a value; choose from {choices}", control)
    values = as_floats(menu[0] if given is None else given, control)
    if values.shape not in ((), (horizon,)):
        raise ProblemError(f"expected one value, or one for each of the {horizon} periods", control)
    matches = np.isclose(np.broadcast_to(values, horizon)[:, None], menu, atol=0)
    if (missing := ~matches.any(axis=1)).any():
        raise ProblemError(f"{values.flat[missing.argmax()]:g} is not on its menu; choose from {choices}", control)
    return np.asarray(matches.argmax(axis=1))
