"""Loading any saved policy."""

import pkgutil
import re
from typing import cast

from qdp_gym._support.errors import ProblemError, naming, unknown
from qdp_gym._support.files import PathLike, read_text
from qdp_gym.policy.base import StoredPolicy, is_table
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.formats.count_table import has_corner
from qdp_gym.policy.formats.json_file import read_json, require_own_keys
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.catalogue import MODELS, model_class
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.state_features import StateFeatures

# Each class is imported on first use, because some load numba.
_KINDS = {
    "count": "qdp_gym.policy.count:CountPolicy",
    "network": "qdp_gym.policy.network:NetworkPolicy",
    "control-table": "qdp_gym.families.network.policy:ControlTablePolicy",
    "staffing": "qdp_gym.families.staffing.plan:StaffingPlan",
    "state": "qdp_gym.exact.state_policy:StatePolicy",
    "observation-table": "qdp_gym.families.network.exact.policy:ObservationTablePolicy",
    "lookahead": "qdp_gym.families.station.lookahead.policy:LookaheadPolicy",
    "model-lookahead": "qdp_gym.families.own_model.lookahead.policy:ModelLookahead",
    "network-lookahead": "qdp_gym.families.network.lookahead.policy:NetworkLookahead",
}


def load_policy(path: PathLike, problem: ProblemLike | None = None) -> StoredPolicy:
    """Load a saved policy.

    Args:
        path: A JSON file, or a .csv or .tsv table of actions, of time bands, or of a staffing plan.
        problem: A problem, its name or its file, against which the policy is checked. A table needs it unless its
            corner cell lists the actions.

    Returns:
        The policy, of the class that saved it. A table of actions or of bands gives a `CountPolicy`.

    Raises:
        ProblemError: The file cannot be read, or does not fit the problem. The message names the place in the file.
        TooLargeError: The policy would exceed the memory limit.
    """
    target = None if problem is None else as_problem(problem)
    with naming(path):
        policy = _from_table(path, target) if is_table(path) else _from_json(path)
        return policy if target is None else policy._adapted_to(target)


def _from_table(path: PathLike, problem: BaseProblem | None) -> StoredPolicy:
    """Read a table with its family's own reader, if there is one, and otherwise as a count policy."""
    text = read_text(path)
    if not has_corner(text):
        problem_class = type(problem) if problem else _class_named_in(text)
        if problem_class and problem_class.engines.table_reader:
            return cast(StoredPolicy, problem_class.engines.table_reader(path, problem))
    return CountPolicy._from_table(path, problem)


def _class_named_in(text: str) -> type[BaseProblem] | None:
    """The class of problem that a table's corner cell names."""
    named = re.search(rf"\(format \d+ / ({'|'.join(MODELS)})\b", text, re.IGNORECASE)
    return model_class(named[1].lower()) if named else None


def _from_json(path: PathLike) -> StoredPolicy:
    content = read_json(path)
    if str(content["kind"]) not in _KINDS:
        raise unknown("kind of policy", content["kind"], _KINDS)
    kind: type[StoredPolicy] = pkgutil.resolve_name(_KINDS[content["kind"]])
    require_own_keys(content, kind._layouts)
    policy = kind._from_content(content)
    if content["information"] != policy.information:
        raise ProblemError(f'must be "{policy.information}" for this kind of policy', "information")
    policy._features = StateFeatures.of(content.get("state_features"))
    if policy._features and len(policy._features.table) != policy.shape[1]:
        raise ProblemError(f"expected a row for each of {policy.shape[1]} states", "state_features")
    return policy
