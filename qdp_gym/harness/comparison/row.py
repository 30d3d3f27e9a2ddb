"""One method's line in a comparison."""

import json
from dataclasses import dataclass, field
from typing import Any

from qdp_gym.policy.observations import Information
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution
from qdp_gym.results.verdicts import Verdict

COLUMNS = (
    *("method", "information", "value", "standard_error", "interval", "difference", "difference_error", "gap"),
    *("worst_probability", "verdict", "seconds", "episodes", "restriction_cost", "restriction_cost_error", "error"),
    "gap_bound",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparisonRow:
    """One method's result. If it has none, `error` says why and the figures are None.

    The policy sees `information`, and `solution` is the method's own, if it was run. `difference` is its value less the
    first row's, and `restriction_cost` is what it loses by keeping to the policy class; `difference_error` and
    `restriction_cost_error` are the standard errors of paired episodes. `gap` is its shortfall from the exact optimum,
    as a fraction of that, and `gap_bound` the same from the comparison's upper bound. All four rest on corrected values
    where those can be had, and `value` on plain simulation. Where `evaluation` was too short to settle the limits,
    `verification` may hold a longer simulation.
    """

    method: str
    policy: Any = field(default=None, repr=False)
    solution: Solution | None = field(default=None, repr=False)  # None for a policy that was handed in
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
    _sharp_value: float | None = field(default=None, repr=False)  # corrected, where that can be had
    _gap_is_simulated: bool = field(default=False, repr=False)

    @property
    def value(self) -> float | None:
        return self.evaluation.value if self.evaluation else None

    @property
    def standard_error(self) -> float | None:
        return self.evaluation.standard_error if self.evaluation else None

    @property
    def interval(self) -> tuple[float, float] | None:
        return self.evaluation.interval if self.evaluation else None

    @property
    def verdict(self) -> Verdict | None:
        return self._judged.verdict if self._judged else None

    @property
    def _judged(self) -> Evaluation | None:
        return self.verification or self.evaluation

    @property
    def worst_probability(self) -> float | None:
        """Of all service levels and times, the probability that is highest above its limit or nearest below it."""
        if not (judged := self._judged) or not judged.service_levels:
            return None
        return max(judged.service_levels, key=lambda at: (at.probabilities - at.limits).max()).worst_probability

    @property
    def seconds(self) -> float | None:
        """Of training."""
        return self.solution.seconds if self.solution else None

    @property
    def episodes(self) -> int | None:
        """Simulated in training."""
        return self.solution.episodes if self.solution else None

    def to_dict(self) -> dict[str, Any]:
        """Everything but the policy, fit for JSON."""
        parts = {"solution": self.solution, "evaluation": self.evaluation, "verification": self.verification}
        content = {name: getattr(self, name) for name in COLUMNS}
        content |= {name: part and part.to_dict() for name, part in parts.items()}
        # Someone else's method may report NaN as its value, or arrays among its details.
        text = json.dumps(content, skipkeys=True, default=lambda odd: getattr(odd, "tolist", odd.__repr__)())
        return dict(json.loads(text, parse_constant=lambda _: None))
