"""Coordinate search over a network's policies, by simulation with common random numbers."""

from collections.abc import Callable, Iterable
from typing import Any

import qdp_gym as qdp
from qdp_baselines.selection import Choice, Score, excess

_MOST_SWEEPS = 4

# Gives the alternatives to one control's part of a choice.
Neighbours = Callable[[int, Any], Iterable[Any]]


class Screening:
    """Simulates each choice once, on the same episodes. A choice has one part for each control.

    Attributes:
        scores: Those of the choices tried so far.
    """

    def __init__(self, problem: qdp.NetworkProblem, run: qdp.Run, policy_of: Callable[[Choice], Any], episodes: int):
        self._problem, self._run, self._policy_of, self._episodes = problem, run, policy_of, episodes
        self.scores: list[Score] = []
        self._merits: dict[Choice, tuple[float, float]] = {}

    def merit(self, choice: Choice) -> tuple[float, float]:
        """A key that orders choices by how far they are from meeting the constraints, and then by value."""
        if choice not in self._merits:
            run, policy = self._run, self._policy_of(choice)
            result = qdp.evaluate(
                self._problem,
                policy,
                episodes=self._episodes,
                seed=qdp.derive_seed(run.seed, "screening"),
                workers=run.workers,
                executor=run.executor,
                progress=False,
            )
            run.episodes += self._episodes
            self.scores.append(Score.of(choice, result))
            merit = self._merits[choice] = -max(excess(result), 0), result.value
            if result.verdict != "violated" and merit == max(self._merits.values()):
                run.record(result.value, lambda: policy)
        return self._merits[choice]

    def climb(self, choice: Choice, *neighbourhoods: Neighbours) -> Choice:
        """Improve one control at a time, within each of the neighbourhoods in turn, until a sweep changes nothing."""
        self.merit(choice)
        for _ in range(_MOST_SWEEPS):
            before = choice
            for control in range(len(choice)):
                for neighbours in neighbourhoods:
                    parts = neighbours(control, choice[control])
                    others = [(*choice[:control], part, *choice[control + 1 :]) for part in parts]
                    choice = max([choice, *others], key=self.merit)
            if choice == before:
                break
        return choice


def controls_by_caution(problem: qdp.NetworkProblem) -> list[list[int]]:
    """For each control, the positions in its menu, from the one that admits fewest."""
    classes = {each.name: each for each in problem.classes}
    orders = []
    for control in controls_of(problem):
        if control.kind == "prices":
            crowding = list(classes[control.name].response or ())
        else:
            crowding = [-value if control.kind == "reserves" else value for value in control.menu]
        orders.append(sorted(range(len(crowding)), key=crowding.__getitem__))
    return orders


def controls_of(problem: qdp.NetworkProblem) -> tuple[Any, ...]:
    """The `name`, `kind` and `menu` of each control, and the `station` to which it admits."""
    return qdp.ControlTablePolicy.from_settings(
        problem, {name: menu[0] for name, menu in problem.menus.items()}
    ).controls
