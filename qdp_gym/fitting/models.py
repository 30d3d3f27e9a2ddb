"""How the stages of a fit differ from one model to another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.fitting.checks.held_out import HeldOut, held_out
from qdp_gym.fitting.checks.network import check_network, held_out_network
from qdp_gym.fitting.checks.occupancy import check_occupancy
from qdp_gym.fitting.checks.waits import check_waits
from qdp_gym.fitting.diagnostics import ModelCheck
from qdp_gym.fitting.estimation.estimates import Estimates, estimate
from qdp_gym.fitting.estimation.network import estimate_network
from qdp_gym.fitting.estimation.timing import staffing_period
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.problems.capacity import draft_capacity
from qdp_gym.fitting.problems.draft import ProblemDraft
from qdp_gym.fitting.problems.staffing import draft_staffing
from qdp_gym.fitting.problems.station import draft_admission, draft_pricing
from qdp_gym.fitting.reading.call_columns import waiting_columns
from qdp_gym.fitting.reading.call_log import read_calls
from qdp_gym.fitting.reading.pathways import read_visits
from qdp_gym.fitting.reading.rows import LogRows, ReservedColumns
from qdp_gym.fitting.reading.stay_log import read_stays
from qdp_gym.fitting.stays import StayLog


@dataclass(frozen=True)
class ModelStages:
    """The stages for one model. The defaults are those of a station.

    Attributes:
        flags: The flags that it takes and some other model does not.
        draft: Writes its problem.
        reserved_columns: Gives the columns that are neither the start nor the end.
        read: Turns rows into stays.
        estimate: Makes the estimates from them.
        check: Sets its problem against the log.
        held_out: Validates its problem on held-out days, for the report.
    """

    flags: set[str]
    draft: Callable[[Any, ModelOptions], ProblemDraft]
    reserved_columns: ReservedColumns = lambda layout, options: []
    read: Callable[[LogRows], StayLog] = read_stays
    estimate: Callable[[StayLog, ModelOptions], Estimates] = estimate
    check: Callable[[Any, Any, ModelOptions], ModelCheck] = check_occupancy
    held_out: Callable[[Any, Any, ModelOptions], HeldOut | None] | None = held_out


_STATION_FLAGS = {"--servers", "--buffer", "--start-count", "--overdispersed", "--service-level"}
_MODELS = {
    "pricing": ModelStages(_STATION_FLAGS | {"--prices", "--response"}, draft_pricing),
    "admission": ModelStages(_STATION_FLAGS | {"--elective", "--quotas"}, draft_admission),
    "staffing": ModelStages(
        {"--wait", "--answered", "--outcome", "--abandoned", "--agents", "--patience", "--shrinkage", "--shift"},
        draft_staffing,
        reserved_columns=waiting_columns,
        read=read_calls,
        estimate=partial(estimate, default_period=staffing_period, default_resolution=1),
        check=check_waits,
        held_out=None,
    ),
    "capacity": ModelStages(
        {"--servers", "--buffer", "--service-level", "--class", "--station"},
        draft_capacity,
        read=read_visits,
        estimate=estimate_network,
        check=check_network,
        held_out=held_out_network,
    ),
}


def stages_for(options: ModelOptions) -> ModelStages:
    """The stages of the chosen model. Raises if it is unknown, or a flag of another model was given."""
    if str(options.model) not in _MODELS:
        raise unknown("model", options.model, _MODELS)
    stages = _MODELS[options.model]
    foreign = {flag for other in _MODELS.values() for flag in other.flags} - stages.flags
    if misplaced := foreign & options.given:
        raise ProblemError(f"has no place in a problem of {options.model}", min(misplaced))
    return stages
