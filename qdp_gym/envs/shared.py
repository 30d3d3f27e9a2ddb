"""What the single and the vector environment have in common."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.tabular import features_of
from qdp_gym.simulation.simulator import Simulator

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}
_MINARI_OPTION = "minari_autoseed"  # its DataCollector reads this reset option, and then passes it on
_DEFAULT_PROBLEMS = {
    "qdp/Pricing-v0": "paper/large",
    "qdp/Admission-v0": "ward",
    "qdp/Staffing-v0": "call-centre",
    "qdp/Model-v0": "balking",
    "qdp/Network-v0": "ward-classes",
}


class SimulatedEnv:
    """The part of an environment that is a `Simulator` of any family."""

    _id: ClassVar[str | None] = None  # the Gymnasium id, in a subclass that takes only one kind of problem

    problem: BaseProblem
    information: Information
    _simulator: Simulator
    _truncate: bool
    _has_masks = False  # whether an info has "action_mask"

    def _set_up(
        self, source: ProblemLike | None, size: int, information: Information, truncate: bool
    ) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Build a simulator of `size` episodes, and return the spaces of one episode's observations and actions.

        The constructors call this. An environment that samples its problems overrides it.
        """
        if source is None and self._id is None:
            raise ProblemError("this environment has no default, so give one", "problem")
        self.problem = problem = as_problem(_DEFAULT_PROBLEMS[str(self._id)] if source is None else source)
        its_id = problem.env_id.partition(":")[2]
        if self._id not in (None, its_id):
            raise ProblemError(f"{self._id} does not take this kind of problem; use {its_id}", "problem")
        if not isinstance(truncate, bool):
            raise ProblemError(f"must be True or False, got {truncate!r}", "truncate")
        if truncate and problem.cycles == 1:
            raise ProblemError("only a repeating problem goes on after its episode; this one ends there", "truncate")
        self._simulator = Simulator(problem, size, information=information)
        self.information = information
        self._truncate = truncate
        self._has_masks = problem.has_action_masks

        observations = problem.observation_space(information)
        vars(observations)["information"] = information  # a saved model keeps its space, and so says what it saw
        if features := features_of(problem):
            vars(observations)["state_features"] = features.table
        return observations, problem.action_space

    def _zero_info(self) -> dict[str, Any]:
        """Zeros [episode, ...] with the keys and types of a step's info. Minari and TorchRL need them at a reset."""
        simulator, batch = self._simulator, self._simulator._batch
        size, kind = simulator.episodes, np.promote_types(batch.flows.dtype, np.int64)
        return {name: np.zeros(size, kind) for name in batch.shown_flows} | {
            "revenue": np.zeros(size),
            "violations": np.zeros((size, len(simulator.problem.service_levels)), np.bool_),
            "cost": np.zeros(size),
        }


def checked_render_mode(mode: str | None, known: Sequence[str] = METADATA["render_modes"]) -> str | None:
    """`mode` itself. Raises `ProblemError` unless it is None or one of the `known` modes."""
    if mode is not None and mode not in known:
        raise unknown("render_mode", mode, known)
    return mode


def reset_option(options: Mapping[str, Any] | None, name: str, default: Any = None) -> Any:
    """The value of the only option that an environment's `reset` takes."""
    for given in options or ():
        if given not in (name, _MINARI_OPTION):
            raise unknown("reset option", given, [name])
    return (options or {}).get(name, default)
