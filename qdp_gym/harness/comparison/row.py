"""One method's line in a comparison."""

import json
from dataclasses import dataclass, field
from typing import Any

from qdp_gym.policy.observations import Information
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution
from qdp_gym.results.verdicts import Verdict

# The attributes that go into JSON and CSV, in order.
COLUMNS = (
    "method",
    "information",
    "value",
    "standard_error",
    "interval",
    "difference",
    "difference_error",
    "gap",
    "worst_probability",
    "verdict",
    "seconds",
    "episodes",
    "restriction_cost",
    "restriction_cost_error",
    "error",
    "gap_bound",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparisonRow:
    """One method's result in a `Comparison`. If the method failed, `error` says why and the figures are None.

    `value` comes from plain simulation. `difference`, `gap`, `gap_bound` and `restriction_cost` use control variates
    where the problem has them, so they can differ slightly from what the values imply.

    Attributes:
        method: The name of the method or the policy.
        policy: The policy that was scored.
        solution: The method's `Solution`, or None for a policy that was handed in.
        evaluation: The policy's `Evaluation`, on the episodes that all rows share.
        verification: A longer simulation, if `evaluation` was too short to decide the constraints. The verdict and the
            worst probability then come from it, and the value does not.
        information: What the policy observes: "remaining" service times, "elapsed" service times, or only the "count".
        difference: Its value less that of the first row, from paired episodes. Use this to tell two methods apart. A
            difference below one part in a billion is a tie, and is 0.
        difference_error: The standard error of `difference`, from paired episodes.
        gap: Its shortfall from the comparison's exact `optimum`, as a fraction of it, or None where that is not known.
        restriction_cost: In the row "NAME (restricted)", the value that the method loses by staying within the policy
            class.
        restriction_cost_error: The standard error of `restriction_cost`, from paired episodes.
        error: Why the method gave no result.
        gap_bound: Its shortfall from the comparison's upper bound, as a fraction of that bound. A policy that
            violates a constraint has none.
    """

    method: str
    policy: Any = field(default=None, repr=False)
    solution: Solution | None = field(default=None, repr=False)
    evaluation: Evaluation | None = None
    verification: Evaluation | None = field(default=None, repr=False)
    information: Information | None = None
    difference: float | None = None
    difference_error: float | None = None
    gap: float | None = None
    restriction_cost: float | None = None
    restriction_cost_error: float | None = None
    error: str | None = None
    gap_bound: float | None = None
    _corrected_value: float | None = field(default=None, repr=False)  # with control variates, if there are any
    _gap_is_simulated: bool = field(default=False, repr=False)

    @property
    def value(self) -> float | None:
        """The mean simulated return of an episode."""
        return self.evaluation.value if self.evaluation else None

    @property
    def standard_error(self) -> float | None:
        """The standard error of `value`."""
        return self.evaluation.standard_error if self.evaluation else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """A two-sided 99% confidence interval for `value`."""
        return self.evaluation.interval if self.evaluation else None

    @property
    def verdict(self) -> Verdict | None:
        """Whether the constraints are "met", "undecided" or "violated"; None if the problem has none."""
        return self._judged.verdict if self._judged else None

    @property
    def _judged(self) -> Evaluation | None:
        """The evaluation that decides the verdict."""
        return self.verification or self.evaluation

    @property
    def worst_probability(self) -> float | None:
        """Over all service levels and times, the probability that is furthest above its limit or nearest below it."""
        if not (self._judged and self._judged.service_levels):
            return None
        worst = max(self._judged.service_levels, key=lambda level: (level.probabilities - level.limits).max())
        return worst.worst_probability

    @property
    def seconds(self) -> float | None:
        """The wall-clock time that the method took to find its policy, not counting compilation."""
        return self.solution.seconds if self.solution else None

    @property
    def episodes(self) -> int | None:
        """The number of episodes that the method simulated to find its policy."""
        return self.solution.episodes if self.solution else None

    def to_dict(self) -> dict[str, Any]:
        """Convert the row to plain data.

        Returns:
            Everything but the policy, as plain Python values. A number that is not finite becomes None.
        """
        parts = {"solution": self.solution, "evaluation": self.evaluation, "verification": self.verification}
        content = {name: getattr(self, name) for name in COLUMNS}
        content |= {name: part and part.to_dict() for name, part in parts.items()}
        # Someone else's method may report NaN as its value, or arrays among its details.
        text = json.dumps(content, skipkeys=True, default=_serialisable)
        return dict(json.loads(text, parse_constant=lambda _: None))


def _serialisable(value: Any) -> Any:
    """Convert an array to a list, and anything else that JSON cannot hold to text."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)
